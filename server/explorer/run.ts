import type { DmadError } from "../../client/protocol/error.js";
import { type Done, Part, type RoutineReturn } from "../../gen/dma/v1/attach_pb.js";
import type { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import { FailureKind } from "../../gen/dma/v1/explorer_pb.js";
import { abridge, malformed } from "../base/arguments.js";
import { Footprint } from "../base/footprint.js";
import type { Thread } from "../kernel/thread.js";
import { type Call, checkCall, failure } from "../machine/call.js";
import type { Machine } from "../machine/machine.js";
import { traceBlocked } from "../machine/waiting.js";
import { assignThreads, type Member } from "./cast.js";
import { type Blocked, type Chooser, type Decision, Divergence } from "./choice.js";
import {
  deadlock,
  type Failure,
  failureOf,
  findingFailure,
  leftovers,
  nondeterminism,
} from "./failures.js";
import type { Plan } from "./plan.js";
import { type Cue, OVER, Stage } from "./stage.js";
import type { Move, Strand } from "./strands.js";

export interface Outcome {
  readonly machine: Machine;
  readonly decisions: readonly Decision[];
  readonly cancelOutcomes: ReadonlySet<CancelReason>;
  readonly failure: Failure | undefined;
  /** Abandoned as redundant, or another shard's. */
  readonly pruned: boolean;
}

export type Runner = (chooser: Chooser, wantSources?: boolean) => Promise<Outcome>;

/** Only the race has choices. Followers repeat a set-up after their leaders have done it. */
type Phase = "start" | "set-up" | "repeat" | "race" | "check" | "unwind" | "over";

/** One schedule. It moves only when the running thread has said what it does next. */
export class Run {
  private readonly stage: Stage;
  private phase: Phase = "start";
  private cues: Cue[] = [];
  private readonly decisions: Decision[] = [];
  private current: Strand | undefined;
  private moves = 0;
  private faults = 0;
  private failure: Failure | undefined;
  private pruned = false;

  constructor(
    readonly machine: Machine,
    private readonly members: readonly Member[],
    private readonly plan: Plan,
    private readonly chooser: Chooser,
    wantSources: boolean,
    private readonly onOutcome: (outcome: Outcome) => void,
  ) {
    for (const member of members) member.beginSchedule();
    this.stage = new Stage(machine, members, wantSources);
  }

  /** The threads that agents owe a frame for. */
  get awaited(): Thread[] {
    const { running, strands } = this.stage;
    return (this.phase === "unwind" || !running ? strands.live : [running]).flatMap(
      ({ thread }) => thread ?? [],
    );
  }

  start(): void {
    this.proceed(() => {});
  }

  call(member: Member, call: Call): void {
    const strand = this.speaker(
      member,
      call.request.caller?.thread ?? 0,
      `called ${call.method.name}`,
    );
    if (this.phase === "unwind") {
      this.countUnwinding(strand);
      call.reply(OVER);
      return;
    }
    try {
      checkCall(this.plan.limits, call.request);
    } catch (error) {
      call.reply(failure(error as DmadError));
      return;
    }
    strand.held = { kind: "call", call };
    this.stage.running = undefined;
    this.proceed(() => {
      const repeated =
        strand.part === Part.SETUP && strand.suspended.length === 0 && member.setUpCalls(call);
      if (!repeated) return;
      strand.held = { kind: "result", call, answer: repeated };
      this.stage.release(strand);
    });
  }

  routineReturn(member: Member, frame: RoutineReturn): void {
    const strand = this.speaker(member, frame.thread, "sent routine_return");
    if (strand.part !== undefined && strand.suspended.length === 0) {
      throw malformed(`${strand.thread} sent routine_return, but runs no routine.`);
    }
    strand.held = { kind: "return", frame };
    this.stage.running = undefined;
    this.proceed(() => {
      if (this.phase === "unwind") {
        this.stage.dismiss(strand);
      } else if (frame.error) {
        const name = strand.thread?.routines.at(-1)?.invocation.name;
        this.stage.release(strand);
        this.conclude(thrown(`${name}`, frame.error));
      }
    });
  }

  done(member: Member, frame: Done): void {
    const strand = this.speaker(member, frame.thread, "sent done");
    if (strand.part === undefined || strand.suspended.length > 0) {
      throw malformed(
        `${strand.thread} sent done inside a routine. A routine ends with routine_return.`,
      );
    }
    this.proceed(() => {
      if (this.phase === "unwind") return this.stage.end(strand);
      this.stage.endPart(strand, abridge(frame.error));
      if (frame.error) this.conclude(thrown(strand.name, frame.error));
      else if (strand.part === Part.SETUP) member.setUpEnds(frame);
    });
  }

  /** Ends the schedule without waiting for the agents. */
  giveUp(failure: Failure): void {
    const earlier = this.failure
      ? `\nThe schedule had already failed: ${this.failure.message}`
      : "";
    this.failure = { ...failure, message: failure.message + earlier };
    this.pruned = false;
    this.report();
  }

  private speaker(member: Member, id: number, did: string): Strand {
    const strand = this.stage.find(member, id);
    if (strand && (this.phase === "unwind" || strand === this.stage.running)) return strand;
    const who = strand?.thread ?? `Thread ${id} of ${member.name}`;
    throw malformed(
      `${who} ${did} out of turn. Under the explorer a thread makes one call at a time, and none after it ends.`,
    );
  }

  private countUnwinding(strand: Strand): void {
    if (++this.moves <= 2 * this.plan.maxSteps + 1000) return;
    throw malformed(`${strand.thread} keeps calling after ABORTED. It must let that error end it.`);
  }

  private proceed(first: () => void): void {
    try {
      first();
      while (this.phase !== "unwind" && this.phase !== "over" && this.takeTurn());
    } catch (error) {
      if (!(error instanceof Divergence)) throw error;
      this.unwind(nondeterminism(error.message));
    }
    if (this.phase === "unwind" && this.stage.strands.live.length === 0) this.report();
  }

  /** False when it has to wait for an agent. */
  private takeTurn(): boolean {
    const { stage, plan } = this;
    const m = this.machine.state;
    if (m.firstError) {
      this.conclude(findingFailure(m.firstError));
      return false;
    }
    if (m.halted) throw m.halted;
    if (stage.running) return false;
    const cue = this.cues.shift();
    if (cue) {
      stage.begin(cue);
      return false;
    }
    const racing = this.phase === "race";
    const moves = stage.strands.choices(
      this.current,
      racing && this.faults < plan.maxFaults ? plan.faults : NONE,
    );
    if (moves.length === 0) this.endPhase();
    else if (++this.moves > plan.maxSteps) this.conclude(tooLong(plan.maxSteps, this.current));
    else if (racing) this.decide(moves);
    else stage.make(this.calmest(moves));
    return true;
  }

  private decide(choices: Move[]): void {
    const { chooser, stage } = this;
    const m = this.machine.state;
    const index = chooser.choose(choices);
    if (index === undefined) {
      chooser.abandoned?.(this.blocked());
      this.pruned = true;
      this.unwind(undefined);
      return;
    }
    const move = choices[index] as Move;
    this.decisions.push({ choices, index });
    this.current = stage.strands.get(move.strand);
    if (move.fault !== undefined) this.faults++;
    const footprint = chooser.took && new Footprint();
    m.footprint = footprint;
    stage.make(move);
    m.footprint = undefined;
    if (footprint) chooser.took?.(footprint);
  }

  /** Outside the race, routines and devices finish first, as under the free scheduler. */
  private calmest(moves: Move[]): Move {
    const isBackground = ({ strand, timesOut }: Move): boolean =>
      !timesOut && this.stage.strands.get(strand).part === undefined;
    return moves.find(isBackground) ?? (moves[0] as Move);
  }

  private endPhase(): void {
    const { phase, members } = this;
    const cuesFor = (
      part: Part,
      name: string,
      thread: number,
      who: (member: Member) => unknown,
    ): Cue[] => members.filter(who).map((member) => ({ member, part, name, thread }));
    const { live } = this.stage.strands;
    // A routine that the set-up left blocked may yet be woken by a thread.
    const stuck =
      phase === "race" || phase === "check"
        ? live.length > 0
        : live.some(({ part }) => part !== undefined);
    this.current = undefined;
    if (stuck) {
      this.conclude(this.deadlock());
    } else if (phase === "start") {
      this.phase = "set-up";
      this.cues = cuesFor(Part.SETUP, "set-up", 0, ({ leader }) => !leader);
    } else if (phase === "set-up") {
      this.phase = "repeat";
      this.cues = cuesFor(Part.SETUP, "set-up", 0, ({ leader }) => leader);
    } else if (phase === "repeat") {
      this.phase = "race";
      this.cues = assignThreads(members, this.plan.limits).map(([name, member], at) => {
        return { member, part: Part.THREAD, name, thread: FIRST_THREAD + at };
      });
    } else if (phase === "race") {
      this.pruned = !this.chooser.finish(NONE);
      this.phase = "check";
      if (this.pruned) this.unwind(undefined);
      else
        this.cues = cuesFor(
          Part.CHECK,
          "check",
          1,
          ({ leader, declared }) => !leader && declared?.hasCheck,
        );
    } else {
      this.unwind(leftovers(this.machine.state));
    }
  }

  private deadlock(): Failure {
    const m = this.machine.state;
    const { strands } = this.stage;
    const waits = strands.live.map((strand) => {
      if (strand.held?.kind === "call") traceBlocked(m, strand.held.call, strand.thread as Thread);
      return { who: strand.name, what: strands.obstacle(strand)?.gate.describe() ?? "its turn" };
    });
    return deadlock(m, waits);
  }

  private blocked(): Blocked[] {
    const { strands } = this.stage;
    return strands.live.flatMap((strand): Blocked[] => {
      const wait = strands.obstacle(strand);
      return wait ? [{ strand: strand.id, guard: wait.gate.key }] : [];
    });
  }

  private conclude(failure: Failure): void {
    if (this.phase === "race") this.pruned = !this.chooser.finish(this.blocked());
    this.unwind(this.pruned ? undefined : failure);
  }

  private unwind(failure: Failure | undefined): void {
    this.failure = failure;
    this.phase = "unwind";
    for (const strand of [...this.stage.strands.live]) this.stage.dismiss(strand);
  }

  private report(): void {
    const { machine, decisions, failure, pruned } = this;
    this.phase = "over";
    this.onOutcome({
      machine,
      decisions,
      failure,
      pruned,
      cancelOutcomes: this.stage.cancelOutcomes,
    });
  }
}

const NONE: readonly never[] = [];
/** The set-up runs on thread 0 and the check on thread 1. */
const FIRST_THREAD = 2;

function thrown(who: string, error: string): Failure {
  return failureOf(FailureKind.EXCEPTION, `${who} failed: ${abridge(error)}`);
}

function tooLong(maxSteps: number, last: Strand | undefined): Failure {
  return failureOf(
    FailureKind.STEP_LIMIT,
    `The schedule had not ended after ${maxSteps} steps${last ? `; ${last.name} took the last` : ""}. ` +
      "A loop that polls can be scheduled for ever: wait on an event or a lock, or raise the step limit.",
    "",
  );
}
