import type { Hash } from "../../../client/protocol/hash.js";
import { Part } from "../../../gen/dma/v1/attach_pb.js";
import type { Finding } from "../../../gen/dma/v1/common_pb.js";
import type { Footprint } from "../../base/footprint.js";
import type { Thread } from "../../kernel/thread.js";
import type { Message } from "../../machine/effects.js";
import type { AgentSide, PartStart } from "../executor.js";
import { findingFailure } from "../failures.js";
import { Observations } from "../observations.js";
import type { Seen } from "../results.js";
import { type Need, Schedule } from "../schedule.js";
import type { SearchContext } from "../search.js";
import type { Move, Task } from "../tasks.js";
import { StateHasher } from "./identity.js";
import { type Checkpoint, ObjectGraph } from "./object-graph.js";
import type { Edge, Frame, ThreadMemo } from "./thread-memo.js";
import { ThreadTracker } from "./thread-tracker.js";

export interface SavedState {
  readonly checkpoint: Checkpoint;
  readonly memory: number;
}

/** What one transition of a simulation did. */
export interface Transition {
  readonly task: Task;
  readonly footprint: Footprint;
  /** Those on which a thread touched its agent's memory. */
  readonly edges: readonly Edge[];
}

/** A schedule on a real machine, whose threads are played from the memo. It can go back to a saved state. */
export class Simulation implements AgentSide {
  readonly schedule: Schedule;
  private readonly warnings = new Map<string, Finding>();
  private readonly observations = new Observations();
  private readonly tracker: ThreadTracker;
  private readonly graph: ObjectGraph;
  private readonly hasher: StateHasher;
  private edges: Edge[] = [];
  private skipsPart = false;

  constructor(
    { participants, plan, untracedMachine }: SearchContext,
    memo: ThreadMemo,
    poolIsAmple: boolean,
  ) {
    const machine = untracedMachine();
    machine.state.arbiter.poolIsAmple = poolIsAmple;
    this.schedule = new Schedule(machine, participants, plan, this);
    this.tracker = new ThreadTracker(memo);
    this.graph = new ObjectGraph([machine.state, this.schedule, this.tracker]);
    this.hasher = new StateHasher(this.graph, memo);
  }

  [Symbol.dispose](): void {
    this.graph.close();
  }

  /** Goes on to the next choice or end. "frame" means that the memo does not know what a thread does. */
  next(): Need {
    const { schedule, tracker } = this;
    for (;;) {
      const need = schedule.next();
      if (need !== "frame") return need;
      const thread = schedule.executor.running as Thread;
      if (this.skipsPart) {
        this.skipsPart = false;
        schedule.executor.endPart(thread, "");
        continue;
      }
      const edge = tracker.predict(thread);
      if (!edge) return need;
      if (edge.memory) this.edges.push(edge);
      const { call, returned, done } = edge.target.frame as Frame;
      schedule.executor.taskOf(thread).setHistory(thread, edge.target);
      if (call) schedule.executor.submit(thread, call);
      else if (returned) schedule.routineReturn(thread, returned);
      else if (done) schedule.done(thread, done);
    }
  }

  /** Begins a transition. It is complete once `next` has returned. */
  choose(move: Move): Transition {
    this.edges = [];
    const footprint = this.schedule.choose(move, true) as Footprint;
    return { task: this.schedule.current as Task, footprint, edges: this.edges };
  }

  /** A number for a move that is the same wherever the same thread, in the same state, makes it. */
  keyOf({ step, id, task, code }: Move): number {
    if (step) return -1 - id.hash;
    const thread = this.schedule.executor.tasks.get(task).thread as Thread;
    return 3 * (this.tracker.states.get(thread)?.id ?? 0) + Math.sign(code) + 1;
  }

  save(): SavedState {
    return { checkpoint: this.graph.save(), memory: this.tracker.mirror.position };
  }

  /** Drops whatever was saved after this. */
  restore({ checkpoint, memory }: SavedState): void {
    this.takeFindings();
    this.graph.restore(checkpoint);
    this.tracker.mirror.rewind(memory);
    this.schedule.machine.takeEffects();
  }

  /** Its footprints have left the pool out, and should not have. */
  get poolWasShort(): boolean {
    const { poolIsAmple, mayRunShort } = this.schedule.machine.state.arbiter;
    return poolIsAmple && mayRunShort;
  }

  /**
   * For the store. Two paths to a state may have asked for different numbers of registers, and only the
   * greater may go on to show the pool short.
   */
  hash(): Hash {
    const { poolIsAmple, demand } = this.schedule.machine.state.arbiter;
    const hash = this.hashContent();
    if (poolIsAmple) hash.add(demand);
    return hash;
  }

  /** The next call of this or `hash` overwrites it. */
  hashContent(): Hash {
    const hash = this.hasher.hashState();
    const { low, high } = this.tracker.mirror;
    hash.mix(low, high, hash.low, hash.high);
    return hash;
  }

  /** What any of its transitions has shown. */
  seen(): Seen {
    this.takeFindings();
    const { cancelOutcomes } = this.observations;
    return {
      cancelOutcomes,
      heldBack: this.schedule.fairness.heldBack,
      findings: [...this.warnings.values()],
    };
  }

  private takeFindings(): void {
    const m = this.schedule.machine.state;
    if (m.totalFindings === 0) return;
    for (const finding of m.retainedFindings.splice(0)) {
      // A report shows each different warning about C code, and only counts the others.
      const key = finding.stacks.length > 0 ? findingFailure(finding).identity : finding.rule;
      if (!this.warnings.has(key)) this.warnings.set(key, finding);
    }
    m.totalFindings = 0;
  }

  partBegins(thread: Thread, start: PartStart): void {
    this.skipsPart = start.part === Part.SETUP && start.participant.leader !== undefined;
    this.tracker.partBegins(thread, start);
  }

  hears(message: Message): void {
    this.observations.note(message);
    this.tracker.hears(message);
  }

  ends(thread: Thread): void {
    this.tracker.ends(thread);
  }
}
