// The lowest of a thread's layers: the words and bytes of memory, with no checks. While a script is
// running, whatever is read here goes into its log. While that is being replayed, reads come from the
// log and writes are dropped. All else that a thread does follows from those reads.
import type { Fiber } from "../../hosting/fiber.js";
import { Logged } from "../../hosting/script.js";
import { PAGE_SIZE } from "../../protocol/constants.js";
import type { Hash } from "../../protocol/hash.js";
import { type Halves, PAGE_WORDS, type Word } from "../../protocol/memory/page.js";
import { Pages } from "../../protocol/memory/pages.js";
import type { Marks } from "../../protocol/memory/unwritten.js";
import { ADDRESS_LIMIT } from "../compiler/program.js";
import type { Block } from "./blocks.js";
import { BLANK, BLANK_BYTE, GRANULE, isFar, shadowOf } from "./layout.js";
import type { Shared } from "./shared.js";

/** The high half of a shadow word whose low half is the number of a block. */
const STARTS = 0;
/** The same where a block goes on from an earlier page. The low half is then `Block.word`. */
const CONTINUES = 1;
const NO_BLOCK = -1;

class LoggedBytes extends Logged {
  constructor(private readonly bytes: Uint8Array) {
    super();
  }

  copy(): Uint8Array {
    return this.bytes.slice();
  }

  identify(hash: Hash): void {
    hash.addBytes(this.bytes);
  }
}

/** It shares the pages, so a long range costs a log next to nothing. */
class LoggedPages extends Logged {
  private readonly pages = new Pages(BLANK_BYTE);

  constructor(
    source: Pages,
    private readonly address: number,
    private readonly length: number,
  ) {
    super();
    this.pages.copyFrom(source, address, address, length);
  }

  copy(): Uint8Array {
    return this.pages.read(this.address, new Uint8Array(this.length));
  }

  identify(hash: Hash): void {
    const { low, high } = this.pages.hash;
    hash.add(low);
    hash.add(high);
  }
}

/** Enters a block in the shadow, or takes it out again. */
export function markBlock<C>(pages: Pages, block: Block<C>, isThere: boolean): void {
  const { word, address, end, id } = block;
  pages.storeWord(word, isThere ? id : BLANK, isThere ? STARTS : BLANK);
  if (isFar(address)) return;
  for (let page = (address | (PAGE_SIZE - 1)) + 1; page < end; page += PAGE_SIZE)
    pages.storeWord(shadowOf(page), isThere ? word : BLANK, isThere ? CONTINUES : BLANK);
}

export class LoggedMemory<C> implements Word {
  /** The value that was last loaded. */
  low = 0;
  high = 0;
  unwritten = 0;
  readonly pages: Pages;

  constructor(
    readonly shared: Shared<C>,
    readonly fiber: Fiber,
  ) {
    this.pages = fiber.host.memoryOf(shared.memory, BLANK_BYTE);
  }

  /** Nothing may be written meanwhile. */
  get replays(): boolean {
    return this.fiber.script?.replays === true;
  }

  /** For any other input that can differ when a script is built again. */
  logged(read: () => number): number {
    const { script } = this.fiber;
    if (script?.replays) return script.next<number>();
    const value = read();
    script?.record(value);
    return value;
  }

  /** Reads into `low` and `high`, and gives `low`. */
  loadWord(word: number): number {
    if (this.replayHalves()) return this.low;
    this.pages.loadWord(word, this);
    return this.recordHalves();
  }

  storeWord(word: number, low: number, high: number): void {
    if (!this.replays) this.pages.storeWord(word, low, high);
  }

  protected loadScalar(address: number, size: number): number {
    if (this.replayHalves()) return this.low;
    this.pages.load(address, size, this);
    return this.recordHalves();
  }

  /** A copy. */
  loadBytes(address: number, length: number): Uint8Array {
    const { script } = this.fiber;
    if (!script) return this.pages.read(address, new Uint8Array(length));
    if (script.replays) return script.next<LoggedBytes | LoggedPages>().copy();
    const logged =
      length > PAGE_SIZE
        ? new LoggedPages(this.pages, address, length)
        : new LoggedBytes(this.pages.read(address, new Uint8Array(length)));
    script.record(logged);
    return logged.copy();
  }

  protected loadMarks(address: number, length: number): Marks {
    const { script } = this.fiber;
    if (script?.replays)
      return script.next<number>() ? script.next<LoggedBytes>().copy() : undefined;
    const marks = this.pages.marksOf(address, length);
    script?.record(Number(marks !== undefined));
    if (marks) script?.record(new LoggedBytes(marks.slice()));
    return marks;
  }

  /** The last block, live or freed, that touches an address's page at or before its granule. */
  protected blockBefore(address: number): Block<C> | undefined {
    if (!(address > 0 && address < ADDRESS_LIMIT)) return this.farBlockAt(address);
    const { script } = this.fiber;
    let id: number;
    if (script?.replays) {
      id = script.next<number>();
    } else {
      id = this.searchShadow(address);
      script?.record(id);
    }
    return id === NO_BLOCK ? undefined : this.shared.values.get<Block<C>>(id);
  }

  /** A block stays in its place, and only one word need change. */
  protected replaceBlock(block: Block<C>): void {
    this.storeWord(block.word, block.id, STARTS);
  }

  private farBlockAt(address: number): Block<C> | undefined {
    if (!isFar(address)) return undefined;
    const id = this.logged(() => {
      this.pages.loadWord(shadowOf(address), scratch);
      return scratch.low;
    });
    return id === BLANK ? undefined : this.shared.values.get<Block<C>>(id);
  }

  private searchShadow(address: number): number {
    const { pages } = this;
    const last = shadowOf(address);
    const first = shadowOf(address & -PAGE_SIZE);
    const halves = pages.peek(last);
    let word = last;
    while (word > first && halves[2 * (word & (PAGE_WORDS - 1))] === BLANK) word -= 2;
    const at = 2 * (word & (PAGE_WORDS - 1));
    let id = NO_BLOCK;
    if (halves[at] !== BLANK) {
      pages.loadWord(halves[at + 1] === CONTINUES ? (halves[at] as number) : word, scratch);
      id = scratch.low;
      // Blocks do not overlap, so for an address within one its own word decides the search.
      if ((address & -GRANULE) < this.shared.values.get<Block<C>>(id).end) return id;
    }
    for (; word <= last; word += 2) pages.loadWord(word, scratch);
    return id;
  }

  private replayHalves(): boolean {
    const { script } = this.fiber;
    if (!script?.replays) return false;
    this.low = script.next<number>();
    this.high = script.next<number>();
    return true;
  }

  private recordHalves(): number {
    const { script } = this.fiber;
    if (script) {
      script.record(this.low);
      script.record(this.high);
    }
    return this.low;
  }
}

const scratch: Halves = { low: 0, high: 0 };
