// The second of a thread's four layers: memory as the driver sees it. An access passes, in order,
// its switch point, the guards, the race detector and the watches. Other threads run at a switch
// point, so whatever is checked is checked after it.
import type { Access, Awaitable, CThread, DriverMemory, Value } from "./api.js";
import { type Block, describeAccess } from "./blocks.js";
import { type Actor, type PastAccess, type Racer, recordAccess } from "./races.js";
import type { Shared } from "./shared.js";
import { locationOf, NO_SITE } from "./stack.js";
import { TrackedMemory } from "./tracked-memory.js";
import { fromBytes, join64, split, toBytes } from "./values.js";

/** Goes on at once unless there is really something to wait for. */
export function andThen<T, U>(value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

export abstract class DriverAccess<C>
  extends TrackedMemory<C>
  implements DriverMemory, Racer<Block<C>>
{
  /** This thread, as the kernel layer's callbacks take it. */
  protected abstract readonly self: CThread<C>;

  constructor(
    shared: Shared<C>,
    readonly actor: Actor,
  ) {
    super(shared);
  }

  /** A load by C. Returns nothing if the value is in `low` and `high` already. */
  load(address: number, size: number, atomic: boolean): Promise<bigint> | undefined {
    const watched = atomic && this.watchedAtomic({ address, size, kind: "read" }, () => undefined);
    if (watched) return watched;
    const wait = this.switchPoint(address, size, "read", atomic);
    if (wait === undefined) return this.loadNow(address, size, atomic);
    return wait.then(() => this.loadNow(address, size, atomic) ?? join64(this.low, this.high));
  }

  store(
    address: number,
    size: number,
    atomic: boolean,
    low: number,
    high: number,
  ): Awaitable<void> {
    const watched =
      atomic && this.watchedAtomic({ address, size, kind: "write" }, () => join64(low, high));
    if (watched) return watched.then(() => undefined);
    const wait = this.switchPoint(address, size, "write", atomic);
    if (wait === undefined) return this.storeNow(address, size, atomic, low, high);
    return wait.then(() => this.storeNow(address, size, atomic, low, high));
  }

  /** An interlocked operation. `change` gives the new value, if any. The result is the old one. */
  update(
    address: number,
    size: number,
    change: (old: bigint) => bigint | undefined,
  ): Awaitable<bigint> {
    const watched = this.watchedAtomic({ address, size, kind: "update" }, change);
    if (watched) return watched;
    return andThen(this.switchPoint(address, size, "update", true), () => {
      const block = this.admit(address, size, "update", true);
      return andThen(this.readFrom(block, address, size), (bytes) => {
        const old = fromBytes(bytes);
        const value = change(old);
        if (value === undefined) return old;
        split(value, this);
        return andThen(this.writeTo(block, address, toBytes(size, this.low, this.high)), () => old);
      });
    });
  }

  read(address: number, length: number): Awaitable<Uint8Array> {
    if (length === 0) return new Uint8Array();
    return andThen(this.switchPoint(address, length, "read", false), () =>
      this.readFrom(this.admit(address, length, "read", false), address, length),
    );
  }

  write(address: number, bytes: Uint8Array): Awaitable<void> {
    if (bytes.length === 0) return;
    return andThen(this.switchPoint(address, bytes.length, "write", false), () =>
      this.writeTo(this.admit(address, bytes.length, "write", false), address, bytes),
    );
  }

  readVolatile(address: number, size: number): Awaitable<bigint> {
    const cut = (value: bigint): bigint => BigInt.asUintN(8 * size, value);
    return this.load(address, size, true)?.then(cut) ?? cut(join64(this.low, this.high));
  }

  writeVolatile(address: number, size: number, value: Value): Awaitable<void> {
    split(value, this);
    return this.store(address, size, true, this.low, this.high);
  }

  check(address: number, length: number, kind: Access["kind"] = "read"): void {
    if (length > 0) this.checkGuards(this.locate(address, length, kind), address, length, kind);
  }

  release(key: number | string): void {
    const { keyClocks } = this.shared;
    keyClocks.set(key, this.actor.release(keyClocks.get(key)));
  }

  acquire(key: number | string): void {
    this.actor.acquire(this.shared.keyClocks.get(key));
  }

  onRace(block: Block<C>, address: number, earlier: PastAccess, write: boolean): void {
    const { program, kernel, reportedRaces } = this.shared;
    const site = this.userSite;
    const location = locationOf(program, site);
    const earlierLocation = locationOf(program, earlier.site);
    const pair = Math.min(site, earlier.site) * program.sites.length + Math.max(site, earlier.site);
    if (!location || !earlierLocation || reportedRaces.has(pair)) return;
    reportedRaces.add(pair);
    kernel.race?.(this.self, {
      address,
      memory: `offset ${address - block.address} of ${block.describe()}`,
      accesses: [
        {
          task: earlier.actor.task,
          site: earlier.site,
          location: earlierLocation,
          write: earlier.write,
        },
        { task: this.actor.task, site, location, write },
      ],
    });
  }

  protected announceWrite(block: Block<C>, address: number, length: number): void {
    for (const range of block.watches ?? []) {
      const start = Math.max(address, range.address);
      const end = Math.min(address + length, range.end);
      if (start < end) range.watch.written?.(this.self, start, end - start);
    }
  }

  /** The watch lets others run before the access takes effect, so the race detector hears of it after. */
  private watchedAtomic(
    access: Access,
    change: (old: bigint) => bigint | undefined,
  ): Promise<bigint> | undefined {
    const { address, size, kind } = access;
    const watch = this.shared.blocks
      .near(address)
      ?.watches?.find((w) => w.address <= address && address + size <= w.end)?.watch;
    if (!watch?.atomic) return undefined;
    this.check(address, size, kind);
    return watch.atomic(this.self, access, change).then((old) => {
      this.admit(address, size, kind, true);
      return old;
    });
  }

  private switchPoint(
    address: number,
    size: number,
    kind: Access["kind"],
    atomic: boolean,
  ): Promise<unknown> | undefined {
    const { kernel, blocks, switchSites } = this.shared;
    if (!atomic && !switchSites.has(this.userSite)) return undefined;
    if (isRegister(blocks.near(address), address)) return undefined;
    const access = { address, size, kind };
    const wait = atomic
      ? kernel.atomic?.(this.self, access)
      : kernel.switchPoint?.(this.self, access);
    return wait instanceof Promise ? wait : undefined;
  }

  private loadNow(address: number, size: number, atomic: boolean): Promise<bigint> | undefined {
    const block = this.admit(address, size, "read", atomic);
    if (block.watches === undefined) {
      this.loadFrom(block, address, size);
      return undefined;
    }
    const value = andThen(this.readFrom(block, address, size), fromBytes);
    if (value instanceof Promise) return value;
    split(value, this);
    return undefined;
  }

  private storeNow(
    address: number,
    size: number,
    atomic: boolean,
    low: number,
    high: number,
  ): Awaitable<void> {
    const block = this.admit(address, size, "write", atomic);
    if (block.watches !== undefined) return this.writeTo(block, address, toBytes(size, low, high));
    this.storeAt(address, size, low, high);
  }

  /** Checks an access that is about to happen, and tells the race detector of it. */
  private admit(address: number, size: number, kind: Access["kind"], atomic: boolean): Block<C> {
    const block = this.locate(address, size, kind);
    if (block.guards !== undefined) this.checkGuards(block, address, size, kind);
    const { kernel, atomicClocks } = this.shared;
    if (!kernel.race || block.storage === "constant" || isRegister(block, address)) return block;
    // As MSVC has it on x64, a volatile read acquires and a volatile write releases.
    if (atomic && kind !== "write") this.actor.acquire(atomicClocks.get(address));
    if (this.userSite !== NO_SITE)
      recordAccess(this, block, address, size, kind !== "read", atomic);
    if (atomic && kind !== "read") atomicClocks.set(address, this.actor.release());
    return block;
  }

  private checkGuards(block: Block<C>, address: number, size: number, kind: Access["kind"]): void {
    const access = { address, size, kind };
    for (const { address: start, end, guard, placedAt } of block.guards ?? []) {
      if (address >= end || address + size <= start) continue;
      if (guard.when && !guard.when(this.self, access)) continue;
      this.fail(
        guard.rule,
        `${describeAccess(access)} at offset ${address - block.address} of ${block.describe()}. ${guard.message}`,
        this.related({
          allocated: block.allocatedAt,
          forbidden: guard.when ? undefined : placedAt,
        }),
      );
    }
  }

  /** Reads the part before the first watch or within it, and then the rest. */
  private readFrom(block: Block<C>, address: number, length: number): Awaitable<Uint8Array> {
    const end = address + length;
    const range = block.watches?.find((w) => w.watch.read && w.end > address && w.address < end);
    if (!range?.watch.read) return this.bytes(address, length);
    const watched = range.address <= address;
    const count = (watched ? Math.min(range.end, end) : range.address) - address;
    const part = watched ? range.watch.read(this.self, address, count) : this.bytes(address, count);
    return andThen(part, (first) => {
      if (first.length !== count)
        throw new RangeError(`A watch answered a read of ${count} bytes with ${first.length}.`);
      if (watched) this.valuesRead.addBytes(first);
      if (count === length) return first;
      return andThen(this.readFrom(block, address + count, length - count), (rest) =>
        Buffer.concat([first, rest]),
      );
    });
  }

  private writeTo(block: Block<C>, address: number, bytes: Uint8Array): Awaitable<void> {
    const end = address + bytes.length;
    const range = block.watches?.find((w) => w.watch.write && w.end > address && w.address < end);
    if (!range?.watch.write) return this.setBytes(address, bytes);
    const watched = range.address <= address;
    const count = (watched ? Math.min(range.end, end) : range.address) - address;
    const part = bytes.subarray(0, count);
    const done = watched
      ? range.watch.write(this.self, address, part)
      : this.setBytes(address, part);
    return andThen(done, () =>
      count < bytes.length
        ? this.writeTo(block, address + count, bytes.subarray(count))
        : undefined,
    );
  }
}

function isRegister<C>(block: Block<C> | undefined, address: number): boolean {
  if (block?.watches === undefined) return false;
  return block.watches.some((w) => w.watch.registers && w.address <= address && address < w.end);
}
