// What a search takes for granted about its moves, and checks on each of them.
import { RaceFinder, type Unpublished, unpublishedAfter } from "../hosted/races.js";
import type { SearchContext } from "../search.js";
import type { Move } from "../tasks.js";
import { PrivateMoves } from "./private-moves.js";
import type { Simulation } from "./simulation.js";
import type { Made } from "./walk.js";

const NONE: readonly never[] = [];

export interface Judged {
  readonly isPrivate: boolean;
  /** The choices of other tasks that it has taken away. */
  readonly disabled: readonly Move[];
  readonly unpublished: Unpublished | undefined;
}

export class Learned {
  readonly privateMoves = new PrivateMoves();
  private readonly races = new RaceFinder();
  private knownRaces = 0;
  private poolWasShort = false;

  constructor(
    private readonly simulation: Simulation,
    private readonly context: SearchContext,
  ) {}

  /** Something that passes have taken for granted is false, so they must start again. */
  get isRefuted(): boolean {
    return (
      this.privateMoves.wasWrong || this.poolWasShort || this.races.sites.size > this.knownRaces
    );
  }

  /**
   * `relies` says that the move was made at once, as a private one. No other task can come before such
   * a move, so the plain accesses that led up to it stay unpublished.
   */
  judge(
    made: Made,
    unpublished: Unpublished | undefined,
    relies: boolean,
    staysUnpublished = relies,
  ): Judged {
    const { move, key, before, transition, need } = made;
    const { simulation, privateMoves } = this;
    const disabled = disabledBy(move, before, typeof need === "string" ? NONE : need);
    const stopsOthers = need === "nothing" || disabled.length > 0;
    const isPrivate = privateMoves.note(key, transition, stopsOthers, relies);
    if (typeof need === "string") privateMoves.noteBlocked(simulation.schedule.executor.tasks);
    this.poolWasShort ||= simulation.poolWasShort;
    const { effects } = transition.footprint;
    if (!unpublished && effects.length === 0) return { isPrivate, disabled, unpublished };
    const task = move.id.hash;
    this.races.check(unpublished, task, effects);
    return {
      isPrivate,
      disabled,
      unpublished: unpublishedAfter(unpublished, task, effects, staysUnpublished),
    };
  }

  /** Drops what has been refuted. */
  revise(): void {
    const { simulation, races } = this;
    if (this.poolWasShort) simulation.stopAssumingAmplePool();
    this.poolWasShort = false;
    this.privateMoves.forgetReliance();
    this.knownRaces = races.sites.size;
    const added = this.context.assumptions.addSwitchSites(races.sites);
    if (added.length === 0) return;
    simulation.threads.addSwitchSites(added);
    this.privateMoves.forgetMoves();
  }
}

function disabledBy(made: Move, before: readonly Move[], now: readonly Move[]): readonly Move[] {
  let disabled: readonly Move[] = NONE;
  for (const move of before) {
    if (move.task !== made.task && !hasMoveOf(move, now)) disabled = [...disabled, move];
  }
  return disabled;
}

function hasMoveOf({ task, isStep }: Move, choices: readonly Move[]): boolean {
  for (const move of choices) if (move.task === task && move.isStep === isStep) return true;
  return false;
}
