import type { Chooser } from "../choice.js";
import type { Need } from "../schedule.js";
import type { Move } from "../tasks.js";
import type { Simulation, Transition } from "./simulation.js";

/** A move that has just been made. */
export interface Made {
  readonly move: Move;
  /** From `Simulation.keyOf`. */
  readonly key: number;
  readonly before: readonly Move[];
  readonly transition: Transition;
  readonly need: Need;
}

/** Takes a simulation from the choice at which it stands to the end of its race. */
export async function walkOn(simulation: Simulation, chooser: Chooser): Promise<void> {
  const saved = simulation.save();
  for (let need = simulation.next(); typeof need !== "string"; ) {
    simulation.choose(need, chooser.choose(need) as number);
    need = await simulation.advance();
    if (simulation.isSliceOver) await simulation.pause();
    if (need !== "again") continue;
    simulation.restore(saved);
    need = simulation.next();
  }
}

/** Takes a simulation through one race from its start. It is left before the check, or at a failure. */
export async function walk(
  simulation: Simulation,
  chooser: Chooser,
  onMove?: (made: Made, depth: number) => void,
): Promise<Need> {
  const decided: number[] = [];
  let need = simulation.rewind();
  while (typeof need !== "string") {
    const before = need;
    const depth = simulation.path.length;
    decided[depth] ??= chooser.choose(before) as number;
    const move = before[decided[depth]] as Move;
    const key = simulation.keyOf(move);
    const transition = simulation.choose(before, decided[depth]);
    need = simulation.next();
    if (need === "frame") need = await simulation.advance();
    if (need === "again") need = simulation.rewind();
    else onMove?.({ move, key, before, transition, need }, depth);
    if (depth % 256 === 0 && simulation.isSliceOver) await simulation.pause();
  }
  return need;
}
