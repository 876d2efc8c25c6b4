// The middle of a counting loop is one move. To stop shortly before the end, the explorer must know
// where that is. So it first runs the loop to its end with no other task moving, notes its length,
// and makes the move again.
import { isSystemThread } from "../../kernel/system-threads.js";
import type { Thread } from "../../kernel/thread.js";
import { inputsOf, isQuiet, keyOf, type Track } from "./cycles.js";

/** A loop that goes on for longer than these is taken not to end. Each is a share of the step limit. */
const MOST_STRETCHES = {
  /** It changes only its own locals, so it is there to give up in the end. */
  quiet: 4,
  busy: 1 / 4,
  /** It is most likely meant to run for as long as the driver does. */
  ofSystemThread: 1 / 200,
};

interface Measured {
  /** Infinity if it does not end. */
  readonly turns: number;
  /** For a quiet loop: the thread's state before the last turn of the move, as `AgentSide.stateOf` gave it. */
  readonly end: unknown;
}

/** What a search has measured. It is true in every schedule. */
export class MeasuredLoops {
  private readonly byStart = new Map<string, Measured>();
  /** A loop that does not end from one state is not measured again from each of the others. */
  private readonly endless = new Set<string>();

  get(key: string, kind: string): Measured | undefined {
    if (!this.byStart.has(key) && this.endless.has(kind))
      this.byStart.set(key, { turns: Infinity, end: undefined });
    return this.byStart.get(key);
  }

  set(key: string, kind: string, measured: Measured): void {
    this.byStart.set(key, measured);
    if (measured.turns === Infinity) this.endless.add(kind);
  }
}

/** One such move. It lasts for one transition, and so is no part of any state. */
export class LongLoop {
  readonly key: string;
  /** Equal for loops that differ at most in how far they have counted. */
  readonly kind: string;
  readonly known: Measured | undefined;
  /** Whether it is enough to give the thread its state at the end. */
  readonly isPure: boolean;
  /** The turns that it has completed. */
  turns = 0;
  private stretches = 0;
  private sinceTurn = 0;
  private readonly limit: number;
  /** The thread's states at the ends of its latest turns. */
  private readonly ends: unknown[] = [];

  constructor(
    readonly track: Track,
    loops: MeasuredLoops | undefined,
    private readonly terms: { readonly freeTurns: number; readonly maxSteps: number },
  ) {
    const quiet = isQuiet(track);
    const [first, last] = [track.visits.at(-1 - track.period), track.visits.at(-1)];
    this.key = keyOf(track);
    this.kind = `${track.place} ${quiet ? inputsOf(track) : ""}`;
    this.known = loops?.get(this.key, this.kind);
    this.isPure = quiet && first?.clockReads === last?.clockReads;
    const isBackground = isSystemThread(track.task.threads[0] as Thread) && !this.isPure;
    this.limit =
      terms.maxSteps *
      MOST_STRETCHES[isBackground ? "ofSystemThread" : this.isPure ? "quiet" : "busy"];
  }

  /** How many turns the move has, now that the loop's length is known. */
  get wantedTurns(): number {
    return this.known ? Math.max(0, this.known.turns - this.terms.freeTurns) : Infinity;
  }

  /** Whether the stretch that has just ended may have touched what no earlier one of this move has. */
  get isNovel(): boolean {
    return this.turns === 0 || this.sinceTurn > this.track.period || this.turns >= this.wantedTurns;
  }

  /** The thread has made a stretch, and stands at `place`, which is 0 outside any loop. */
  step(place: number, stateOf: () => unknown): "goes on" | "far enough" | "left" | "endless" {
    this.stretches++;
    if (place !== this.track.place)
      return place === 0 || ++this.sinceTurn > 4 * this.track.period ? "left" : "goes on";
    this.turns++;
    this.sinceTurn = 0;
    if (this.turns >= this.wantedTurns) return "far enough";
    if (this.isPure && this.ends.push(stateOf()) > this.terms.freeTurns + 2) this.ends.shift();
    return !this.known && this.stretches > this.limit ? "endless" : "goes on";
  }

  /** What `MeasuredLoops` is to keep, once the thread has left the loop. */
  get measured(): Measured {
    return { turns: this.turns, end: this.ends.at(-2 - this.terms.freeTurns) };
  }
}
