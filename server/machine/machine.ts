import { Code, DmadError, messageOf } from "../../client/protocol/error.js";
import type { Hello, RoutineReturn } from "../../gen/dma/v1/attach_pb.js";
import { type Finding, IoAllocationAction } from "../../gen/dma/v1/common_pb.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { EventKind } from "../../gen/dma/v1/trace_pb.js";
import { abridge, malformed } from "../base/arguments.js";
import type { Settings } from "../base/base.js";
import { DMA_STATE } from "../base/footprint.js";
import { type Limits, limitError } from "../base/limits.js";
import type { Step } from "../base/steps.js";
import { reclaimRequests } from "../hal/reclaim.js";
import { Agent, type Port } from "../kernel/agent.js";
import { disconnectInterrupts } from "../kernel/interrupts.js";
import { type Invocation, RoutineStep } from "../kernel/routines.js";
import { releaseAbandonedLocks } from "../kernel/spin-locks.js";
import { FIRST_ROUTINE_THREAD, type Thread } from "../kernel/thread.js";
import { hex, say } from "../verifier/refusal.js";
import {
  type AnyResponse,
  type Call,
  checkCall,
  failure,
  runCall,
  success,
  waitOf,
} from "./call.js";
import { State } from "./state.js";
import type { Recorded } from "./trace.js";
import { retain } from "./trace-fields.js";
import { Waiting } from "./waiting.js";

const STEP_EVENTS: Partial<Record<StepKind, EventKind>> = {
  [StepKind.DEVICE]: EventKind.DEVICE,
  [StepKind.TIMEOUT]: EventKind.TIMEOUT,
};

/**
 * One emulated computer: a synchronous, deterministic state machine with no I/O, timers or
 * promises. Calls enable steps; it never takes one by itself. Its methods do not throw for
 * anything that an agent sends, and a bug of ours halts this machine alone.
 */
export class Machine {
  readonly state: State;
  /** Stands for unary callers that name no agent. */
  readonly unary: Agent;
  onBug: ((error: unknown) => void) | undefined;
  private readonly waiting: Waiting;
  /** Calls that wait for the synchronous routine that they started. */
  private readonly suspended = new Map<Invocation, { call: Call; response: AnyResponse }>();
  private lastAgent = 0;

  constructor(name: string, settings: Settings, limits: Limits) {
    this.state = new State(name, settings, limits);
    this.unary = new Agent(0, "", limits, undefined, false);
    this.waiting = new Waiting(this.state, (call, thread) => this.execute(call, thread));
  }

  attach({ name, reportDroppedRoutines }: Hello, port: Port): Agent {
    const m = this.state;
    const id = ++this.lastAgent;
    // Traces tell agents apart by name.
    const taken = [...m.agents.values()].some((other) => other.name === name);
    const agent = new Agent(
      id,
      name && !taken ? name : `${name || "agent"} ${id}`,
      m.limits,
      port,
      reportDroppedRoutines,
    );
    m.agents.set(id, agent);
    m.begin(EventKind.AGENT, "Attached", { name: "", agentName: agent.name });
    m.end();
    return agent;
  }

  detach(agent: Agent, saidGoodbye: boolean): void {
    const m = this.state;
    agent.gone = true;
    m.agents.delete(agent.id);
    const left = new DmadError(
      Code.ABORTED,
      `Agent ${agent.name} left while this call was waiting.`,
    );
    this.reject(left, agent);
    if (m.halted) return;
    this.guarded(() => {
      m.begin(EventKind.AGENT, saidGoodbye ? "Goodbye" : "Lost", {
        name: "",
        agentName: agent.name,
      });
      reclaimRequests(m, agent, saidGoodbye);
      disconnectInterrupts(m, agent);
      for (const thread of agent.threads.values()) releaseAbandonedLocks(m, thread, 0, false);
      for (const step of m.steps.enabled) {
        if (step instanceof RoutineStep && step.actor.agent === agent) step.withdraw();
      }
      m.end();
    });
  }

  submit(agent: Agent, call: Call): void {
    let thread: Thread;
    try {
      checkCall(this.state.limits, call.request);
      thread = agent.thread(call.request.caller?.thread ?? 0);
    } catch (error) {
      call.reply(failure(error as DmadError));
      return;
    }
    if (thread.held) this.waiting.defer(thread, { call, run: () => this.start(call, thread) });
    else this.guarded(() => this.start(call, thread), call);
  }

  abandon(call: Call): void {
    this.guarded(() => this.waiting.abandon(call));
  }

  /** Only the agent that was sent a routine can return it. */
  returnRoutine(agent: Agent, frame: RoutineReturn): void {
    const thread = agent.threads.get(frame.thread);
    const refuse = (error: DmadError): void => agent.port?.send(failure(error));
    const run = (): void => {
      if (thread?.routines.length) this.leaveRoutine(thread, frame);
      else
        refuse(
          malformed(
            `routine_return for thread ${frame.thread}, which runs no routine of this agent.`,
          ),
        );
    };
    if (!thread?.held) this.guarded(run);
    else if (!this.waiting.defer(thread, { call: undefined, run })) {
      refuse(limitError(this.state.limits, "callsInFlight"));
    }
  }

  get hasFramesToRun(): boolean {
    return this.waiting.hasFramesToRun;
  }

  /** Runs more of the frames that a blocked call held up. */
  carryOn(): void {
    this.guarded(() => {});
  }

  takeStep(step: Step): void {
    this.guarded(() => this.take(step));
  }

  /** Runs a call at once, even if its gate is closed: for the explorer, which does its own waiting. */
  force(call: Call, thread: Thread): void {
    this.guarded(() => this.execute(call, thread), call);
  }

  /** Fails the calls that wait, and all that come later. Status and trace stay readable. */
  halt(error: DmadError): void {
    const m = this.state;
    m.halted ??= error;
    for (const step of m.steps.enabled) m.steps.disable(step);
    this.waiting.rejectAll(error, () => true);
  }

  /** Fails what waits on behalf of one agent or, for a machine that is deleted, of all. */
  reject(error: DmadError, agent?: Agent): void {
    this.waiting.rejectAll(error, (thread) => !agent || thread.agent === agent);
    for (const [invocation, { call }] of this.suspended) {
      if (agent && invocation.callback.agent !== agent) continue;
      this.suspended.delete(invocation);
      call.reply(failure(error));
    }
  }

  private guarded(work: () => void, call?: Call): void {
    try {
      work();
      this.waiting.resume();
    } catch (bug) {
      const error = new DmadError(
        Code.INTERNAL,
        `A bug in dmad halted machine "${this.state.name}": ${messageOf(bug)}`,
      );
      this.halt(error);
      call?.reply(failure(error));
      this.onBug?.(bug);
    }
  }

  private start(call: Call, thread: Thread): void {
    const wait = this.state.halted ? undefined : waitOf(this.state, call, thread);
    if (wait && !wait.gate.isOpen()) this.waiting.park(call, thread, wait);
    else this.execute(call, thread);
  }

  private execute(call: Call, thread: Thread): void {
    const m = this.state;
    const { method, request } = call;
    if (method.observes || m.halted) {
      const outcome = method.observes ? runCall(m, call, thread) : (m.halted as DmadError);
      call.reply(outcome instanceof DmadError ? failure(outcome) : success(call, outcome));
      return;
    }
    thread.statedIrql = request.caller?.irql;
    const event = m.begin(EventKind.CALL, method.name, thread);
    event.irql = thread.irql;
    event.source = request.caller?.source ?? "";
    event.arguments = retain(request, method.bulkyArguments, false);
    const response = runCall(m, call, thread);
    thread.statedIrql = undefined;

    if (response instanceof DmadError) {
      event.results = { error: response.message };
      m.end();
      call.reply(failure(response));
    } else if (thread.nextRoutine) {
      m.end();
      addFindings(response, event);
      this.suspended.set(thread.nextRoutine, { call, response });
      m.begin(EventKind.ROUTINE_CALL, thread.nextRoutine.name, thread).arguments =
        m.enterRoutine(thread);
      m.end();
    } else {
      event.results = retain(response, method.bulkyResults, true);
      m.end();
      addFindings(response, event);
      const step = m.chosenStep;
      m.chosenStep = undefined;
      if (step) addFindings(response, this.take(step));
      call.reply(success(call, response));
    }
    this.checkBugCheck();
  }

  private take(step: Step): Recorded {
    const m = this.state;
    m.steps.disable(step);
    m.footprint?.write(DMA_STATE);
    const event = m.begin(STEP_EVENTS[step.kind] ?? EventKind.ROUTINE_CALL, step.name, step.actor);
    event.arguments = step.take();
    m.end();
    if (event.findings) for (const agent of m.agents.values()) sendFindings(agent, event.findings);
    this.checkBugCheck();
    return event;
  }

  private leaveRoutine(thread: Thread, { action, error }: RoutineReturn): void {
    const m = this.state;
    const activation = thread.routines.pop();
    if (!activation) return;
    const { invocation } = activation;
    const caller = this.suspended.get(invocation);
    if (caller) this.suspended.delete(invocation);
    else if (thread.id >= FIRST_ROUTINE_THREAD) thread.agent.endRoutineThread(thread);
    if (m.halted) {
      caller?.call.reply(failure(m.halted));
      return;
    }

    const event = m.begin(EventKind.ROUTINE_RETURN, invocation.name, thread);
    if (error) m.report("routine-failed", say`${abridge(error)}`);
    else if (action) event.results = { action: IoAllocationAction[action] ?? action };
    releaseAbandonedLocks(m, thread, activation.locks, !error);
    if (thread.raises.splice(activation.raises).length > 0 && !error) {
      m.report("bad-irql-change", say`the routine returned without undoing its RaiseIrql.`);
    }
    if (invocation.returned) m.footprint?.write(DMA_STATE);
    invocation.returned?.(error ? undefined : action);
    m.end();

    if (caller) {
      const { call, response } = caller;
      addFindings(response, event);
      m.begin(EventKind.RETURN, call.method.name, thread).results = retain(
        response,
        call.method.bulkyResults,
        true,
      );
      m.end();
      call.reply(success(call, response));
    } else if (event.findings && !error) {
      sendFindings(thread.agent, event.findings);
    }
    this.checkBugCheck();
  }

  private checkBugCheck(): void {
    const { settings, firstError, halted } = this.state;
    if (!firstError || !settings.haltOnError || halted) return;
    const { subcode, rule, message } = firstError;
    const cause = subcode === undefined ? rule : `bug check 0xE6, subcode ${hex(subcode)}`;
    this.halt(new DmadError(Code.FAILED_PRECONDITION, `The machine halted (${cause}). ${message}`));
  }
}

function addFindings(response: AnyResponse, { findings }: Recorded): void {
  if (findings) response.findings.push(...findings);
}

function sendFindings(agent: Agent, findings: readonly Finding[]): void {
  for (const value of findings) agent.port?.send({ case: "finding", value });
}
