// The top of a thread's layers: its calls into C, their frames and their local variables. The object
// holds nothing that cannot be made again from an `Entry` and a `Position`.
import type { Fiber } from "../../hosting/fiber.js";
import type { Host } from "../../hosting/index.js";
import type { Thread } from "../../thread.js";
import type { CThread, Instance, Printed, Value } from "./api.js";
import { BlockLife } from "./block-life.js";
import type { Block } from "./blocks.js";
import { hex, RaisedStatus, ThreadExit } from "./errors.js";
import { BLANK } from "./layout.js";
import { markBlock } from "./logged-memory.js";
import { Notes } from "./notes.js";
import { countEntries, recordOf } from "./seats.js";
import type { Entry } from "./shared.js";
import { type Frame, NO_SITE, type Position, type Stack } from "./stack.js";
import { join64, toPointer } from "./values.js";

/** The size of a kernel stack on x64. */
const KERNEL_STACK = 24 * 1024;

export class RuntimeThread<C> extends BlockLife<C> implements CThread<C> {
  protected readonly self: CThread<C> = this;
  readonly notes: Notes;
  readonly k: Thread;
  readonly context: C;
  readonly task: number;
  readonly instance: Instance<C>;
  inside: string | undefined = undefined;
  private readonly frames: Stack<C>;

  constructor(
    readonly entry: Entry<C>,
    fiber: Fiber,
    position: Position | undefined,
  ) {
    super(entry.shared, fiber);
    this.task = fiber.host.task;
    this.instance = entry.shared.instance;
    this.frames = entry.shared.stackOf(entry.seat);
    this.frame = position?.frame;
    this.site = position?.site ?? NO_SITE;
    fiber.reporter ??= new Notes(this);
    this.notes = fiber.reporter as Notes;
    this.notes.thread = this;
    ({ k: this.k, context: this.context } = entry.adopt(this, fiber.k));
  }

  get host(): Host {
    return this.fiber.host;
  }

  get isLastEntry(): boolean {
    return countEntries(this, this.task, this.entry.seat, 0) === 1;
  }

  get output(): Printed[] {
    return this.notes.output;
  }

  local(index: number): number | undefined {
    const value = this.loadWord(recordOf(this.entry.seat) + index);
    return this.high === BLANK ? undefined : value;
  }

  setLocal(index: number, value: number | undefined): void {
    const word = recordOf(this.entry.seat) + index;
    this.storeWord(word, value ?? BLANK, value === undefined ? BLANK : 0);
  }

  keepSeat(keeps: boolean): void {
    countEntries(this, this.task, this.entry.seat, keeps ? 1 : -1);
  }

  call(pointer: number, ...args: Value[]): Promise<number> {
    return this.shared.call(this, pointer, args).then(([low, high]) => toPointer(low, high));
  }

  call64(pointer: number, ...args: Value[]): Promise<bigint> {
    return this.shared.call(this, pointer, args).then(([low, high]) => join64(low, high));
  }

  raise(status: number): never {
    if (this.frame && !this.shared.program.sites[this.site]?.handlers)
      this.fail(
        "unhandled-exception",
        `An access to memory raised the exception ${hex(status >>> 0)}.`,
      );
    throw new RaisedStatus(status >>> 0, false);
  }

  mayBeInTry(): boolean {
    const { sites } = this.shared.program;
    for (let { frame, site } = this; frame; site = frame.callSite, frame = frame.parent) {
      const handlers = sites[site]?.handlers;
      if (handlers ? handlers.length > 0 : (this.location?.line ?? 1) <= frame.code.lastTryLine)
        return true;
    }
    return false;
  }

  mayBePolling(): void {
    this.notes.sharedAccesses++;
  }

  exit(): never {
    throw new ThreadExit("A thread that was running no C code was told to exit.");
  }

  /** `entrySite` is the function's first line, where the thread is until it reaches another site. */
  pushFrame(index: number, entrySite: number): Frame<C> {
    const frame = this.frames.call(this.frame, this.site, this.userSite, index);
    this.frame = frame;
    this.site = entrySite;
    this.checkDepth(frame);
    for (const block of frame.blocks) markBlock(this.pages, block, true);
    return frame;
  }

  /** Adds a variable to the innermost frame. */
  addVariable(name: string, size: number, at?: number): number {
    const frame = this.frames.extend(this.frame as Frame<C>, name, size, at);
    const block = frame.blocks.at(-1) as Block<C>;
    this.checkDepth(frame);
    this.frame = frame;
    if (!this.replays) markBlock(this.pages, block, true);
    return block.address;
  }

  /** Undoes the last `addVariable`, which was made on that frame. */
  dropVariable(before: Frame<C>): void {
    this.endVariable((this.frame as Frame<C>).blocks.at(-1) as Block<C>);
    this.frame = before;
  }

  popFrame(): void {
    const frame = this.frame as Frame<C>;
    for (const block of frame.blocks) this.announceEnd(block);
    this.dropFrame();
  }

  /** Ends the innermost frame and tells nobody, since an error is on its way already. */
  dropFrame(): void {
    const frame = this.frame as Frame<C>;
    if (frame.base !== 0) for (const block of frame.blocks) this.endVariable(block);
    this.frame = frame.parent;
    this.site = frame.callSite;
  }

  private endVariable(block: Block<C>): void {
    this.erase(block);
    if (!this.replays) markBlock(this.pages, block, false);
  }

  private checkDepth({ depth, base }: Frame<C>): void {
    if (depth <= KERNEL_STACK && base !== 0) return;
    this.fail(
      "stack-overflow",
      `The thread needs at least ${depth} bytes of stack. A kernel stack has ${KERNEL_STACK}.`,
    );
  }
}
