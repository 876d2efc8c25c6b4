// What the explorer says to real agents, and what it takes from them, whether a `Run` is driving them
// or the state search is playing a path to them.
import { Code, DmadError } from "../../client/protocol/error.js";
import type { LocalMachine } from "../../client/protocol/local.js";
import type {
  DaemonFrame,
  Done,
  RoutineReturn,
  ThreadSegment,
} from "../../gen/dma/v1/attach_pb.js";
import { malformed } from "../base/arguments.js";
import { blocks } from "../kernel/gate.js";
import type { Thread } from "../kernel/thread.js";
import { ActiveCall } from "../machine/active-call.js";
import { type Answer, type Call, checkCall, failure } from "../machine/call.js";
import type { Machine } from "../machine/machine.js";
import { admitSegment } from "../machine/segments.js";
import type { State } from "../machine/state.js";
import type { PartStart } from "./executor.js";
import type { Failure } from "./failures.js";
import type { MeasuredLoops } from "./hosted/long-loop.js";
import type { LoopLengths } from "./loops.js";
import type { Participant } from "./participants.js";
import { allocationsCanFail, type Plan } from "./plan.js";
import type { Move } from "./tasks.js";

/** What stays the same throughout one schedule. */
export interface Conversation {
  readonly participants: readonly Participant[];
  readonly plan: Plan;
  readonly loopLengths: LoopLengths;
  readonly measuredLoops: MeasuredLoops;
  readonly switchSites: readonly number[];
}

/** Whoever the agents' frames go to. */
export interface Listener {
  readonly machine: Machine;
  /** The threads that agents owe a frame for. */
  readonly awaited: readonly { toString(): string }[];
  call(participant: Participant, call: Call): void;
  segment(participant: Participant, frame: ThreadSegment): void;
  routineReturn(participant: Participant, frame: RoutineReturn): void;
  done(participant: Participant, frame: Done): void;
  /** Present if it runs pure functions itself. */
  delegate?(
    participant: Participant,
    ...args: Parameters<NonNullable<LocalMachine["delegate"]>>
  ): void;
  /** Ends the schedule without waiting for the agents. */
  giveUp(failure: Failure): void;
}

/** The error that makes a thread unwind, and the same as a call's answer. */
export const SCHEDULE_IS_OVER = new DmadError(Code.ABORTED, "This schedule is over.");
export const OVER: Answer = failure(SCHEDULE_IS_OVER);

/** For the nth call that is made after the schedule is over. */
export function answerWhenOver(who: string, nth: number, { maxSteps }: Plan): Answer {
  if (nth <= maxSteps + 1000) return OVER;
  throw malformed(`${who} keeps calling after ABORTED. It must let that error end it.`);
}

/** The answer to a call that the machine cannot take. Without `agent`, its segment is not looked at. */
export function refusalOf(m: State, agent: number | undefined, call: Call): Answer | undefined {
  try {
    checkCall(m.limits, call.request);
    const segment = call.request.caller?.segment;
    if (segment && agent !== undefined) admitSegment(m, agent, segment);
    return undefined;
  } catch (error) {
    return failure(error as DmadError);
  }
}

export function outOfTurn(who: string, verb: string, what: string): DmadError {
  return malformed(
    `${who} ${verb} ${what} out of turn. Under the explorer a thread makes one call at a time, and none after it ends.`,
  );
}

export function runFrame(
  { task }: Thread,
  { thread, part, name }: PartStart,
  plan: Plan,
  wantSources: boolean,
): DaemonFrame["frame"] {
  const terms = { allocationsCanFail: allocationsCanFail(plan), maxSteps: plan.hostedSteps };
  const value = { thread, part, name, task: task.hash, wantSources, ...terms };
  return { case: "run", value: { $typeName: "dma.v1.Run", ...value } };
}

export function tellRaceBegins({ participants, switchSites }: Conversation): void {
  if (switchSites.length === 0) return;
  for (const { peer } of participants) {
    peer.send({
      case: "raceBegins",
      value: { $typeName: "dma.v1.RaceBegins", switchSites: [...switchSites] },
    });
  }
}

/** How the wait of an agent's own call ends with this move, for that agent's `History`. */
export function waitIn(
  { next }: Thread,
  { wait }: Move,
): { readonly slept: boolean; readonly consumed: boolean } | undefined {
  if (!wait || !(next instanceof ActiveCall) || next.call.request.caller?.segment) return undefined;
  return {
    slept: blocks(wait),
    consumed: wait.gates.some((gate) => gate.isConsumed && gate.isOpen()),
  };
}
