// What a schedule does besides when its machine hosts a driver, whose threads have live states and
// share a memory.
//
//   stretch.ts    the unit that is judged        long-loop.ts  the middle of a loop that counts
//   cycles.ts     the loops of threads           races.ts      where plain accesses need a switch point
//   repeaters.ts  timers, and DPCs that queue themselves
//
// All that it decides follows from the path so far, so a schedule goes the same way with real agents
// as in a simulation.
import { Hash } from "../../../client/protocol/hash.js";
import { Footprint } from "../../base/footprint.js";
import { mix } from "../../base/random.js";
import { isSystemThread } from "../../kernel/system-threads.js";
import type { Thread } from "../../kernel/thread.js";
import { ActiveCall } from "../../machine/active-call.js";
import type { Answer } from "../../machine/call.js";
import type { State } from "../../machine/state.js";
import type { AgentSide } from "../executor.js";
import type { Move, Task, Tasks } from "../tasks.js";
import { afterOther, afterOwn, cannotEnd, FREE_BUSY_TURNS, type Track, turnOf } from "./cycles.js";
import { LongLoop, type MeasuredLoops } from "./long-loop.js";
import { afterStretch, isInTurn, NO_REPEATERS, type Repeaters } from "./repeaters.js";
import { isDeferred, type Stretch } from "./stretch.js";

/** Why a move is not simply offered. */
export type Hold =
  /** It would do nothing new. */
  | "asleep"
  /** It runs the middle of a long loop, for which time has to pass. */
  | "counting"
  /** It waits for its last turn to end, unless nothing else can move. */
  | "in turn"
  /** It has had its free turns, and is offered only when nothing else can move. */
  | "endless";

/** What the rules for loops know of a schedule so far. It never changes. */
export interface LoopRecord {
  readonly tracks: readonly Track[];
  readonly repeaters: Repeaters;
}

interface Terms {
  readonly freeTurns: number;
  readonly maxSteps: number;
  readonly measured: MeasuredLoops;
}

/** It is more than the longest turn that is recognised. */
const MOST_REPEATS = 600;

const hash = new Hash();

export class HostedLoops {
  record: LoopRecord = { tracks: [], repeaters: NO_REPEATERS };
  /** Set in the middle of a move that runs a long loop. */
  longLoop: LongLoop | undefined;
  /** The stretch that is under way, and what is needed to judge it. */
  private open: Omit<Stretch, "change"> | undefined;
  private memoryBefore = 0;
  private newestStep = 0;
  private heard = 0;
  private transition: Footprint | undefined;

  constructor(
    private readonly m: State,
    private readonly tasks: Tasks,
    private readonly side: AgentSide,
    private readonly terms: Terms,
  ) {}

  /** For a search that goes back. */
  restore(record: LoopRecord): void {
    this.record = record;
    this.open = this.longLoop = undefined;
  }

  holdOf({ step, task: index }: Move): Hold | undefined {
    const { tracks, repeaters } = this.record;
    const task = this.tasks.get(index);
    if (!step) {
      const status = tracks.find((track) => track.task === task)?.status;
      return status === "awake" ? undefined : status;
    }
    const repeater = repeaters.all.find(({ handle }) => handle === step.handle);
    const { freeTurns } = this.terms;
    if (!repeater || repeater.count < freeTurns || !isDeferred(step)) return undefined;
    if (isInTurn(repeaters, repeater, task)) return "in turn";
    if (repeater.turn && repeater.change === 0) return "asleep";
    return repeater.count >= Math.max(FREE_BUSY_TURNS, freeTurns) ? "endless" : undefined;
  }

  /** Whether the move of an endless thread begins a turn. */
  beginsTurn(task: Task): boolean {
    const track = this.trackOf(task);
    return track !== undefined && track.visits.at(-1)?.place === track.place;
  }

  get hasAny(): boolean {
    return this.record.tracks.length + this.record.repeaters.all.length > 0;
  }

  /** Whether the thread has long done nothing new, as happens to loops that keep waking each other. */
  goesRound(task: Task): boolean {
    return (this.trackOf(task)?.repeats ?? 0) >= MOST_REPEATS;
  }

  cannotEnd(task: Task): boolean {
    const track = this.trackOf(task);
    return track !== undefined && cannotEnd(track);
  }

  /** The stretches that a move which is held back has last made. A change to what they read frees it. */
  lastTurnOf({ step, task }: Move): readonly Stretch[] {
    if (step) return this.record.repeaters.all.find((it) => it.handle === step.handle)?.turn ?? [];
    const track = this.trackOf(this.tasks.get(task));
    return track ? turnOf(track) : [];
  }

  /** What it adds to the identity of a state: who is held back, and not how that came about. */
  get identity(): number {
    const { tracks, repeaters } = this.record;
    let sum = 0;
    for (const { task, status } of tracks)
      if (status !== "awake") sum += mix(task.id.hash, status.length);
    for (const { handle, count, turn, change } of repeaters.all) {
      const sleeps = turn !== undefined && change === 0;
      sum += mix(Number(handle), 2 * Math.min(count, this.terms.freeTurns) + Number(sleeps));
    }
    return sum | 0;
  }

  /** Call this before a move, unless that only goes on with a device model, and before a thread's start. */
  begin(task: Task, move: Move | undefined, inRace: boolean): void {
    const { m } = this;
    const next = move && !move.step ? task.thread?.next : undefined;
    const call = next instanceof ActiveCall ? next.call.method.case : undefined;
    if (this.longLoop || !m.footprint) m.footprint = new Footprint();
    if (!this.longLoop) this.transition = m.footprint;
    const slept = move?.wait?.timeoutMs !== undefined && move.timesOut;
    this.open = { task, call, step: move?.step, slept, footprint: m.footprint };
    this.memoryBefore = this.memoryHash();
    this.newestStep = this.heard = 0;
    for (const { id } of m.steps.enabled) this.newestStep = Math.max(this.newestStep, id);
    const track = move && !move.step && !this.longLoop ? this.trackOf(task) : undefined;
    if (track?.status === "counting") this.beginLongLoop(track, inRace);
  }

  hears(answer: Answer): void {
    if (this.record.tracks.length === 0) return;
    hash.reset().addMessage(answer);
    this.heard = (this.heard + hash.low) | 0;
  }

  /**
   * Judges the stretch that has just ended. `canMove` says whether its task could go on. The result is
   * "again" if a loop has been measured, so that the schedule must make its last choice once more.
   */
  end(canMove: boolean, inRace: boolean): "again" | undefined {
    const { m, tasks, open, newestStep, record } = this;
    if (!open) return undefined;
    this.open = undefined;
    const stretch = { ...open, change: (this.memoryHash() - this.memoryBefore) | 0 };
    const { task } = stretch;
    const next = task.thread?.next;
    const segment = next instanceof ActiveCall ? next.call.request.caller?.segment : undefined;
    let { tracks } = record;
    if (tracks.length > 0 || segment?.place) {
      const own = this.trackOf(task);
      const terms = {
        heard: this.heard,
        freeTurns: this.terms.freeTurns,
        memory: this.memoryHash(),
      };
      tracks = tracks.filter((track) => track !== own).map((track) => afterOther(track, stretch));
      // A call whose answer is a move of its own leaves the thread where it was, which is no turn.
      const isAnswer = next instanceof ActiveCall && next.phase !== "start";
      if (segment?.place) {
        const place = isAnswer
          ? { ...segment, place: ~segment.place, stateHash: ~segment.stateHash }
          : segment;
        tracks = [...tracks, afterOwn(m, own, stretch, place, terms)];
      }
    }
    // Once any task has done something new, every loop deserves another look.
    const isNew = this.longLoop || !tracks.some((it) => it.task === task && it.repeats > 0);
    if (isNew && tracks.some(({ repeats }) => repeats > 0))
      tracks = tracks.map((track) => ({ ...track, repeats: 0 }));
    const repeaters = afterStretch(record.repeaters, stretch, { m, tasks, newestStep });
    if (tracks !== record.tracks || repeaters !== record.repeaters)
      this.record = { tracks, repeaters };
    return this.longLoop && this.stepLongLoop(this.longLoop, stretch, canMove, inRace);
  }

  private beginLongLoop(track: Track, inRace: boolean): void {
    const thread = track.task.thread as Thread;
    // Where there are no choices, a loop simply runs. One of a system thread may be left running.
    const loop = new LongLoop(track, inRace ? this.terms.measured : undefined, this.terms);
    const { known } = loop;
    if (known?.turns === Infinity || (!inRace && isSystemThread(track.task.threads[0] as Thread))) {
      this.change(track, { status: "endless", endlessAt: track.place });
    } else if (loop.wantedTurns === 0) {
      this.release(track);
    } else {
      this.longLoop = loop;
      // With a timer set, the sleeps in between would make it expire.
      const jumps =
        known?.end !== undefined && this.m.clock.timers.size === 0 && !this.m.clock.wasRead;
      if (jumps && this.side.skipTo?.(thread, known.end)) loop.turns = loop.wantedTurns - 1;
    }
  }

  private stepLongLoop(
    loop: LongLoop,
    { task, footprint }: Stretch,
    canMove: boolean,
    inRace: boolean,
  ): "again" | undefined {
    const track = this.trackOf(task);
    if (loop.isNovel && footprint !== this.transition) this.transition?.absorb(footprint);
    const place = track?.status === "asleep" ? 0 : (track?.visits.at(-1)?.place ?? 0);
    let result = loop.step(place, () => this.side.stateOf?.(task.thread as Thread));
    // One that waits for another task in each turn cannot be run alone.
    if (result === "goes on" && !canMove) result = loop.turns === 0 ? "endless" : "left";
    if (result === "goes on") return undefined;
    this.longLoop = undefined;
    if (inRace && !loop.known) {
      const measured = result === "endless" ? { turns: Infinity, end: undefined } : loop.measured;
      this.terms.measured.set(loop.key, loop.kind, measured);
      return "again";
    }
    if (track && result === "endless")
      this.change(track, { ...loop.track, status: "endless", endlessAt: place });
    else if (track && track.status !== "asleep")
      this.release({ ...track, period: loop.track.period });
    return undefined;
  }

  /** Lets the last turns of a long loop run in every order. */
  private release(track: Track): void {
    this.change(track, { status: "awake", grace: (this.terms.freeTurns + 2) * track.period });
  }

  private change({ task }: Track, fields: Partial<Track>): void {
    const tracks = this.record.tracks.map((it) => (it.task === task ? { ...it, ...fields } : it));
    this.record = { ...this.record, tracks };
  }

  private trackOf(task: Task): Track | undefined {
    return this.record.tracks.find((track) => track.task === task);
  }

  private memoryHash(): number {
    let sum = 0;
    for (const { pages } of this.m.memory.hosted) sum += pages.hash.low;
    return sum | 0;
  }
}
