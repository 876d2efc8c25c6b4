// How control passes into the driver. A `k` enters with `enterThread` or `enterRoutine`, and the
// kernel then calls each of the driver's functions with `callDriver`.

import { Severity } from "../../../gen/dma/v1/common_pb.js";
import { PASSIVE_LEVEL } from "../../../gen/wdm/layouts.js";
import { HOSTING, type HostedThread, hostingOf } from "../../hosting/index.js";
import { Code, DmadError, LimitError } from "../../protocol/error.js";
import { irqlName } from "../../protocol/notation.js";
import { type CallOptions, INVOKE, type Method, type Thread, ThreadBase } from "../../thread.js";
import type { Location } from "../compiler/program.js";
import { type Adopt, type Awaitable, DriverError, stackOf, type Value } from "../runtime/index.js";
import { Context, type Driver, type WdmThread } from "./context.js";
import { dropPostponed, runPostponed } from "./postponed.js";

const MAX_STACKS = 8;

/** A `k` that states its thread's IRQL with each call. */
export class StatingThread extends ThreadBase {
  constructor(
    private readonly inner: Thread,
    private readonly stated: () => { irql: number; framework?: boolean },
    /** Runs ahead of each call, for as long as it has something to do. */
    private readonly first: () => Promise<unknown> | undefined,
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
    const first = this.first();
    if (first) return first.then(() => this[INVOKE](method, request, options, entry));
    const stated = { caller: this.stated(), ...(request as object) };
    return (this.inner as StatingThread)[INVOKE](method, stated, options, entry);
  }
}

export interface RoutineEntry {
  /** What the routine is, such as `DPC`. */
  readonly routine: string;
  /** Left out, the thread goes on as it was. */
  readonly irql?: number;
  /** Given if `body` captures nothing but the driver. The search then shares what it knows of it. */
  readonly key?: string | undefined;
}

/**
 * Runs `body` for a routine that the machine has called with `k`. A broken rule becomes a finding.
 * The search may run `body` again or skip it, so it must be a `PureFunction`.
 *
 * ```ts
 * const { driver } = t.context;
 * const deferredRoutine = (k: Thread) =>
 *   enterRoutine(driver, k, { routine: "DPC", irql: DISPATCH_LEVEL }, (t) =>
 *     callDriver(t, get(t, dpc, KDPC.DeferredRoutine), dpc, context, first, second),
 *   );
 * ```
 */
export function enterRoutine<T>(
  driver: Driver,
  k: Thread,
  { routine, irql, key }: RoutineEntry,
  body: (t: WdmThread) => Awaitable<T>,
): Promise<T> {
  const adopt: Adopt<Context> = (t, k) => {
    const context = new Context(t, driver, routine);
    const stated = () => ({ irql: context.irql, framework: context.framework });
    return { context, k: new StatingThread(k, stated, () => runPostponed(t)) };
  };
  return hostingOf(k).run(
    (k) => driver.instance.enter(k, adopt, (t) => runEntry(t, irql, body)),
    driver.instance.memory,
    key && `${key} ${driver.instance.memory}`,
  );
}

async function runEntry<T>(
  t: WdmThread,
  irql: number | undefined,
  body: (t: WdmThread) => Awaitable<T>,
): Promise<T> {
  const { context } = t;
  // A synchronous routine runs on its caller's thread, which goes on afterwards.
  const outer = { irql: context.irql, framework: context.framework };
  if (irql !== undefined) Object.assign(context, { irql, framework: false });
  try {
    const result = await body(t);
    if (t.isLastEntry) for (const { leave } of context.driver.families) if (leave) await leave(t);
    await runPostponed(t);
    if (irql !== undefined) Object.assign(context, outer);
    return result;
  } catch (error) {
    if (error instanceof DriverError) await reportError(t, error);
    const isLimit = error instanceof DmadError && error.code === Code.RESOURCE_EXHAUSTED;
    throw isLimit && !(error instanceof LimitError) ? new LimitError(error.message) : error;
  }
}

/** The threads of scenarios that have been in a driver. */
const entered = new WeakSet<Thread>();

/** Runs `body` at PASSIVE_LEVEL on a thread of a scenario or an agent. */
export function enterThread<T>(
  driver: Driver,
  k: Thread,
  body: (t: WdmThread) => Awaitable<T>,
  key?: string,
): Promise<T> {
  const starts = !entered.has(k) && !hostingOf(k).host.alone;
  entered.add(k);
  return enterRoutine(
    driver,
    k,
    { routine: "thread", irql: PASSIVE_LEVEL, key: key && `${key} ${starts}` },
    async (t) => {
      if (starts) await switchPoint(t, "start");
      return body(t);
    },
  );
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
  const { inside } = t;
  t.inside = undefined;
  try {
    const result = await t.call(pointer, ...args);
    context.returnedFrom = pointer;
    if (irql === undefined || context.irql === irql) return result;
    return t.fail(
      "irql-changed-by-routine",
      `${t.instance.functionName(pointer)} returned at ${irqlName(context.irql)}, and must return at ${irqlName(irql)}.`,
    );
  } finally {
    t.inside = inside;
  }
}

/** Lets other threads run. `name` says what this one is about to do. */
export function switchPoint(t: WdmThread, name: string): Promise<unknown> {
  return t.k.switchPoint({ name });
}

/** Whether the explorer fails this allocation. It costs a call only if allocations can fail. */
export function allocationFails(t: WdmThread, name: string): Awaitable<boolean> {
  if (!t.host.allocationsCanFail) return false;
  return t.k.tryAllocation({ name }).then(({ fails }) => fails);
}

/** Raises a finding of warning severity at the thread's line or at `frames`. It is a machine call. */
export async function warn(
  t: WdmThread,
  rule: string,
  message: string,
  frames: readonly Location[] = t.stack(),
): Promise<void> {
  // A stack, even an empty one, marks a warning as one about C code, which a report shows in full.
  const stacks = [stackOf("", frames)];
  await t.k.reportFinding({ rule, severity: Severity.WARNING, message, stacks });
}

async function reportError(t: WdmThread, error: DriverError): Promise<void> {
  const { rule, message, frames, related } = error;
  dropPostponed(t);
  const stacks = [{ what: "", frames }, ...related]
    .filter(({ frames }) => frames.length > 0)
    .slice(0, MAX_STACKS)
    .map(({ what, frames }) => stackOf(what, frames));
  // A rule that is checked after a routine has returned has no line of its own.
  const routine = t.instance.definitionOf(t.context.returnedFrom);
  if (stacks.length === 0 && routine) stacks.push(stackOf("It follows the return of", [routine]));
  await t.k.reportFinding({ rule, message, stacks });
}
