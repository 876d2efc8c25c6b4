// What a driver puts on a fiber's stack: runs of C frames, and the kernel's scripts between them.
import type { Activation, Fiber, Frame as FiberFrame } from "../../hosting/fiber.js";
import type { Body } from "../../hosting/script.js";
import { Hash } from "../../protocol/hash.js";
import type { Outcome } from "../../protocol/local.js";
import type { Executor } from "./executor.js";
import type { Entry } from "./shared.js";
import type { Frame, Position } from "./stack.js";
import { RuntimeThread } from "./thread.js";

const hash = new Hash();

export type Operation<C> = (thread: RuntimeThread<C>, ...args: never[]) => unknown;

/** What C has asked of the kernel or the runtime: a function, or an access that may have to wait. */
export class KernelCall<C> implements Body {
  readonly entry: Entry<C>;
  private readonly frame: Frame<C> | undefined;
  private readonly site: number;

  constructor(
    thread: RuntimeThread<C>,
    private readonly operation: Operation<C>,
    private readonly args: readonly (number | bigint)[],
  ) {
    this.entry = thread.entry;
    this.frame = thread.frame;
    this.site = thread.site;
  }

  get position(): Position | undefined {
    return this.frame && { frame: this.frame, site: this.site };
  }

  run(thread: RuntimeThread<C>): unknown {
    return this.operation(thread, ...(this.args as never[]));
  }

  restart(fiber: Fiber): unknown {
    return this.run(new RuntimeThread(this.entry, fiber, this.position));
  }

  identify(hash: Hash): void {
    const { memory, values } = this.entry.shared;
    hash.addScalar(memory);
    hash.add(values.idOfConstant(this.operation));
    for (const arg of this.args) hash.addScalar(arg);
  }
}

/** One call from TypeScript into the module, with all the C frames that it has led to. */
export class CActivation<C> implements Activation {
  frozen: FiberFrame | undefined;
  /** While it is suspended: the live locals of its frames, and where it stands. */
  locals!: Uint8Array;
  position!: Position;

  constructor(
    readonly executor: Executor<C>,
    readonly thread: RuntimeThread<C>,
    /** The function that was called, and with how many arguments. */
    readonly index: number,
    readonly count: number,
    /** The innermost frame that is not its own. */
    readonly caller: Frame<C> | undefined,
  ) {}

  freeze(parent: FiberFrame | undefined): FiberFrame {
    const { executor, index, count, caller, locals, position } = this;
    const { entry } = this.thread;
    hash.low = parent?.low ?? 0;
    hash.high = parent?.high ?? 0;
    hash.add(position.frame.id);
    hash.add(position.site);
    hash.addBytes(locals);
    const { low, high } = hash.finish();
    return new CFrame(parent, low, high, {
      executor,
      entry,
      index,
      count,
      caller,
      locals,
      position,
    });
  }
}

type Saved<C> = Omit<CActivation<C>, "thread" | "frozen" | "freeze"> & { entry: Entry<C> };

class CFrame<C> implements FiberFrame {
  constructor(
    readonly parent: FiberFrame | undefined,
    readonly low: number,
    readonly high: number,
    private readonly saved: Saved<C>,
  ) {}

  resume(fiber: Fiber, outcome: Outcome): unknown {
    const { executor, entry, index, count, caller, locals, position } = this.saved;
    const thread = new RuntimeThread(entry, fiber, position);
    const activation = new CActivation(executor, thread, index, count, caller);
    activation.locals = locals;
    activation.position = position;
    fiber.push(activation);
    return executor.drive(activation, outcome);
  }
}
