// The third of a thread's four layers: the life of blocks. It allocates and ends them, and keeps the
// guards, watches and registrations that the kernel layer puts on them, all in the memory's hash.
import type { AllocateOptions, BlockInfo, CThread, Guard, Watch } from "./api.js";
import { Arena, type Block, describePointer, Fact, tagText } from "./blocks.js";
import { DriverAccess } from "./driver-access.js";
import { DriverError, type Related } from "./errors.js";
import { hashText, scramble } from "./hash.js";
import { recordEnd } from "./races.js";
import { framesAt } from "./stack.js";

export abstract class BlockLife<C> extends DriverAccess<C> {
  protected readonly arena: Arena = new Arena(this.actor.task);

  allocate(size: number, options: AllocateOptions): number {
    const { blocks, pages } = this.shared;
    if (!Number.isInteger(size) || size < 0) throw new RangeError(`${size} is not a size.`);
    const block = blocks.allocate(this.arena, size, options);
    if (!block) return 0;
    block.allocatedAt = this.position;
    this.hashAllocation(1, block);
    this.log.write(block.stateAddress, 1);
    if (options.zero) pages.fill(block.address, size, 0);
    return block.address;
  }

  free(address: number, kind: string, tag?: number): void {
    const block = this.shared.blocks.near(address);
    if (block) this.log.read(block.stateAddress, 1);
    const fail: (rule: string, what: string) => never = (rule, what) =>
      this.fail(rule, `What was freed as ${kind} is ${what}.`, this.historyOf(block));
    if (!block || address < block.address || address > block.end)
      fail("bad-free", describePointer(address)[1]);
    if (address !== block.address)
      fail("bad-free", `offset ${address - block.address} of ${block.describe()}`);
    if (block.storage !== "heap" || block.kind !== kind) fail("bad-free", block.describe());
    if (!block.live) fail("double-free", `${block.describe()}, which was freed already`);
    if (tag !== undefined && tag !== block.tag)
      fail("bad-free", `${block.describe()}, not '${tagText(tag)}'`);
    this.announceEnd(block);
    this.end(block);
    this.hashAllocation(-1, block);
    this.note(1, Fact.FREED, address, block.size, 0);
  }

  blockAt(address: number): BlockInfo | undefined {
    const block = this.blockHolding(address);
    this.valuesRead.add(block?.live ? block.address : 0, block?.live ? block.size : 0);
    return block?.live ? block : undefined;
  }

  attach(address: number, value: number): void {
    this.attachTo(this.locate(address, 1, "read"), value);
  }

  attached(address: number): number {
    const value = this.blockHolding(address)?.attached ?? 0;
    this.valuesRead.add(value, 0);
    return value;
  }

  remember(address: number, what: string): void {
    const block = this.shared.blocks.near(address);
    if (!block) return;
    block.remembered ??= new Map();
    block.remembered.delete(what);
    block.remembered.set(what, this.position);
  }

  history(address: number): { kind: string; events: Related[] } | undefined {
    const block = this.shared.blocks.near(address);
    if (block?.address !== address) return undefined;
    return { kind: block.kind, events: this.related(Object.fromEntries(block.remembered ?? [])) };
  }

  valuesOf(words: readonly number[]): number[] {
    const { blocks, pages } = this.shared;
    const values: number[] = [];
    const content = { low: 0, high: 0 };
    for (const word of words) {
      const address = 8 * word;
      const block = blocks.near(address);
      if (block && address < block.address) {
        values.push(...(block.live ? block.hashState() : [0, 0]));
      } else if (block?.live) {
        pages.load(address, 8, content);
        let registered = 0;
        for (const at of block.registered?.keys() ?? [])
          if (at >> 3 === word) registered ^= scramble(at);
        values.push((content.low ^ registered) >>> 0, (content.high ^ scramble(registered)) >>> 0);
      } else {
        values.push(0, 0);
      }
    }
    return values;
  }

  checkLeaks(...kinds: string[]): void {
    const candidates = this.shared.blocks.allocations.filter(({ kind }) => kinds.includes(kind));
    for (const block of candidates) this.log.read(block.stateAddress, 1);
    const leaks = candidates.filter(({ live }) => live).sort((a, b) => a.address - b.address);
    const [first] = leaks;
    if (!first) return;
    const more = leaks.length > 1 ? `, and ${leaks.length - 1} more` : "";
    throw new DriverError(
      "memory-leak",
      `The driver never freed ${first.describe()}${more}.`,
      framesAt(this.shared.program, first.allocatedAt),
      leaks
        .slice(1, 10)
        .flatMap((block) => this.related({ [`allocated ${block.describe()}`]: block.allocatedAt })),
    );
  }

  guard(address: number, length: number, guard: Guard<C>): void {
    if (length === 0) return;
    this.unguard(address, guard.rule);
    const block = this.locate(address, length, "read");
    block.guards ??= [];
    block.guards.push({ address, end: address + length, guard, placedAt: this.position });
    this.note(1, Fact.GUARD, address, length, hashText(guard.rule));
    this.log.write(block.stateAddress, 1);
  }

  unguard(address: number, rule: string): void {
    const block = this.blockHolding(address);
    const found = block?.guards?.find((g) => g.address === address && g.guard.rule === rule);
    if (!block || !found) return;
    block.guards = without(block.guards, found);
    this.note(-1, Fact.GUARD, address, found.end - address, hashText(rule));
    this.log.write(block.stateAddress, 1);
  }

  isGuarded(address: number, rule: string): boolean {
    const guards = this.blockHolding(address)?.guards ?? [];
    const found = guards.some(
      (g) => g.guard.rule === rule && g.address <= address && address < g.end,
    );
    this.valuesRead.add(Number(found), 0);
    return found;
  }

  watch(address: number, length: number, watch: Watch<C>): void {
    if (length === 0) return;
    this.unwatch(address);
    const block = this.locate(address, length, "read");
    block.watches ??= [];
    block.watches.push({ address, end: address + length, watch });
    block.watches.sort((a, b) => a.address - b.address);
    this.note(1, Fact.WATCH, address, length, 0);
    this.log.write(block.stateAddress, 1);
  }

  unwatch(address: number): void {
    const block = this.blockHolding(address);
    const found = block?.watches?.find((range) => range.address === address);
    if (!block || !found) return;
    block.watches = without(block.watches, found);
    this.note(-1, Fact.WATCH, address, found.end - address, 0);
    this.log.write(block.stateAddress, 1);
  }

  // A registration matters only to the block's end and to another of the same address. So it writes
  // the object's first word and not the block's state, which every access to the block reads.
  register(address: number, onEnd: (thread: CThread<C>, block: BlockInfo) => void): void {
    const block = this.locate(address, 1, "write");
    block.registered ??= new Map();
    if (!block.registered.has(address)) this.note(1, Fact.REGISTERED, address, 0, 0);
    block.registered.set(address, onEnd);
    this.log.write(address, 1);
  }

  unregister(address: number): void {
    if (this.blockHolding(address)?.registered?.delete(address))
      this.note(-1, Fact.REGISTERED, address, 0, 0);
    this.log.write(address, 1);
  }

  private attachTo(block: Block<C>, value: number): void {
    if (block.attached !== 0) this.note(-1, Fact.ATTACHED, block.address, 0, block.attached);
    block.attached = value;
    if (value !== 0) this.note(1, Fact.ATTACHED, block.address, 0, value);
    this.log.write(block.stateAddress, 1);
  }

  private blockHolding(address: number): Block<C> | undefined {
    const block = this.shared.blocks.near(address);
    if (!block || address < block.address || address >= block.address + Math.max(block.size, 1))
      return undefined;
    this.log.read(block.stateAddress, 1);
    return block;
  }

  /** Lets registrations and the race detector object to the end of a block. */
  protected announceEnd(block: Block<C>): void {
    if (block.registered) {
      // By address, since the order of registration is not part of the state.
      for (const [, onEnd] of [...block.registered].sort(([a], [b]) => a - b))
        onEnd(this.self, block);
    }
    recordEnd(this, block);
  }

  /** Leaves nothing of the block in the hash, so that states which differ only in it are equal. */
  protected end(block: Block<C>): void {
    if (block.guards) for (const g of block.guards) this.unguard(g.address, g.guard.rule);
    if (block.watches) for (const { address } of block.watches) this.unwatch(address);
    if (block.registered) for (const address of block.registered.keys()) this.unregister(address);
    if (block.attached !== 0) this.attachTo(block, 0);
    block.live = false;
    block.freedAt = this.position;
    this.shared.pages.erase(block.address, block.size);
    this.log.write(block.stateAddress, 1);
  }

  private hashAllocation(sign: number, { address, size, kind, tag = 0 }: Block<C>): void {
    this.note(sign, Fact.LIVE, address, size, hashText(kind) ^ scramble(tag));
  }

  /** Adds a fact to the memory's hash, or removes it. Sizes are below 2^29, so nothing is lost. */
  private note(sign: number, fact: number, address: number, size: number, detail: number): void {
    this.shared.pages.hash.change(sign, (address & ~7) + fact, (size << 3) | (address & 7), detail);
  }
}

function without<T>(list: T[] | undefined, item: T): T[] | undefined {
  const rest = list?.filter((other) => other !== item);
  return rest?.length ? rest : undefined;
}
