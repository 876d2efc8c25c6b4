import type { Finding, Stack } from "../../gen/dma/v1/common_pb.js";
import { FailureKind } from "../../gen/dma/v1/explorer_pb.js";
import { RequestState } from "../../gen/dma/v1/trace_pb.js";
import { explainRequest } from "../machine/explain.js";
import type { State } from "../machine/state.js";
import { liveRequests } from "../machine/status.js";
import { cite } from "../verifier/refusal.js";

const LISTED = 8;
const FATAL = [FailureKind.NONDETERMINISM, FailureKind.AGENT_SILENT, FailureKind.AGENT_LOST];

export interface Failure {
  readonly kind: FailureKind;
  readonly rule: string;
  readonly message: string;
  readonly stacks: Stack[];
  /** Equal for the same failure in another schedule. */
  readonly identity: string;
  /** Looser: "expected 3, got 1" and "expected 3, got 2" are one bug. */
  readonly family: string;
}

/** A line break in a user's name or text must not pass for one of the message's own lines. */
export function failureOf(kind: FailureKind, lines: string | string[], identity?: string): Failure {
  const message = [lines]
    .flat()
    .map((line) => line.replace(/\r?\n/g, "\n  > "))
    .join("\n");
  const key = identity ?? message;
  return {
    kind,
    rule: "",
    message,
    stacks: [],
    identity: `${kind} ${key}`,
    family: `${kind} ${key.replace(/\d+/g, "")}`,
  };
}

/** Nothing is learnt from going on, and the agents may be in no state to. */
export function isFatal(failure: Pick<Failure, "kind"> | undefined): boolean {
  return failure !== undefined && FATAL.includes(failure.kind);
}

export function findingFailure({ rule, message, stacks }: Finding): Failure {
  const failure = failureOf(FailureKind.FINDING, message, message.replace(/ at #\d+/g, ""));
  return { ...failure, rule, stacks, family: rule === "assertion-failed" ? failure.family : rule };
}

/**
 * A finding of the machine knows nothing of C. If a C driver's call raised it, this adds that call's
 * stack, and names the driver's function in place of ReclaimMemory, which no driver calls itself.
 */
export function inDriverTerms(failure: Failure, { firstError, trace }: State): Failure {
  if (failure.kind !== FailureKind.FINDING || failure.stacks.length > 0 || !firstError)
    return failure;
  const [event] = trace.read(Number(firstError.sequence) - 1, 1).events;
  if (event?.sequence !== firstError.sequence || event.stack.length === 0) return failure;
  return {
    ...failure,
    message: failure.message.replace(/^ReclaimMemory\b/, (name) => event.inside || name),
    stacks: [{ $typeName: "dma.v1.Stack", what: "", frames: event.stack }],
  };
}

export function thrown(who: string, error: string): Failure {
  return failureOf(FailureKind.EXCEPTION, `${who} failed: ${error}`);
}

export function nondeterminism(difference: string): Failure {
  return failureOf(
    FailureKind.NONDETERMINISM,
    `${difference} An agent must depend only on the machine's answers: look for clocks, random ` +
      "numbers, and state that outlives a schedule.",
  );
}

export function deadlock(m: State, waits: readonly { who: string; what: string }[]): Failure {
  const lines = waits.map(({ who, what }) => `${who} waits for ${what}.`);
  const identity = waits
    .map(({ who }) => who)
    .sort()
    .join();
  return failureOf(
    FailureKind.DEADLOCK,
    ["Nothing can go on.", ...lines, ...explainAll(m, true)],
    identity,
  );
}

/** What is wrong with a machine on which every thread has ended. */
export function leftovers(m: State): Failure | undefined {
  if (m.arbiter.waiters > 0) return deadlock(m, []);
  const [irp] = m.incompleteRequests;
  if (irp) {
    const message = `${irp.label} (${cite(irp.made)}) was never completed.`;
    return failureOf(FailureKind.NEVER_COMPLETED, message, irp.name);
  }
  if (m.adapters.size === 0) return undefined;
  const unflushed = [...m.adapters].flatMap((adapter) => adapter.nullBase?.batches ?? []);
  const lines = [
    ...explainAll(m, false),
    ...unflushed.map(({ call }) => `${cite(call)} was never flushed.`),
  ];
  if (lines.length === 0) return undefined;
  return failureOf(
    FailureKind.LEAK,
    ["Every thread has ended, and resources are still held.", ...lines],
    "",
  );
}

function explainAll(m: State, waiting: boolean): string[] {
  const all = liveRequests(m);
  return all
    .filter(({ state }) => (state === RequestState.QUEUED) === waiting)
    .slice(0, LISTED)
    .map((request) => explainRequest(request, all, m.arbiter.freeRegisters));
}
