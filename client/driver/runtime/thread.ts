// The top of a thread's four layers: its calls into C, their frames and their local variables.
import type { Thread } from "../../thread.js";
import { alignUp, type CFunction, IN_HEADER, RED_ZONE } from "../compiler/program.js";
import type { CThread, Instance, Value } from "./api.js";
import { BlockLife } from "./block-life.js";
import { Block, REGION_SIZE } from "./blocks.js";
import { hex, RaisedStatus, ThreadExit } from "./errors.js";
import type { Actor } from "./races.js";
import type { Shared } from "./shared.js";
import { Frame } from "./stack.js";
import { join64, toPointer } from "./values.js";

/** The size of a kernel stack on x64. */
const KERNEL_STACK = 24 * 1024;
/** What a function that calls another needs at least: a return address, home space and padding. */
const FRAME_OVERHEAD = 48;
/** A stack's addresses, which are mostly red zones. */
const STACK_REGIONS = 2;
/** So many bytes of a stack are used before any is used again, so that a pointer to a dead frame fails. */
const STACK_QUARANTINE = REGION_SIZE / 2;

/** Runs a function pointer on a thread, and leaves the result in its `low` and `high`. */
export type Run<C> = (thread: RuntimeThread<C>, pointer: number, args: Value[]) => Promise<void>;

export class RuntimeThread<C> extends BlockLife<C> implements CThread<C> {
  protected readonly self: CThread<C> = this;
  readonly task: number;
  /** How often it has been suspended. */
  suspensions = 0;
  /** The status of the exception that it is unwinding for. */
  raised = 0;
  private stackBase = 0;
  /** Just past the highest variable that there has ever been. */
  private stackUsed = 0;
  /** Where the next frame goes while the quarantine lasts. */
  private stackNext = 0;

  constructor(
    shared: Shared<C>,
    actor: Actor,
    readonly instance: Instance<C>,
    private readonly run: Run<C>,
    public k: Thread,
    public context: C,
  ) {
    super(shared, actor);
    this.task = actor.task;
  }

  call(pointer: number, ...args: Value[]): Promise<number> {
    return this.run(this, pointer, args).then(() => toPointer(this.low, this.high));
  }

  call64(pointer: number, ...args: Value[]): Promise<bigint> {
    return this.run(this, pointer, args).then(() => join64(this.low, this.high));
  }

  raise(status: number): never {
    if (this.frame && !this.shared.program.sites[this.site]?.handlers)
      this.fail(
        "unhandled-exception",
        `An access to memory raised the exception ${hex(status >>> 0)}.`,
      );
    throw new RaisedStatus(status >>> 0, false);
  }

  exit(): never {
    while (this.frame) this.popFrame();
    throw new ThreadExit("A thread that was running no C code was told to exit.");
  }

  /** `entrySite` is the function's first line, where the thread is until it reaches another site. */
  pushFrame(code: CFunction, entrySite: number): Frame<C> {
    this.stackBase ||= this.shared.blocks.claim(this.arena, STACK_REGIONS) ?? 0;
    if (this.stackBase === 0) throw new RangeError("There is no address space for another stack.");
    const parent = this.frame;
    const least = parent?.top ?? this.stackBase + RED_ZONE;
    const fresh = this.stackNext < this.stackBase + STACK_QUARANTINE;
    const base = alignUp(fresh ? Math.max(least, this.stackNext) : least, code.frameAlignment);
    // Only what an optimising compiler could not remove counts towards the depth.
    const overhead = code.location === IN_HEADER || code.outlined ? 0 : FRAME_OVERHEAD;
    const depth = (parent?.depth ?? 0) + overhead;
    const frame = new Frame(parent, code, this.site, this.userSite, base, base, depth);
    this.frame = frame;
    this.site = entrySite;
    this.checkDepth(frame);
    for (const { name, offset, size } of code.variables)
      this.addVariable(name, size, base + offset);
    frame.top = base + code.frameSize;
    return frame;
  }

  /** Adds a variable to the innermost frame. */
  addVariable(name: string, size: number, at?: number): number {
    const frame = this.frame as Frame<C>;
    const block = new Block<C>(at ?? frame.top, size, "stack", name);
    frame.top = alignUp(block.end + RED_ZONE, RED_ZONE);
    this.stackNext = frame.top;
    // Where the stack is used again, what an earlier variable held there is gone.
    if (block.address < this.stackUsed) this.log.write(block.address, size);
    this.stackUsed = Math.max(this.stackUsed, block.end);
    frame.depth += size;
    this.checkDepth(frame);
    frame.blocks.push(block);
    this.shared.blocks.add(block);
    this.log.write(block.stateAddress, 1);
    return block.address;
  }

  /** Undoes the last `addVariable`. */
  dropVariable(): void {
    const frame = this.frame as Frame<C>;
    const block = frame.blocks.pop() as Block<C>;
    this.end(block);
    frame.top = block.address;
    frame.depth -= block.size;
  }

  private checkDepth({ depth, top }: Frame<C>): void {
    if (depth <= KERNEL_STACK && top < this.stackBase + STACK_REGIONS * REGION_SIZE) return;
    this.fail(
      "stack-overflow",
      `The thread needs at least ${depth} bytes of stack. A kernel stack has ${KERNEL_STACK}.`,
    );
  }

  popFrame(): void {
    const frame = this.frame as Frame<C>;
    for (const block of frame.blocks) this.announceEnd(block);
    this.dropFrame();
  }

  /** Ends the innermost frame and tells nobody, since an error is on its way already. */
  dropFrame(): void {
    const frame = this.frame as Frame<C>;
    for (const block of frame.blocks) this.end(block);
    this.frame = frame.parent;
    this.site = frame.callSite;
  }
}
