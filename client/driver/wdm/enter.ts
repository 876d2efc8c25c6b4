// How control passes into the driver. A `k` enters with `enterThread` or `enterRoutine`, and the
// kernel then calls each of the driver's functions with `callDriver`.

import { Severity } from "../../../gen/dma/v1/common_pb.js";
import { PASSIVE_LEVEL } from "../../../gen/wdm/layouts.js";
import { HOSTING, type HostedThread, hostingOf } from "../../hosting.js";
import { Code, DmadError } from "../../protocol/error.js";
import { irqlName } from "../../protocol/notation.js";
import { type CallOptions, INVOKE, type Method, type Thread, ThreadBase } from "../../thread.js";
import type { Location } from "../compiler/program.js";
import { type Awaitable, DriverError, type Value } from "../runtime/index.js";
import { describeFrames, stackOf } from "../segments.js";
import type { Context, Driver, WdmThread } from "./context.js";

const MAX_STACKS = 8;

/** Keys of the race detector. What the loader has done comes before all that other threads begin. */
const LOADER = "loader";
const ENDED = "ended";

/** A `k` that states its thread's IRQL with each call. */
class StatingThread extends ThreadBase {
  constructor(
    private readonly inner: Thread,
    private readonly context: Context,
  ) {
    super();
  }

  get [HOSTING](): HostedThread {
    return hostingOf(this.inner);
  }

  [INVOKE](
    method: Method,
    request: unknown,
    options: CallOptions | undefined,
    entry: object,
  ): Promise<unknown> {
    const first = runBeforeNextCall(this.context);
    if (first) return first.then(() => this[INVOKE](method, request, options, entry));
    const { irql, framework } = this.context;
    const stated = { caller: { irql, framework }, ...(request as object) };
    return (this.inner as StatingThread)[INVOKE](method, stated, options, entry);
  }
}

function runBeforeNextCall(context: Context): Promise<void> | undefined {
  const { beforeNextCall } = context;
  context.beforeNextCall = undefined;
  return beforeNextCall?.();
}

export interface RoutineEntry {
  /** What the routine is, such as `DPC`. */
  readonly routine: string;
  readonly irql: number;
  /** A key that whoever asked for the routine gave to `t.release`, for the race detector. */
  readonly after?: number | string;
}

/**
 * Runs `body` for a routine that the machine has called with `k`. A broken rule becomes a finding.
 *
 * ```ts
 * const { driver } = t.context;
 * const deferredRoutine = (k: Thread) =>
 *   enterRoutine(driver, k, { routine: "DPC", irql: DISPATCH_LEVEL, after: dpc }, (t) =>
 *     callDriver(t, get(t, dpc, KDPC.DeferredRoutine), dpc, context, first, second),
 *   );
 * ```
 */
export async function enterRoutine<T>(
  driver: Driver,
  k: Thread,
  { routine, irql, after }: RoutineEntry,
  body: (t: WdmThread) => Awaitable<T>,
): Promise<T> {
  const { task } = hostingOf(k);
  const earlier = driver.entries.get(task);
  if (earlier?.running && earlier.k === k) {
    throw new DmadError(
      Code.FAILED_PRECONDITION,
      "This thread is in the driver already. Await each call, or give each a thread of its own.",
    );
  }
  // A synchronous routine runs on its caller's thread, which goes on afterwards.
  const outer = earlier?.running && { k: earlier.thread.k, context: earlier.thread.context };
  const context: Context = {
    driver,
    driverNumber: driver.number,
    routine,
    irql,
    inside: undefined,
    output: earlier?.thread.context.output ?? [],
    races: earlier?.thread.context.races ?? [],
    locals: outer ? outer.context.locals : new Map(),
  };
  const t = driver.instance.thread(new StatingThread(k, context), task, context);
  const entry = { k, thread: t, running: true };
  driver.entries.set(task, entry);
  describeFrames(t);
  if (after !== undefined) t.acquire(after);
  try {
    const result = await body(t);
    if (!outer) for (const family of driver.families) if (family.leave) await family.leave(t);
    if (context.beforeNextCall) await runBeforeNextCall(context);
    t.release(ENDED);
    return result;
  } catch (error) {
    if (error instanceof DriverError) await reportError(t, error);
    throw error;
  } finally {
    entry.running = false;
    if (outer) {
      driver.entries.set(task, earlier);
      driver.instance.thread(outer.k, task, outer.context);
    }
  }
}

/** Runs `body` at PASSIVE_LEVEL on a thread of a scenario or an agent. */
export async function enterThread<T>(
  driver: Driver,
  k: Thread,
  body: (t: WdmThread) => Awaitable<T>,
): Promise<T> {
  const { task, alone } = hostingOf(k);
  const first = driver.entries.get(task)?.k !== k;
  const entry = { routine: "thread", irql: PASSIVE_LEVEL, after: LOADER };
  return enterRoutine(driver, k, entry, async (t) => {
    if (first && !alone) await t.k.switchPoint({ name: "start" });
    if (first && alone) t.acquire(ENDED);
    const result = await body(t);
    if (task === driver.loader) t.release(LOADER);
    return result;
  });
}

/** Calls one of the driver's routines, which must return at the IRQL that it was called at. */
export function callDriver(t: WdmThread, pointer: number, ...args: Value[]): Promise<number> {
  return callDriverReturningAt(t, t.context.irql, pointer, ...args);
}

/** For a routine that must change IRQL, as a cancel routine does. `undefined` allows any. */
export async function callDriverReturningAt(
  t: WdmThread,
  irql: number | undefined,
  pointer: number,
  ...args: Value[]
): Promise<number> {
  const { context } = t;
  const { inside } = context;
  context.inside = undefined;
  try {
    const result = await t.call(pointer, ...args);
    context.returnedFrom = pointer;
    if (irql === undefined || context.irql === irql) return result;
    return t.fail(
      "irql-changed-by-routine",
      `${t.instance.functionName(pointer)} returned at ${irqlName(context.irql)}, and must return at ${irqlName(irql)}.`,
    );
  } finally {
    context.inside = inside;
  }
}

/** Lets other threads run. `name` says what this one is about to do. */
export function switchPoint(t: WdmThread, name: string): Promise<unknown> {
  return t.k.switchPoint({ name });
}

/** Whether the explorer fails this allocation. It costs a call only if allocations can fail. */
export function allocationFails(t: WdmThread, name: string): Awaitable<boolean> {
  if (!hostingOf(t.k).allocationsCanFail) return false;
  return t.k.tryAllocation({ name }).then(({ fails }) => fails);
}

/** Raises a finding of warning severity at the thread's line or at `frames`. It is a machine call. */
export async function warn(
  t: WdmThread,
  rule: string,
  message: string,
  frames: readonly Location[] = t.stack(),
): Promise<void> {
  const stacks = [stackOf("", frames)];
  await t.k.reportFinding({ rule, severity: Severity.WARNING, message, stacks });
}

async function reportError(t: WdmThread, error: DriverError): Promise<void> {
  const { rule, message, frames, related } = error;
  t.context.beforeNextCall = undefined;
  const stacks = [{ what: "", frames }, ...related]
    .filter(({ frames }) => frames.length > 0)
    .slice(0, MAX_STACKS)
    .map(({ what, frames }) => stackOf(what, frames));
  // A rule that is checked after a routine has returned has no line of its own.
  const routine = t.instance.definitionOf(t.context.returnedFrom ?? 0);
  if (stacks.length === 0 && routine) stacks.push(stackOf("It follows the return of", [routine]));
  await t.k.reportFinding({ rule, message, stacks });
}
