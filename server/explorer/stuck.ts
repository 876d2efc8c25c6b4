import { Code, DmadError } from "../../client/protocol/error.js";
import { FailureKind } from "../../gen/dma/v1/explorer_pb.js";
import { describeWait } from "../kernel/gate.js";
import { IoRequest } from "../kernel/io-requests.js";
import type { Thread } from "../kernel/thread.js";
import { openCall } from "../machine/active-call.js";
import type { Machine } from "../machine/machine.js";
import { traceBlocked } from "../machine/waiting.js";
import { deadlock, type Failure, failureOf } from "./failures.js";
import type { Fairness } from "./fairness.js";
import type { Task, Tasks } from "./tasks.js";

// The ways in which a schedule fails to end.

export function deadlockOf(machine: Machine, tasks: Tasks): Failure {
  const waits = tasks.live.map((task) => {
    traceBlocked(machine.state, task.thread as Thread);
    const wait = tasks.obstacle(task);
    return { who: nameOf(task), what: wait ? describeWait(wait) : "its turn" };
  });
  const failure = withRule(deadlock(machine.state, waits), tasks);
  return awaitsOnlyRequests(machine, tasks)
    ? { ...failure, kind: FailureKind.NEVER_COMPLETED }
    : failure;
}

/** The scenario's threads wait for I/O requests, and nothing that would complete them is under way. */
function awaitsOnlyRequests({ state }: Machine, tasks: Tasks): boolean {
  const gates = tasks.live
    .filter(({ part }) => part !== undefined)
    .flatMap((task) => tasks.obstacle(task)?.gates ?? []);
  const locked = tasks.live.some((task) =>
    tasks.obstacle(task)?.gates.some(({ isLock }) => isLock),
  );
  const awaited = gates.length > 0 && gates.every((gate) => gate instanceof IoRequest);
  return awaited && !locked && state.arbiter.waiters === 0;
}

export function livelockOf(machine: Machine, tasks: Tasks, fairness: Fairness): Failure {
  const repeats = (task: Task): boolean => fairness.repeats(task);
  const threads = tasks.live.flatMap((task) => {
    const wait = tasks.obstacle(task);
    if (repeats(task)) return `${nameOf(task)} repeats ${describeLoop(task)}.`;
    return wait ? `${nameOf(task)} waits for ${describeWait(wait)}.` : [];
  });
  const timers = [...machine.state.clock.timers].map(
    ({ label }) => `${label} expires again and again.`,
  );
  const loopers = tasks.live.filter(repeats).map(({ name }) => name);
  const failure = failureOf(
    FailureKind.LIVELOCK,
    [
      "Only loops and timers can go on, and nothing that they do ends the schedule.",
      ...threads,
      ...timers,
    ],
    loopers.sort().join(),
  );
  return withRule(failure, tasks);
}

function withRule(failure: Failure, tasks: Tasks): Failure {
  const [rule] = tasks.live
    .flatMap((task) => tasks.obstacle(task)?.gates ?? [])
    .flatMap(({ ruleIfNeverOpen }) => ruleIfNeverOpen || [])
    .sort();
  return rule ? { ...failure, rule, family: rule } : failure;
}

export function stepLimit(maxSteps: number, last: Task | undefined): Failure {
  return failureOf(
    FailureKind.STEP_LIMIT,
    `The schedule had not ended after ${maxSteps} steps${last ? `; ${last.name} took the last` : ""}. ` +
      "A loop that polls can be scheduled for ever: wait on an event or a lock, or raise the step limit.",
    "",
  );
}

export function tooLong(maxSteps: number, { name, thread }: Task): DmadError {
  const source = thread && openCall(thread)?.call.request.caller?.source;
  return new DmadError(
    Code.RESOURCE_EXHAUSTED,
    `A schedule had not ended after ${maxSteps} steps, and ${name} was still changing something${source ? ` at ${source}` : ""}. ` +
      "If it does end, raise --max-steps, or maxSteps in dmad/testing.",
  );
}

function nameOf({ name, threads }: Task): string {
  return threads.length > 1 ? `${threads.at(-1)?.name}, inline in ${name},` : name;
}

function describeLoop({ history, thread }: Task): string {
  const open = thread && openCall(thread)?.call;
  const hosted = open?.request.caller?.segment;
  if (hosted)
    return `a loop${open.request.caller?.source ? ` at ${open.request.caller.source}` : ""}`;
  const calls = history.lastTurn.map(({ method, request: { caller } }) =>
    caller?.source ? `${method.name} at ${caller.source}` : method.name,
  );
  return calls.join(", ");
}
