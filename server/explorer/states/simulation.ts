import type { Hash } from "../../../client/protocol/hash.js";
import type { Footprint } from "../../base/footprint.js";
import type { Thread } from "../../kernel/thread.js";
import { collectAccesses } from "../../machine/segments.js";
import type { State } from "../../machine/state.js";
import type { Decision } from "../choice.js";
import type { LoopRecord } from "../hosted/index.js";
import { Observations } from "../observations.js";
import type { Outcome } from "../runner.js";
import type { Need, Schedule } from "../schedule.js";
import type { SearchContext } from "../search.js";
import type { Move, Task } from "../tasks.js";
import { StateHasher } from "./identity.js";
import { type Checkpoint, ObjectGraph } from "./object-graph.js";
import type { Told } from "./playback.js";
import { Sightings } from "./sightings.js";
import { SimulatedThreads } from "./simulated-threads.js";

/** The daemon does other work this often. */
const SLICE_MS = 15;
/** A search whose agents' threads need more than this to be remembered ends as `budget`. */
const MAX_MEMO_BYTES = 256 * 2 ** 20;

/** Thrown when a search has used up its time or its memory. */
export class Spent {}

export interface SavedState {
  readonly checkpoint: Checkpoint;
  readonly depth: number;
  readonly told: Told | undefined;
  readonly loops: LoopRecord;
  readonly sightings: Sightings;
  /** Findings cite events by their numbers. */
  readonly events: number;
}

/** What one transition of a simulation did. */
export interface Transition {
  readonly task: Task;
  readonly footprint: Footprint;
}

/** A schedule on a real machine, with `SimulatedThreads`. It can go back to a saved state. */
export class Simulation {
  readonly schedule: Schedule;
  readonly threads: SimulatedThreads;
  /** The index of each choice from the start of the race to where it stands. */
  readonly path: number[] = [];
  /** How many choices it has made, on all paths. It measures work, whatever the host is busy with. */
  moves = 0;
  /** What any path has shown. */
  seen = new Sightings();
  /** What `hash` has last given, as one number. */
  lastHash = 0;
  deadline = Number.POSITIVE_INFINITY;
  private readonly m: State;
  private readonly choices: (readonly Move[])[] = [];
  private sightings = new Sightings();
  private readonly observations = new Observations();
  /** Made after the set-up, which need not be watched. */
  private graph!: ObjectGraph;
  private hasher!: StateHasher;
  private sliceEnd = 0;
  private root!: { readonly saved: SavedState; readonly need: Need };

  constructor(private readonly context: SearchContext) {
    const machine = context.untracedMachine();
    this.m = machine.state;
    this.m.arbiter.poolIsAmple = true;
    const pace = (): Promise<void> => this.pause();
    this.threads = new SimulatedThreads(machine, context, pace, (it) => this.observations.note(it));
    this.schedule = this.threads.schedule;
  }

  /** Runs the set-up, once for the whole search. */
  async start(): Promise<void> {
    const need = await this.advance();
    this.graph = new ObjectGraph([this.m, this.schedule, this.threads.tracker]);
    this.hasher = new StateHasher(this.graph, this.threads.memo);
    this.root = { need, saved: this.save() };
  }

  /** Leaves the agents free for a real run, or for good. */
  async releaseAgents(): Promise<void> {
    await this.threads.playback.dismiss();
    this.context.listen(undefined);
  }

  close(): void {
    this.graph?.close();
  }

  /** Goes back to the end of the set-up, and drops every other saved state. */
  rewind(): Need {
    this.restore(this.root.saved);
    return this.root.need;
  }

  /** Goes on to the next choice or end. After "frame", call `learn` and then this again. */
  next(): Need {
    const { schedule, threads } = this;
    for (;;) {
      const need = schedule.next();
      if (need !== "frame" || !threads.predict()) return need;
    }
  }

  async learn(): Promise<void> {
    if (this.isSliceOver) await this.pause();
    await this.threads.learn();
  }

  /** As `next`, but it never asks for a frame. */
  async advance(): Promise<Need> {
    for (;;) {
      const need = this.next();
      if (need !== "frame") return need;
      await this.learn();
    }
  }

  /** Begins a transition. It is complete once `next` has asked for anything but a frame. */
  choose(choices: readonly Move[], index: number): Transition {
    this.moves++;
    this.choices[this.path.push(index) - 1] = choices;
    const footprint = this.schedule.choose(choices[index] as Move, true) as Footprint;
    return { task: this.schedule.current as Task, footprint };
  }

  get isSliceOver(): boolean {
    return performance.now() > this.sliceEnd;
  }

  /** Lets the daemon do other work. Throws if the search must end. */
  async pause(): Promise<void> {
    const { context, threads } = this;
    const isFull = threads.memo.agentBytes > MAX_MEMO_BYTES || context.isOutOfMemory();
    if (isFull || performance.now() > this.deadline) throw new Spent();
    await context.pause();
    if (threads.playback.givenUp) throw threads.playback.givenUp;
    this.sliceEnd = performance.now() + SLICE_MS;
  }

  /** A number for a move that is the same wherever the same thread, in the same state, makes it. */
  keyOf({ step, id, task, code }: Move): number {
    if (step) return -1 - id.hash;
    const thread = this.schedule.executor.tasks.get(task).thread as Thread;
    return 3 * (this.threads.tracker.states.get(thread)?.id ?? 0) + Math.sign(code) + 1;
  }

  save(): SavedState {
    return {
      checkpoint: this.graph.save(),
      depth: this.path.length,
      told: this.threads.told,
      loops: this.schedule.loops.record,
      sightings: this.takeSightings(),
      events: this.m.trace.length,
    };
  }

  /** Drops whatever was saved after this. */
  restore(saved: SavedState): void {
    const { m, path, schedule } = this;
    this.takeSightings();
    m.footprint = undefined;
    collectAccesses(m);
    this.graph.restore(saved.checkpoint);
    while (path.length > saved.depth) path.pop();
    this.threads.told = saved.told;
    schedule.loops.restore(saved.loops);
    this.sightings = saved.sightings;
    m.trace.length = saved.events;
    schedule.machine.takeEffects();
  }

  /** Its footprints have left the pool out, and should not have. */
  get poolWasShort(): boolean {
    const { poolIsAmple, mayRunShort } = this.m.arbiter;
    return poolIsAmple && mayRunShort;
  }

  stopAssumingAmplePool(): void {
    this.m.arbiter.poolIsAmple = false;
  }

  /**
   * For the store, with what else the caller tells states apart by. Two paths to a state may have asked
   * for different numbers of registers, and only the greater may go on to show the pool short.
   */
  hash(extra = 0): Hash {
    const { poolIsAmple, demand } = this.m.arbiter;
    const hash = this.hashContent();
    hash.mix(hash.low, hash.high, poolIsAmple ? demand : 0, extra);
    hash.add(this.schedule.loops.identity);
    this.lastHash = hash.key;
    return hash;
  }

  /** The next call of this or `hash` overwrites it. */
  hashContent(): Hash {
    return this.hasher.hashState();
  }

  /** The schedule up to where it stands. */
  outcome(pruned: boolean): Outcome {
    const { path, choices, schedule, context } = this;
    let decisions: Decision[] | undefined;
    const offered = choices.slice(0, path.length);
    const indexes = [...path];
    // The memo's frames are not those that an agent sends, so a real run must not compare them.
    const decisionAt = (index: number, depth: number): Decision => ({
      choices: (offered[depth] as Move[]).map((move) => ({ ...move, message: undefined })),
      index,
    });
    return {
      get decisions() {
        decisions ??= indexes.map(decisionAt);
        return decisions;
      },
      machine: schedule.machine,
      seen: this.takeSightings(),
      racingSites: new Set(),
      switchSites: context.assumptions.switchSites,
      failure: schedule.failure,
      pruned,
      probed: false,
    };
  }

  takeSightings(): Sightings {
    const { m } = this;
    const { cancelOutcomes } = this.observations;
    const { heldBack } = this.schedule.fairness;
    if (m.totalFindings + cancelOutcomes.size + heldBack.size === 0) return this.sightings;
    const latest = { cancelOutcomes, heldBack, findings: m.retainedFindings.splice(0) };
    const sightings = this.sightings.with(latest);
    if (sightings !== this.sightings) this.seen = this.seen.with(latest);
    this.sightings = sightings;
    m.totalFindings = 0;
    cancelOutcomes.clear();
    heldBack.clear();
    return sightings;
  }
}
