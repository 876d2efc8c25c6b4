// The third of a thread's layers: memory as the driver sees it. An access passes, in order, its
// switch point, the guards and the watches. Other threads run at a switch point, so whatever is
// checked is checked after it.
//
// A plain access is no switch point at first. It is logged with its site, and the search makes that
// a switch site once it has seen another thread or a device touch the same word.
import { plainAccess } from "../../protocol/memory/effect.js";
import { copyMarks, type Marks, newMarks, sliceMarks } from "../../protocol/memory/unwritten.js";
import type { Access, Awaitable, CThread, DriverMemory, Value } from "./api.js";
import { type Block, describeAccess } from "./blocks.js";
import { type Notes, stackOf } from "./notes.js";
import { NO_SITE } from "./stack.js";
import { GUARDED, TrackedMemory } from "./tracked-memory.js";
import { fromBytes, split, toBytes } from "./values.js";

/** At a switch site a longer access is made in words or, if those are more than this, in so many pieces. */
const MOST_PIECES = 16;

/** Goes on at once unless there is really something to wait for. */
export function andThen<T, U>(value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** What C has loaded, with a bit for each byte that nobody had written. */
export class Loaded {
  constructor(
    readonly value: bigint,
    readonly unwritten: number,
  ) {}
}

/** Where a read that is made in parts collects the marks of the range from `address` on. */
interface Collector {
  readonly address: number;
  readonly marks: Uint8Array;
}

export abstract class DriverAccess<C> extends TrackedMemory<C> implements DriverMemory {
  /** This thread, as the kernel layer's callbacks take it. */
  protected abstract readonly self: CThread<C>;
  abstract readonly notes: Notes;

  /** A plain load by C into `low`, `high` and `unwritten`. False, with nothing done, if it may have to wait. */
  tryLoad(address: number, size: number): boolean {
    const block = this.admitAtOnce(address, size, "read");
    if (!block) return false;
    this.pages.load(address, size, this);
    this.didRead(block, address, size);
    return true;
  }

  tryStore(address: number, size: number, low: number, high: number, unwritten: number): boolean {
    const block = this.admitAtOnce(address, size, "write");
    if (!block) return false;
    this.low = low;
    this.high = high;
    this.storeScalar(block, address, size, unwritten);
    return true;
  }

  /** Any load by C. It must be made in a script. */
  load(address: number, size: number, atomic: boolean): Awaitable<Loaded> {
    const marks = newMarks(size);
    return andThen(this.switchPoint(address, size, "read", atomic), () =>
      andThen(
        this.readNow(address, size, "read", atomic, { address, marks }),
        (bytes) => new Loaded(fromBytes(bytes), marks[0] as number),
      ),
    );
  }

  store(
    address: number,
    size: number,
    atomic: boolean,
    value: Value,
    unwritten = 0,
  ): Awaitable<void> {
    split(value, this);
    const bytes = toBytes(size, this.low, this.high);
    return andThen(this.switchPoint(address, size, "write", atomic), () =>
      this.writeNow(address, bytes, atomic, Uint8Array.of(unwritten)),
    );
  }

  /** An interlocked operation. `change` gives the new value, if any. The result is the old one. */
  update(
    address: number,
    size: number,
    change: (old: bigint) => bigint | undefined,
  ): Awaitable<bigint> {
    return andThen(this.switchPoint(address, size, "update", true), () =>
      andThen(this.readNow(address, size, "update", true), (bytes) => {
        const old = fromBytes(bytes);
        const value = change(old);
        if (value === undefined) return old;
        split(value, this);
        return andThen(this.writeNow(address, toBytes(size, this.low, this.high), true), () => old);
      }),
    );
  }

  read(address: number, length: number, collector?: Collector): Awaitable<Uint8Array> {
    if (length === 0) return new Uint8Array();
    if (!this.switchesAt(address)) return this.readNow(address, length, "read", false, collector);
    this.check(address, length);
    const bytes = new Uint8Array(length);
    const piece = async (at: number, count: number): Promise<void> =>
      bytes.set(await this.readNow(at, count, "read", false, collector), at - address);
    return this.inPieces(address, length, "read", piece).then(() => bytes);
  }

  write(address: number, bytes: Uint8Array, marks?: Marks): Awaitable<void> {
    if (bytes.length === 0) return;
    if (!this.switchesAt(address)) return this.writeNow(address, bytes, false, marks);
    this.check(address, bytes.length, "write");
    return this.inPieces(address, bytes.length, "write", (at, count) =>
      this.writeNow(
        at,
        bytes.subarray(at - address, at - address + count),
        false,
        sliceMarks(marks, at - address, count),
      ),
    );
  }

  fill(address: number, length: number, byte: number): Awaitable<void> {
    if (length === 0) return;
    // First, so that a wild length is the driver's error and not a huge array.
    const block = this.admit(address, length, "write");
    if (isWatched(block, address, length) || this.switchesAt(address))
      return this.write(address, new Uint8Array(length).fill(byte));
    this.beginPlain(block);
    if (!this.replays) this.pages.setAll(address, length, byte);
    this.wrote(block, address, length);
  }

  copy(to: number, from: number, length: number): Awaitable<void> {
    if (length === 0) return;
    const source = this.admit(from, length, "read");
    const target = this.admit(to, length, "write");
    if (isWatched(source, from, length) || isWatched(target, to, length) || this.switchesAt(to)) {
      const marks = newMarks(length);
      return andThen(this.read(from, length, { address: from, marks }), (bytes) =>
        this.write(to, bytes, marks),
      );
    }
    this.beginPlain(source);
    this.beginPlain(target);
    this.copyUnchecked(to, from, length);
    this.didRead(source, from, length);
    this.wrote(target, to, length);
  }

  readVolatile(address: number, size: number): Awaitable<bigint> {
    return andThen(this.load(address, size, true), ({ value }) => value);
  }

  writeVolatile(address: number, size: number, value: Value): Awaitable<void> {
    return this.store(address, size, true, value);
  }

  check(address: number, length: number, kind: Access["kind"] = "read"): void {
    if (length > 0) this.admit(address, length, kind);
  }

  protected announce(block: Block<C>, address: number, length: number, writes: boolean): void {
    if (block.judgedAt !== undefined && !this.replays)
      this.notes.noteBufferAccess(block.judgedAt, address - block.address, length, writes);
    for (const range of (writes && block.watches) || []) {
      if (range.address < address + length && address < range.end)
        range.watch.written?.(this.self, range.address);
    }
  }

  private admitAtOnce(address: number, size: number, kind: Access["kind"]): Block<C> | undefined {
    if (this.fiber.host.switchSites.has(this.userSite)) return undefined;
    const block = this.admit(address, size, kind);
    if (isWatched(block, address, size)) return undefined;
    this.beginPlain(block);
    return block;
  }

  /** Until `didRead` or `wrote`, the log takes each access for a plain one of the driver's. */
  private beginPlain(block: Block<C>): void {
    const { log } = this.pages;
    if (block.attached !== 0) this.notes.sharedAccesses++;
    if (!log || block.storage === "constant" || this.replays) return;
    log.site = this.userSite;
    if (log.site !== NO_SITE) log.addPlain(block.word, plainAccess(log.site, false));
  }

  private didRead(block: Block<C>, address: number, length: number): void {
    if (this.pages.log) this.pages.log.site = NO_SITE;
    if (block.judgedAt !== undefined) this.announce(block, address, length, false);
  }

  /** Whether a plain access there lets other threads run first. */
  private switchesAt(address: number): boolean {
    const isSite = this.logged(() => Number(this.fiber.host.switchSites.has(this.userSite)));
    return isSite !== 0 && !isRegister(this.blockBefore(address), address);
  }

  private switchPoint(
    address: number,
    size: number,
    kind: Access["kind"],
    atomic: boolean,
  ): Awaitable<unknown> {
    if (!atomic && !this.switchesAt(address)) return undefined;
    const block = this.blockBefore(address);
    // A bad address fails whatever the others do meanwhile.
    if (!block || address >= block.end || isRegister(block, address)) return undefined;
    const name = !atomic
      ? `racing ${kind}`
      : kind === "update"
        ? "interlocked"
        : `volatile ${kind}`;
    const { location, shared } = this;
    return shared.kernel.switchPoint?.(this.self, name, {
      memory: shared.memory,
      address,
      length: size,
      writes: kind !== "read",
      atomic,
      description: `offset ${address - block.address} of ${block.describe()}`.slice(0, 400),
      frame: location && stackOf("", [location]).frames[0],
    });
  }

  private async inPieces(
    address: number,
    length: number,
    kind: Access["kind"],
    access: (address: number, length: number) => Awaitable<void>,
  ): Promise<void> {
    const size = 8 * Math.ceil(length / (8 * MOST_PIECES));
    for (let at = address; at < address + length; at += size) {
      const count = Math.min(size, address + length - at);
      await this.switchPoint(at, count, kind, false);
      await access(at, count);
    }
  }

  private admit(address: number, size: number, kind: Access["kind"]): Block<C> {
    const block = this.locate(address, size, kind);
    if (block.guards === undefined) return block;
    const access = { address, size, kind };
    for (const { address: start, end, guard } of block.guards) {
      if (address >= end || address + size <= start) continue;
      if (guard.when && !guard.when(this.self, access)) continue;
      const placedAt = this.shared.history.get(block.address)?.get(`${GUARDED} ${guard.rule}`);
      this.fail(
        guard.rule,
        `${describeAccess(access)} at offset ${address - block.address} of ${block.describe()}. ${guard.message}`,
        this.related({
          allocated: block.allocatedAt,
          forbidden: guard.when ? undefined : placedAt,
        }),
      );
    }
    return block;
  }

  /** Reads the part before the first watch or within it, and then the rest. */
  private readNow(
    address: number,
    length: number,
    kind: Access["kind"],
    atomic: boolean,
    collector?: Collector,
  ): Awaitable<Uint8Array> {
    const block = this.admit(address, length, kind);
    const end = address + length;
    const range = block.watches?.find((w) => w.watch.read && w.end > address && w.address < end);
    const watch = range && range.address <= address ? range.watch : undefined;
    const count = Math.min(end, (watch ? range?.end : range?.address) ?? end) - address;
    let part: Awaitable<Uint8Array>;
    if (range && watch?.read) {
      part = watch.read(this.self, address, count, range.address);
    } else {
      if (!atomic) this.beginPlain(block);
      part = this.loadBytes(address, count);
      if (collector) {
        const marks = this.loadMarks(address, count);
        if (marks) copyMarks(marks, 0, collector.marks, address - collector.address, count);
      }
      this.didRead(block, address, count);
    }
    return andThen(part, (first) => {
      if (first.length !== count)
        throw new RangeError(`A watch answered a read of ${count} bytes with ${first.length}.`);
      if (count === length) return first;
      return andThen(
        this.readNow(address + count, length - count, kind, atomic, collector),
        (rest) => Buffer.concat([first, rest]),
      );
    });
  }

  private writeNow(
    address: number,
    bytes: Uint8Array,
    atomic: boolean,
    marks?: Marks,
  ): Awaitable<void> {
    const block = this.admit(address, bytes.length, "write");
    const end = address + bytes.length;
    const range = block.watches?.find((w) => w.watch.write && w.end > address && w.address < end);
    const watch = range && range.address <= address ? range.watch : undefined;
    const count = Math.min(end, (watch ? range?.end : range?.address) ?? end) - address;
    const part = bytes.subarray(0, count);
    let done: Awaitable<unknown>;
    if (watch?.write) {
      done = watch.write(this.self, address, part);
    } else {
      if (!atomic) this.beginPlain(block);
      if (!this.replays) this.pages.write(address, part, marks);
      this.wrote(block, address, count);
    }
    return andThen(done, () =>
      count < bytes.length
        ? this.writeNow(
            address + count,
            bytes.subarray(count),
            atomic,
            sliceMarks(marks, count, bytes.length - count),
          )
        : undefined,
    );
  }
}

function isWatched<C>({ watches }: Block<C>, address: number, length: number): boolean {
  return watches?.some((w) => w.address < address + length && address < w.end) ?? false;
}

function isRegister<C>(block: Block<C> | undefined, address: number): boolean {
  if (block?.watches === undefined) return false;
  return block.watches.some((w) => w.watch.registers && w.address <= address && address < w.end);
}
