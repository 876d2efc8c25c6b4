// The fourth of a thread's layers: the life of blocks. It allocates and ends them, and keeps the
// guards, watches and registrations that the kernel layer puts on them, all as words of memory.
import { allocateAddress, latestAllocations } from "./allocator.js";
import type { AllocateOptions, BlockInfo, EndHook, Guard, Watch } from "./api.js";
import { type Block, type BlockFields, describePointer, internBlock, tagText } from "./blocks.js";
import { DriverAccess } from "./driver-access.js";
import { DriverError, type Related } from "./errors.js";
import { farAddress, farAllocations } from "./far-blocks.js";
import { BLANK } from "./layout.js";
import { markBlock } from "./logged-memory.js";
import { framesAt } from "./stack.js";
import { ENDED, GUARDED } from "./tracked-memory.js";

const MAX_ALLOCATION = 256 << 20;
/** Beyond this, the shadow of a block that needs no bytes is not worth its cost. */
const MOST_BACKED = 1 << 20;

/**
 * A block's registrations are a list, whose number is in the word after `Block.word`. They matter only
 * to the block's end and to each other, so they are kept apart from what every access reads.
 */
interface Registration<C> {
  readonly id: number;
  readonly address: number;
  readonly onEnd: EndHook<C>;
  readonly next: Registration<C> | undefined;
}

export abstract class BlockLife<C> extends DriverAccess<C> {
  abstract readonly task: number;

  allocate(size: number, options: AllocateOptions): number {
    if (!Number.isInteger(size) || size < 0) throw new RangeError(`${size} is not a size.`);
    const { kind, tag, unbacked, pageOffset = 0 } = options;
    const far = unbacked && size > MOST_BACKED ? farAddress(this, this.task, size) : 0;
    if (size > MAX_ALLOCATION && !far) return 0;
    const fixed = far ? far + pageOffset : options.reserved;
    const { address, previous } = fixed
      ? { address: fixed, previous: 0 }
      : allocateAddress(this, this.task, size, options);
    if (this.replays) return address;
    const allocatedAt = this.position;
    const fields = { address, size, storage: "heap", kind, tag, previous, allocatedAt } as const;
    markBlock(this.pages, internBlock(this.shared.values, fields), true);
    if (options.zero) this.pages.setAll(address, size, 0);
    return address;
  }

  free(address: number, kind: string, tag?: number): void {
    const block = this.blockHolding(address) ?? this.nearestBlock(address);
    const fail: (rule: string, what: string) => never = (rule, what) =>
      this.fail(rule, `What was freed as ${kind} is ${what}.`, this.historyOf(block));
    if (!block || address < block.address || address > block.end)
      fail("bad-free", describePointer(address)[1]);
    if (address !== block.address)
      fail("bad-free", `offset ${address - block.address} of ${block.describe()}`);
    if (block.storage !== "heap" || block.kind !== kind) fail("bad-free", block.describe());
    if (!block.live) fail("double-free", `${block.describe()}, which was freed already`);
    if (tag !== undefined && block.tag !== undefined && tag !== block.tag)
      fail("bad-free", `${block.describe()}, not '${tagText(tag)}'`);
    this.announceEnd(block);
    this.erase(block);
    const nothing = { guards: undefined, watches: undefined, judgedAt: undefined, attached: 0 };
    this.change(block, { ...nothing, live: false });
  }

  blockAt(address: number): BlockInfo | undefined {
    const block = this.blockHolding(address);
    return block?.live ? block : undefined;
  }

  attach(address: number, value: number): void {
    this.change(this.locate(address, 1, "read"), { attached: value });
  }

  attached(address: number): number {
    return this.blockHolding(address)?.attached ?? 0;
  }

  reportAccesses(address: number, machineAddress: bigint): void {
    this.change(this.locate(address, 1, "read"), { judgedAt: machineAddress });
  }

  remember(address: number, what: string): void {
    const block = this.blockHolding(address);
    if (block) this.noteInHistory(block, what);
  }

  history(address: number): { kind: string; events: Related[] } | undefined {
    const block = this.blockHolding(address);
    if (block?.address !== address) return undefined;
    const events = [...(this.shared.history.get(address) ?? [])].filter(
      ([what]) => what !== ENDED && !what.startsWith(GUARDED),
    );
    return { kind: block.kind, events: this.related(Object.fromEntries(events)) };
  }

  checkLeaks(...kinds: string[]): void {
    const leaks: Block<C>[] = [];
    for (let address of [...latestAllocations(this), ...farAllocations(this)]) {
      while (address !== 0) {
        const block = this.blockBefore(address) as Block<C>;
        if (block.live && kinds.includes(block.kind)) leaks.push(block);
        address = block.previous;
      }
    }
    const [first] = leaks.sort((a, b) => a.address - b.address);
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
    const block = this.locate(address, length, "read");
    const others = block.guards?.filter(
      (g) => g.address !== address || g.guard.rule !== guard.rule,
    );
    this.change(block, { guards: [...(others ?? []), { address, end: address + length, guard }] });
    this.noteInHistory(block, `${GUARDED} ${guard.rule}`);
  }

  unguard(address: number, rule: string): void {
    const block = this.blockHolding(address);
    const guards = block?.guards?.filter((g) => g.address !== address || g.guard.rule !== rule);
    if (block && guards?.length !== block.guards?.length) this.change(block, { guards });
  }

  isGuarded(address: number, rule: string): boolean {
    const guards = this.blockHolding(address)?.guards ?? [];
    return guards.some((g) => g.guard.rule === rule && g.address <= address && address < g.end);
  }

  watch(address: number, length: number, watch: Watch<C>): void {
    if (length === 0) return;
    const block = this.locate(address, length, "read");
    const others = block.watches?.filter((range) => range.address !== address) ?? [];
    const watches = [...others, { address, end: address + length, watch }];
    this.change(block, { watches: watches.sort((a, b) => a.address - b.address) });
  }

  unwatch(address: number): void {
    const block = this.blockHolding(address);
    const watches = block?.watches?.filter((range) => range.address !== address);
    if (block && watches?.length !== block.watches?.length) this.change(block, { watches });
  }

  register(address: number, onEnd: EndHook<C>): void {
    const block = this.locate(address, 1, "write");
    const list = this.registrationsOf(block);
    const known = list.find((it) => it.address === address);
    if (!known) this.setRegistrations(block, [{ address, onEnd }], list[0]);
    else if (known.onEnd !== onEnd)
      this.setRegistrations(block, [{ address, onEnd }, ...list.filter((it) => it !== known)]);
  }

  unregister(address: number): void {
    const block = this.blockHolding(address);
    const list = block ? this.registrationsOf(block) : [];
    const at = list.findIndex((it) => it.address === address);
    if (block && at >= 0) this.setRegistrations(block, list.slice(0, at), list[at + 1]);
  }

  /** Lets registrations object to the end of a block. */
  protected announceEnd(block: Block<C>): void {
    const list = this.registrationsOf(block);
    for (const { address, onEnd } of list.sort((a, b) => a.address - b.address))
      onEnd(this.self, block, address);
    if (list.length > 0) this.setRegistrations(block, []);
  }

  /** Leaves nothing of its contents, so that states which differ only in those are equal. */
  protected erase(block: Block<C>): void {
    this.noteInHistory(block, ENDED);
    const isRegisters = block.watches?.some(({ watch }) => watch.registers);
    if (!this.replays && !isRegisters) this.pages.erase(block.address, block.size);
  }

  private change(block: Block<C>, fields: Partial<BlockFields<C>>): void {
    if (!this.replays) this.replaceBlock(internBlock(this.shared.values, { ...block, ...fields }));
  }

  private blockHolding(address: number): Block<C> | undefined {
    const block = this.blockBefore(address);
    const holds = block && address >= block.address && address < block.address + (block.size || 1);
    return holds ? block : undefined;
  }

  private registrationsOf(block: Block<C>): Registration<C>[] {
    const list: Registration<C>[] = [];
    const id = this.loadWord(block.word + 1);
    let item = id === BLANK ? undefined : this.shared.values.get<Registration<C> | undefined>(id);
    for (; item; item = item.next) list.push(item);
    return list;
  }

  private setRegistrations(
    block: Block<C>,
    first: readonly Pick<Registration<C>, "address" | "onEnd">[],
    rest?: Registration<C>,
  ): void {
    const { values } = this.shared;
    const head = first.reduceRight(
      (next: Registration<C> | undefined, { address, onEnd }) =>
        values.intern(
          `registration ${address} ${values.idOfConstant(onEnd)} ${next?.id}`,
          (id) => ({
            id,
            address,
            onEnd,
            next,
          }),
        ),
      rest,
    );
    this.storeWord(block.word + 1, head?.id ?? BLANK, head ? 0 : BLANK);
  }
}
