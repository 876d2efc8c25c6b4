// The threads of a simulation. Each is moved along an edge of the memo. Where there is none, a pure
// thread is run on the spot, and an agent's thread is asked through a `Playback`.
import { Hash } from "../../../client/protocol/hash.js";
import { PURE_ROUTINES, type PureFunction } from "../../../client/protocol/local.js";
import type { Effect } from "../../../client/protocol/memory/effect.js";
import type { Pages } from "../../../client/protocol/memory/pages.js";
import { emptySegment } from "../../../client/protocol/memory/replica.js";
import type { RoutineCall } from "../../../gen/dma/v1/attach_pb.js";
import type { Routine, Segment } from "../../../gen/dma/v1/common_pb.js";
import type { Thread } from "../../kernel/thread.js";
import type { Message } from "../../machine/effects.js";
import type { Machine } from "../../machine/machine.js";
import { admitSegment, collectAccesses, memoryOf, noteSegment } from "../../machine/segments.js";
import type { State } from "../../machine/state.js";
import { waitIn } from "../conversation.js";
import type { AgentSide, PartStart } from "../executor.js";
import { Schedule } from "../schedule.js";
import type { SearchContext } from "../search.js";
import { isAtomic, type Move } from "../tasks.js";
import { toKeep } from "./frames.js";
import { Playback, Told } from "./playback.js";
import { type PureInput, PureRunner } from "./pure-runner.js";
import { type Edge, type Frame, ThreadMemo, type ThreadState } from "./thread-memo.js";
import { ThreadTracker } from "./thread-tracker.js";
import { UnreadFields } from "./unread-fields.js";

const hash = new Hash();
const NO_SITES: ReadonlySet<number> = new Set();

export class SimulatedThreads implements AgentSide {
  readonly schedule: Schedule;
  readonly memo = new ThreadMemo();
  readonly tracker = new ThreadTracker();
  private readonly unread = new UnreadFields();
  readonly playback: Playback;
  /** The latest thing that the agents would have been told on this path. */
  told: Told | undefined;
  private readonly m: State;
  private readonly runner: PureRunner;
  private switchSites: ReadonlySet<number>;
  /** What the running thread has just heard, and its hash. */
  private heard: Message | undefined;
  private input = 0;
  private wait: Told["wait"];

  constructor(
    machine: Machine,
    context: SearchContext,
    pace: () => Promise<void>,
    private readonly onMessage: (message: Message) => void,
  ) {
    const { participants, plan, measuredLoops, switchSites } = context.conversation();
    this.m = machine.state;
    this.schedule = new Schedule(machine, participants, plan, this, measuredLoops);
    this.playback = new Playback(machine, context, this.unread);
    this.switchSites = new Set(switchSites);
    const sites = (): ReadonlySet<number> => (this.isInSetUp ? NO_SITES : this.switchSites);
    this.runner = new PureRunner(this.memo, { m: this.m, plan, switchSites: sites, pace });
  }

  addSwitchSites(sites: readonly number[]): void {
    this.switchSites = new Set([...this.switchSites, ...sites]);
    this.memo.dropHostedEdges();
  }

  /** Moves the running thread on to its next frame. False if the memo does not know what it does. */
  predict(): boolean {
    const thread = this.schedule.executor.running as Thread;
    const state = this.tracker.states.get(thread) as ThreadState;
    const edges = state.edges?.get(this.input);
    if (!edges) return false;
    for (let at = 0; at < edges.length; at++) {
      const edge = edges[at] as Edge;
      if (!this.holds(edge.effects)) continue;
      // What has matched once is likely to match again.
      if (at > 0) [edges[at - 1], edges[at]] = [edge, edges[at - 1] as Edge];
      for (const effect of edge.effects) this.pagesOf(effect)?.apply(effect);
      this.take(thread, edge);
      return true;
    }
    return false;
  }

  /** Finds out what the running thread does, and moves it on. */
  async learn(): Promise<void> {
    const { m, schedule, input } = this;
    const thread = schedule.executor.running as Thread;
    const source = this.tracker.states.get(thread) as ThreadState;
    // The set-up runs once, and a long loop does not come back to its states. An agent's check may look
    // at the variables of its scenario, so it is asked each time.
    const keep = source.isPure
      ? !this.isInSetUp && !schedule.loops.longLoop
      : schedule.phase !== "check";
    collectAccesses(m);
    const { target, notes } = await (source.isPure
      ? this.runPure(thread, source, keep)
      : this.askAgent(thread));
    const effects = m.memory.hosted.flatMap(({ pages }) => pages.log?.take() ?? []);
    const edge = { effects, notes, target };
    if (keep) this.memo.link(source, input, edge);
    this.take(thread, edge);
  }

  partBegins(thread: Thread, start: PartStart): void {
    const { participant, part, name } = start;
    this.tracker.set(thread, this.memo.agentStart(`${participant.id} ${part} ${name}`));
    this.told = new Told(this.told, start, thread);
    this.input = 0;
  }

  raceBegins(): void {
    this.told = new Told(this.told, "race begins", undefined);
  }

  moves(thread: Thread, move: Move): void {
    this.wait = move.wait && waitIn(thread, move);
  }

  hears(message: Message): void {
    const { thread } = message;
    this.onMessage(message);
    if (!thread) {
      if (!message.call && message.frame.case === "stores")
        this.told = new Told(this.told, message, undefined);
      return;
    }
    hash.reset();
    // Elsewhere an answer leads to no choice, or to a live state that keeps only what it needs.
    const isWatched = this.schedule.phase === "race" && !this.tracker.states.get(thread)?.isPure;
    if (!message.call) this.beginRoutine(thread, message.frame.value as RoutineCall);
    else if (isWatched) this.unread.addTo(hash, message.call, message.answer);
    else hash.addMessage(message.answer);
    this.input = hash.finish().key;
    this.heard = message;
    if (!this.tracker.states.get(thread)?.isPure)
      this.told = new Told(this.told, message, thread, this.wait, isWatched);
    this.wait = undefined;
  }

  ends(thread: Thread): void {
    this.tracker.ends(thread);
  }

  stateOf(thread: Thread): ThreadState | undefined {
    const state = this.tracker.states.get(thread);
    return state?.isPure ? state : undefined;
  }

  skipTo(thread: Thread, state: unknown): boolean {
    if (!this.stateOf(thread)) return false;
    this.tracker.set(thread, state as ThreadState);
    return true;
  }

  private get isInSetUp(): boolean {
    const { phase } = this.schedule;
    return phase !== "race" && phase !== "check";
  }

  /** Puts the thread in the state before the routine, and adds the routine to `hash`. */
  private beginRoutine(thread: Thread, { routine, kind }: RoutineCall): void {
    const { tracker, memo } = this;
    const outer = tracker.states.get(thread);
    const routines = thread.routines.length;
    hash.addScalar(memo.closureOf(routine as Routine));
    hash.addMessage(kind);
    if (PURE_ROUTINES.has(routine as Routine)) {
      if (outer?.isPure) hash.mix(outer.low, outer.high, hash.low, hash.high);
      tracker.push(thread, memo.pureStart(taskOf(thread)), routines);
    } else if (!outer || outer.isPure) {
      const earlier = outer ?? tracker.interrupted.get(thread.task);
      const { hash: task } = thread.task;
      tracker.push(
        thread,
        memo.agentStart(earlier ? `${task} after ${earlier.id}` : task),
        routines,
      );
    }
  }

  private runPure(
    thread: Thread,
    source: ThreadState,
    keep: boolean,
  ): Promise<Omit<Edge, "effects">> {
    const { heard } = this;
    const outer = this.tracker.outers.get(thread)?.state;
    const { routine, kind } = (heard?.call ? undefined : (heard?.frame.value as RoutineCall)) ?? {};
    const run = (routine ? PURE_ROUTINES.get(routine) : outer?.frame?.enter?.run) as PureFunction;
    const input: PureInput = heard?.call ? heard : { run, routine: kind };
    return this.runner.step({
      source,
      input,
      inputHash: this.input,
      task: taskOf(thread),
      outer,
      keep,
    });
  }

  private async askAgent(thread: Thread): Promise<Omit<Edge, "effects">> {
    const { m, memo } = this;
    const { frame, segments, history } = await this.playback.ask(this.told as Told);
    const notes: Segment[] = [];
    for (const segment of segments) {
      const { memory, bufferAccesses, tested } = segment;
      admitSegment(m, thread.agent.id, segment);
      memoryOf(m, memory)?.receive(segment);
      if (bufferAccesses.length > 0 || tested !== 0)
        notes.push({ ...emptySegment(memory), bufferAccesses, tested });
    }
    const kept = toKeep(frame);
    // A thread that has only its last return to make has no past that matters.
    const isLast = kept.returned && thread.start && thread.routines.length === 1;
    if (isLast) hash.reset().addMessage(kept.returned);
    const target = memo.addAgentState(kept, history, isLast ? hash.finish() : undefined);
    if (kept.call) memo.noteRoutines(kept.call, target.id);
    return { target, notes };
  }

  private take(thread: Thread, { effects, notes, target }: Edge): void {
    const { m, schedule, tracker } = this;
    const { executor } = schedule;
    for (const effect of effects) m.footprint?.addEffect(effect);
    for (const segment of notes) noteSegment(m, thread, segment);
    if (!target.isPure) (this.told as Told).state = target;
    const task = executor.taskOf(thread);
    if (!target.isPure || task.history.calls > 0) task.setHistory(thread, target);
    tracker.set(thread, target);
    const { call, returned, done, enter, left } = target.frame as Frame;
    if (call) {
      executor.submit(thread, call);
    } else if (returned) {
      if (tracker.outers.get(thread)?.routines === thread.routines.length) tracker.pop(thread);
      schedule.routineReturn(thread, returned);
    } else if (done) {
      schedule.done(thread, done);
    } else if (left) {
      tracker.pop(thread);
      this.told = new Told(this.told, left, thread);
      this.input = left.input;
    } else {
      tracker.push(thread, this.memo.pureStart(taskOf(thread)), 0);
      hash.reset().addScalar(enter?.key ?? target.id);
      this.input = hash.finish().key;
      this.heard = undefined;
    }
  }

  private holds(effects: readonly Effect[]): boolean {
    for (const effect of effects) if (!this.pagesOf(effect)?.holds(effect)) return false;
    return true;
  }

  private pagesOf({ memory }: Effect): Pages | undefined {
    for (const { pages } of this.m.memory.hosted) if (pages.log?.memory === memory) return pages;
    return undefined;
  }
}

/** A device model does the same in whatever task it runs. */
function taskOf(thread: Thread): number {
  return isAtomic(thread) ? 0 : thread.task.hash;
}
