import { Code, DmadError } from "../../client/protocol/error.js";
import { Part } from "../../gen/dma/v1/attach_pb.js";
import type { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import { NtStatus } from "../../gen/dma/v1/common_pb.js";
import { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import { EventKind } from "../../gen/dma/v1/trace_pb.js";
import { DMA_STATE } from "../base/footprint.js";
import type { Agent } from "../kernel/agent.js";
import { RoutineStep } from "../kernel/routines.js";
import { releaseAbandonedLocks } from "../kernel/spin-locks.js";
import type { Thread } from "../kernel/thread.js";
import { type Answer, type Call, failure } from "../machine/call.js";
import type { Machine } from "../machine/machine.js";
import type { Member } from "./cast.js";
import { type Held, type Move, type Strand, Strands } from "./strands.js";

export const OVER: Answer = failure(new DmadError(Code.ABORTED, "This schedule is over."));

export interface Cue {
  readonly member: Member;
  readonly part: Part;
  readonly name: string;
  readonly thread: number;
}

/** Carries out the moves of one schedule on its machine, with one thread running at a time. */
export class Stage {
  readonly strands: Strands;
  /** The thread that an agent is running now. */
  running: Strand | undefined;
  readonly cancelOutcomes = new Set<CancelReason>();
  private stepsBefore = 0;
  private ranRoutine = false;
  private readonly agents = new Map<Member, Agent>();

  constructor(
    readonly machine: Machine,
    members: readonly Member[],
    private readonly wantSources: boolean,
  ) {
    this.strands = new Strands(machine.state);
    for (const member of members)
      this.agents.set(member, machine.attach(member.hello, member.peer));
  }

  find(member: Member, id: number): Strand | undefined {
    const agent = this.agents.get(member);
    return this.strands.live.find(({ thread }) => thread?.id === id && thread.agent === agent);
  }

  begin({ member, part, name, thread: id }: Cue): void {
    const thread = (this.agents.get(member) as Agent).thread(id);
    thread.name = name;
    this.running = this.strands.start(thread);
    this.running.part = part;
    const { wantSources } = this;
    member.peer.send({
      case: "run",
      value: { $typeName: "dma.v1.Run", thread: id, part, name, wantSources },
    });
  }

  endPart(strand: Strand, error: string): void {
    const m = this.machine.state;
    const thread = strand.thread as Thread;
    this.end(strand);
    if (!error && thread.locks.length === 0) return;
    const event = m.begin(EventKind.THREAD_END, "End", thread);
    if (error) event.results = { error };
    releaseAbandonedLocks(m, thread, 0, !error);
    m.end();
  }

  make(move: Move): void {
    const { machine } = this;
    const m = machine.state;
    const strand = this.strands.get(move.strand);
    const { step, fault } = move;
    if (fault !== undefined) {
      m.footprint?.write(DMA_STATE);
      m.begin(EventKind.FAULT, FaultKind[fault], step?.actor ?? (strand.thread as Thread));
      if (step) step.strike?.(fault);
      else m.faults.failThisAllocation = true;
      m.end();
    }
    if (!step) {
      this.release(strand);
      m.faults.failThisAllocation = false;
    } else if (step.id !== 0) {
      machine.takeStep(step);
      if (step instanceof RoutineStep) this.running = this.strands.start(step.actor);
    }
  }

  /** Lets a thread go on from where it stopped. */
  release(strand: Strand): void {
    const held = strand.held as Held;
    const thread = strand.thread as Thread;
    strand.held = undefined;
    this.running = strand;
    this.ranRoutine = held.kind === "return";
    this.stepsBefore = this.machine.state.steps.lastId;
    if (held.kind === "result") {
      held.call.reply(held.answer);
    } else if (held.kind === "return") {
      if (strand.suspended.length === 0) this.end(strand);
      this.machine.returnRoutine(thread.agent, held.frame);
    } else {
      const { call } = held;
      const { method, request } = call;
      strand.suspended.push(call);
      this.machine.force(
        { method, request, reply: (answer) => this.answer(strand, call, answer) },
        thread,
      );
    }
  }

  /** Makes a held thread unwind, now that the schedule is over. */
  dismiss(strand: Strand): void {
    const { held } = strand;
    strand.held = undefined;
    if (!held) return;
    const call = held.kind === "return" ? strand.suspended.pop() : held.call;
    if (call) call.reply(OVER);
    else this.end(strand);
  }

  end(strand: Strand): void {
    this.strands.end(strand);
    if (this.running === strand) this.running = undefined;
  }

  /** Whether the move in progress let a routine run, which may then do so before the call returns. */
  private enabledRoutine(): boolean {
    const { lastId, enabled } = this.machine.state.steps;
    if (lastId === this.stepsBefore) return false;
    return [...enabled].some((step) => step.id > this.stepsBefore && step instanceof RoutineStep);
  }

  private answer(strand: Strand, call: Call, answer: Answer): void {
    strand.suspended.pop();
    if (answer.case === "cancelAdapterChannel") this.cancelOutcomes.add(answer.value.reason);
    if (strand.part === Part.SETUP && strand.suspended.length === 0) {
      for (const [member, agent] of this.agents)
        if (agent === strand.thread?.agent) member.setUpHears(answer);
    }
    const { executionRoutine, dmaCompletionRoutine } = call.request as Record<string, unknown>;
    // A request that waits can be granted by another thread before this one hears of it.
    const mayRunLater =
      (dmaCompletionRoutine ?? executionRoutine) && !this.ranRoutine && isSuccess(answer);
    if (!mayRunLater && !this.enabledRoutine()) {
      call.reply(answer);
      return;
    }
    strand.held = { kind: "result", call, answer };
    this.running = undefined;
  }
}

function isSuccess({ value }: Answer): boolean {
  return value !== undefined && "status" in value && value.status === NtStatus.SUCCESS;
}
