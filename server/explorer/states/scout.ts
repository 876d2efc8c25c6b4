import { Random } from "../../base/random.js";
import type { Need } from "../schedule.js";
import type { Move } from "../tasks.js";
import type { PassOptions, Stop, Walker } from "./pass.js";
import type { SavedState } from "./simulation.js";

/**
 * Random walks that only learn who touches what. A depth-first pass comes upon a rare access late, and
 * must then start again. Random walks find most of them sooner.
 */
export class Scout implements Walker {
  readonly path: number[] = [];
  readonly states = 0;
  private readonly start: SavedState;
  private readonly random: Random;

  /** The simulation must stand at the first choice of the race, and is left there. */
  constructor(
    private readonly options: Pick<PassOptions, "simulation" | "privateMoves" | "bound">,
    private readonly choices: Move[],
    private movesLeft: number,
  ) {
    this.start = options.simulation.save();
    this.random = new Random(movesLeft);
  }

  go(): Stop {
    const { simulation, privateMoves, bound } = this.options;
    const { path, random } = this;
    simulation.restore(this.start);
    if (this.movesLeft <= 0) return "done";
    path.length = 0;
    let budget = bound;
    let need: Need = this.choices;
    while (typeof need !== "string") {
      const choices: Move[] = need;
      // A small budget would otherwise be spent in the first few moves.
      const mayPreempt = budget > 0 && (budget === Infinity || random.below(8) === 0);
      const allowed = choices.filter(({ preempts }) => mayPreempt || !preempts);
      const move = allowed[random.below(allowed.length)] as Move;
      const key = simulation.keyOf(move);
      path.push(choices.indexOf(move));
      if (move.preempts) budget--;
      this.movesLeft--;
      const transition = simulation.choose(move);
      need = simulation.next();
      if (need === "frame") return "unknown";
      privateMoves.note(key, transition, need === "nothing", false);
    }
    privateMoves.noteBlocked(simulation.schedule.executor.tasks);
    return "pause";
  }
}
