// Runs a pure thread from any state that it has had up to its next frame, on the simulation's own memory.
import { Fiber, type FiberCall, type Stop } from "../../../client/hosting/fiber.js";
import type { Host } from "../../../client/hosting/index.js";
import { reportOf } from "../../../client/hosting/report.js";
import { addOutcome } from "../../../client/hosting/script.js";
import { Code, DmadError, messageOf } from "../../../client/protocol/error.js";
import { Hash } from "../../../client/protocol/hash.js";
import { type Outcome, PURE_ROUTINES, type PureFunction } from "../../../client/protocol/local.js";
import type { Pages } from "../../../client/protocol/memory/pages.js";
import { shorten } from "../../../client/protocol/shorten.js";
import { requestOf } from "../../../client/request.js";
import { returnFields } from "../../../client/return-fields.js";
import { NO_CALLER } from "../../../client/thread.js";
import type { RoutineCall, RoutineReturn } from "../../../gen/dma/v1/attach_pb.js";
import type { Routine, Segment } from "../../../gen/dma/v1/common_pb.js";
import { TaskId } from "../../base/task-id.js";
import { type Answer, type Call, checkCall, METHODS, type Method } from "../../machine/call.js";
import { memoryOf } from "../../machine/segments.js";
import type { State } from "../../machine/state.js";
import { allocationsCanFail, type Plan } from "../plan.js";
import type { Frame, ThreadMemo, ThreadState } from "./thread-memo.js";

/** So many of the latest fibers are kept where they have stopped, which saves building them again. */
const KEPT_FIBERS = 128;

/** The check has the same. */
const SET_UP_TASK = new TaskId(undefined, 0).hash;

/** What a pure thread has just been told. */
export type PureInput =
  | { readonly answer: Answer }
  | { readonly run: PureFunction; readonly routine: RoutineCall["kind"] | undefined };

export interface PureStep {
  readonly source: ThreadState;
  readonly input: PureInput;
  /** With its task, it identifies a function that starts. */
  readonly inputHash: number;
  readonly task: number;
  /** What it runs inside of, on the same thread. */
  readonly outer: ThreadState | undefined;
  /** Whether the memo is to keep the state that it comes to. */
  readonly keep: boolean;
}

interface Setting {
  readonly m: State;
  readonly plan: Plan;
  switchSites(): ReadonlySet<number>;
  /** Rejects if the search must end. */
  pace(): Promise<void>;
}

class SimulatedHost implements Host {
  readonly exploring = true;
  readonly shown = false;
  readonly keepsHistory = false;
  readonly isRemote = false;
  private memory: { readonly handle: bigint; readonly pages: Pages } | undefined;

  constructor(
    readonly task: number,
    private readonly setting: Setting,
    readonly pause: () => Promise<void>,
  ) {}

  get alone(): boolean {
    return this.task === SET_UP_TASK;
  }

  get switchSites(): ReadonlySet<number> {
    return this.setting.switchSites();
  }

  get allocationsCanFail(): boolean {
    return allocationsCanFail(this.setting.plan);
  }

  get maxSteps(): number {
    return this.setting.plan.hostedSteps;
  }

  /** A driver that a thread loads has new pages on each path. */
  get isCurrent(): boolean {
    const { memory } = this;
    return !memory || memoryOf(this.setting.m, memory.handle)?.pages === memory.pages;
  }

  memoryOf(handle: bigint): Pages {
    const pages = memoryOf(this.setting.m, handle)?.pages;
    if (!pages)
      throw new DmadError(Code.FAILED_PRECONDITION, "This driver was loaded in another schedule.");
    this.memory = { handle, pages };
    return pages;
  }
}

const hash = new Hash();
const NO_NOTES: readonly Segment[] = [];
const NO_REPLY = (): void => {};

export class PureRunner {
  private readonly parked: (ThreadState | undefined)[] = new Array(KEPT_FIBERS).fill(undefined);
  private nextParked = 0;
  /** Ends the step that is under way. */
  private abort: (error: unknown) => void = NO_REPLY;

  constructor(
    private readonly memo: ThreadMemo,
    private readonly setting: Setting,
  ) {}

  /** What the thread does to memory is left in that memory's log. */
  step(step: PureStep): Promise<{ target: ThreadState; notes: readonly Segment[] }> {
    return new Promise((resolve, reject) => {
      this.abort = reject;
      const [fiber, stopped] = this.begin(step);
      const notes: Segment[] = [];
      const onStop = (stop: Stop): void => {
        const report = reportOf(fiber, stop)?.segment;
        if (report?.bufferAccesses.length || report?.tested) notes.push(report);
        try {
          const target =
            "method" in stop ? this.atCall(fiber, stop, report, step) : this.atEnd(stop, step);
          resolve({ target, notes: notes.length > 0 ? notes : NO_NOTES });
        } catch (value) {
          // On a stream, too, a call that cannot be sent rejects.
          if ("method" in stop) fiber.resume({ threw: true, value }).then(onStop).catch(reject);
          else reject(value);
        }
      };
      stopped.then(onStop).catch(reject);
    });
  }

  private begin({ source, input, inputHash, task, outer }: PureStep): [Fiber, Promise<Stop>] {
    const { fiber: standing, stack } = source;
    source.fiber = undefined;
    const isUsable = standing && (standing.host as SimulatedHost).isCurrent;
    const fiber = isUsable
      ? standing
      : new Fiber(new SimulatedHost(task, this.setting, this.pause), outer?.stack?.body.position);
    if ("answer" in input) {
      const outcome = outcomeOf(input.answer);
      return [fiber, isUsable ? fiber.resume(outcome) : fiber.restore(stack as never, outcome)];
    }
    const { run, routine } = input;
    hash.reset().addScalar(inputHash);
    hash.add(task);
    const body = routine ? asRoutine(run, routine) : asEntry(run);
    return [fiber, fiber.start(body, undefined, hash.finish().key)];
  }

  private atCall(
    fiber: Fiber,
    call: FiberCall,
    report: Segment | undefined,
    { keep }: PureStep,
  ): ThreadState {
    const stack = fiber.freeze();
    const state = this.memo.pureState(stack, keep, () => {
      const built = this.build(call, report);
      hash.mix(stack.ownLow, stack.ownHigh, 0, 0);
      this.memo.noteRoutines(built, hash.finish().key);
      return { call: built };
    });
    state.stack ??= stack;
    state.fiber = fiber;
    const oldest = this.parked[this.nextParked];
    if (oldest && oldest !== state) oldest.fiber = undefined;
    this.parked[this.nextParked] = state;
    this.nextParked = (this.nextParked + 1) % KEPT_FIBERS;
    return state;
  }

  private atEnd(stop: Outcome, { task, keep }: PureStep): ThreadState {
    const frame = stop.value as Frame;
    if (stop.threw) throw stop.value;
    hash.reset().add(task);
    if (frame.left) hash.addScalar(frame.left.input);
    else hash.addMessage(frame.returned);
    return this.memo.pureState(hash.finish(), keep, () => frame);
  }

  private build({ method, request }: FiberCall, report: Segment | undefined): Call {
    const { limits } = this.setting.m;
    const segment = report && { ...report, bufferAccesses: [], output: [], tested: 0 };
    const caller = { ...NO_CALLER };
    if (segment) caller.segment = segment;
    const built = requestOf(method, request, caller, register, limits.dataBytes);
    checkCall(limits, built);
    return { method: METHODS.get(method.name) as Method, request: built, reply: NO_REPLY };
  }

  /** The fiber must not hear that the search is over: it would take that for an error of the driver's. */
  private readonly pause = (): Promise<void> =>
    new Promise((resolve) => this.setting.pace().then(resolve, this.abort));
}

function register(run: unknown): Routine {
  const routine: Routine = { $typeName: "dma.v1.Routine", id: 0n, context: 0n };
  PURE_ROUTINES.set(routine, run as PureFunction);
  return routine;
}

function outcomeOf(answer: Answer): Outcome {
  if (answer.case !== "error") return { threw: false, value: answer.value };
  return { threw: true, value: new DmadError(answer.value.code, answer.value.message) };
}

// The outermost function of a fiber gives the thread's last frame, and never throws.

function asRoutine(run: PureFunction, kind: RoutineCall["kind"]): PureFunction {
  return async (k): Promise<Frame> => {
    const returned: RoutineReturn = {
      $typeName: "dma.v1.RoutineReturn",
      thread: 0,
      error: "",
      action: 0,
      value: 0n,
    };
    try {
      Object.assign(returned, returnFields(kind, await run(k, kind.value as never)));
    } catch (error) {
      returned.error = shorten(messageOf(error));
    }
    return { returned };
  };
}

function asEntry(run: PureFunction): PureFunction {
  return async (k): Promise<Frame> => {
    let outcome: Outcome;
    try {
      outcome = { threw: false, value: await run(k, undefined as never) };
    } catch (value) {
      outcome = { threw: true, value };
    }
    addOutcome(hash.reset(), outcome);
    return { left: { ...outcome, input: hash.finish().key } };
  };
}
