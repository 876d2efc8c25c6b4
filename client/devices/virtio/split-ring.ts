import { pack, viewOf } from "../bytes.js";
import type { ModelContext } from "../context.js";

// The device's side of a split virtqueue.

const DESCRIPTOR = { bytes: 16, next: 1, writable: 2, indirect: 4 };
const NO_INTERRUPT = 1;
/** In both rings the flags come first, then the index, and then the entries. */
const [INDEX, ENTRIES] = [2n, 4];

export const RING_FEATURES = { indirect: 1n << 28n, eventIndex: 1n << 29n };

export interface Queue {
  size: number;
  /** Its entry of the MSI-X table. */
  vector: number;
  enabled: number;
  descriptors: bigint;
  available: bigint;
  used: bigint;
  /** How many buffers the device has taken and given back, modulo 2^16. It has one at a time. */
  taken: number;
  /** Its work is queued. */
  queued: boolean;
}

export interface Part {
  readonly address: bigint;
  readonly length: number;
}

/** A buffer: the descriptors from `head`, of which the device may read some and write the others. */
export interface Chain {
  readonly head: number;
  readonly readable: Part[];
  readonly writable: Part[];
}

/** The driver has broken a rule of the ring. With no message, a failed access has been reported already. */
export class RingError extends Error {}

export class SplitRing {
  constructor(
    private readonly context: ModelContext<unknown>,
    private readonly queue: Queue,
    /** Those that the driver has accepted. */
    private readonly features: bigint,
  ) {}

  async hasBuffer(): Promise<boolean> {
    const { available, taken, size } = this.queue;
    const waiting = ((await this.word(available + INDEX)) - taken) & 0xffff;
    if (waiting <= size) return waiting > 0;
    throw new RingError(`its available index is ${waiting} ahead, and it has ${size} entries`);
  }

  /** The oldest buffer, which stays in the ring until `giveBack`. */
  async peek(): Promise<Chain> {
    const { available, descriptors, taken, size } = this.queue;
    const head = await this.word(available + BigInt(ENTRIES + 2 * (taken % size)));
    const chain: Chain = { head, readable: [], writable: [] };
    await this.follow(chain, descriptors, size, head, true);
    return chain;
  }

  /** Tells whether the driver wants an interrupt for it. */
  async giveBack({ head }: Chain, written: number): Promise<boolean> {
    const { context, queue } = this;
    const { available, used, size, taken } = queue;
    const write = (at: number | bigint, bytes: Uint8Array): Promise<boolean> =>
      context.writeMemory(used + BigInt(at), bytes);
    queue.taken = (taken + 1) & 0xffff;
    await write(ENTRIES + 8 * (taken % size), pack([4, head], [4, written]));
    await write(INDEX, pack([2, queue.taken]));
    if (!(this.features & RING_FEATURES.eventIndex))
      return !((await this.word(available)) & NO_INTERRUPT);
    // After its entries each ring has the index of the other at which its writer wants to be told.
    await write(ENTRIES + 8 * size, pack([2, queue.taken]));
    return (await this.word(available + BigInt(ENTRIES + 2 * size))) === taken;
  }

  private async follow(
    chain: Chain,
    table: bigint,
    entries: number,
    first: number,
    mayBeIndirect: boolean,
  ): Promise<void> {
    const { readable, writable } = chain;
    for (let index = first; ; ) {
      if (index >= entries) throw new RingError(`it names descriptor ${index} of ${entries}`);
      if (readable.length + writable.length === this.queue.size)
        throw new RingError(`the chain from descriptor ${chain.head} is longer than the queue`);
      const bytes = await this.read(table + BigInt(DESCRIPTOR.bytes * index), DESCRIPTOR.bytes);
      const part = { address: bytes.readBigUInt64LE(0), length: bytes.readUInt32LE(8) };
      const flags = bytes.readUInt16LE(12);
      if (flags & DESCRIPTOR.indirect) {
        if (!(this.features & RING_FEATURES.indirect))
          throw new RingError("it has an indirect descriptor, which the driver has not negotiated");
        if (!mayBeIndirect || flags & DESCRIPTOR.next || part.length % DESCRIPTOR.bytes)
          throw new RingError(
            "an indirect descriptor is nested, has a next one or has a bad length",
          );
        return this.follow(chain, part.address, part.length / DESCRIPTOR.bytes, 0, false);
      }
      if (!(flags & DESCRIPTOR.writable) && writable.length > 0)
        throw new RingError("a descriptor that the device reads follows one that it writes");
      (flags & DESCRIPTOR.writable ? writable : readable).push(part);
      if (!(flags & DESCRIPTOR.next)) return;
      index = bytes.readUInt16LE(14);
    }
  }

  async read(address: bigint, length: number): Promise<Buffer> {
    const bytes = await this.context.readMemory(address, length);
    if (bytes.length < length) throw new RingError();
    return viewOf(bytes);
  }

  private async word(address: bigint): Promise<number> {
    return (await this.read(address, 2)).readUInt16LE();
  }
}
