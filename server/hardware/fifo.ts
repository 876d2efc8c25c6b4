import { edit, SelfSaving } from "../../client/protocol/edits.js";
import type { Hash } from "../../client/protocol/hash.js";

/** A ring of bytes between a device and the system DMA controller. */
export class Fifo extends SelfSaving<Uint8Array> {
  size = 0;
  private head = 0;
  private bytes: Uint8Array | undefined;
  private copy: Uint8Array | undefined;

  constructor(readonly capacity: number) {
    super();
  }

  /** Most devices never use theirs, and the explorer makes them anew for each schedule. */
  private get ring(): Uint8Array {
    this.bytes ??= new Uint8Array(this.capacity);
    return this.bytes;
  }

  get room(): number {
    return this.capacity - this.size;
  }

  /** A copy of its bytes. It is the same object until the FIFO changes. */
  get image(): Uint8Array {
    this.copy ??= this.peek(this.size);
    return this.copy;
  }

  restore(image: Uint8Array): void {
    if (image === this.copy) return;
    this.size = 0;
    this.push(image);
    this.copy = image;
  }

  addTo(hash: Hash): void {
    hash.add(this.capacity);
    hash.addBytes(this.image);
  }

  /** Returns how many bytes had room. */
  push(data: Uint8Array): number {
    const count = Math.min(data.length, this.room);
    const tail = (this.head + this.size) % this.capacity;
    const beforeWrap = Math.min(count, this.capacity - tail);
    this.ring.set(data.subarray(0, beforeWrap), tail);
    this.ring.set(data.subarray(beforeWrap, count));
    this.size += count;
    edit(this).copy = undefined;
    return count;
  }

  pop(most: number): Uint8Array {
    const data = this.peek(most);
    this.head = (this.head + data.length) % this.capacity;
    this.size -= data.length;
    edit(this).copy = undefined;
    return data;
  }

  private peek(most: number): Uint8Array {
    const data = new Uint8Array(Math.min(most, this.size));
    const beforeWrap = Math.min(data.length, this.capacity - this.head);
    data.set(this.ring.subarray(this.head, this.head + beforeWrap));
    data.set(this.ring.subarray(0, data.length - beforeWrap), beforeWrap);
    return data;
  }
}
