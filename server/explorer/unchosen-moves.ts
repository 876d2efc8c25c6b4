import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import type { Step } from "../base/steps.js";
import type { Move, Tasks } from "./tasks.js";

// The set-up and the check have no choices. They run in one order, much as under the free scheduler.

/** Routines and devices finish first, then the part goes on, then threads start, then time passes. */
export function unchosenMove(moves: readonly Move[], tasks: Tasks): Move | undefined {
  const prompt = moves.filter((move) => !move.timesOut && !isBackground(move.step));
  return (
    prompt.find(({ task }) => tasks.get(task).part === undefined) ??
    prompt[0] ??
    moves.find(({ timesOut }) => !timesOut) ??
    moves[0]
  );
}

/** Timers and background work that the set-up did not wait for race with the threads. */
export function isLeftForRace({ step, task, timesOut }: Move, tasks: Tasks): boolean {
  if (step) return isBackground(step) || step.kind === StepKind.TIMER;
  const { threads, history } = tasks.get(task);
  return threads[0]?.start?.kind === StepKind.THREAD && (timesOut || history.loop !== undefined);
}

/** The start of a work item or a system thread, or what a device does on its own. */
function isBackground(step: Step | undefined): boolean {
  return step?.kind === StepKind.THREAD || step?.spontaneous === true;
}
