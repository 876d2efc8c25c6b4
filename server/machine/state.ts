import { edit } from "../../client/protocol/edits.js";
import type { DmadError } from "../../client/protocol/error.js";
import type { DaemonFrame } from "../../gen/dma/v1/attach_pb.js";
import {
  type CallReference,
  type Finding,
  type Output,
  Severity,
} from "../../gen/dma/v1/common_pb.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { EventKind, type RequestStatus } from "../../gen/dma/v1/trace_pb.js";
import { Scheduling, type Settings } from "../base/base.js";
import type { Footprint } from "../base/footprint.js";
import { Handles } from "../base/handles.js";
import type { Limits } from "../base/limits.js";
import { type Actor, type Step, Steps } from "../base/steps.js";
import { TaskId } from "../base/task-id.js";
import type { Adapter } from "../hal/adapter.js";
import { Arbiter } from "../hal/arbiter.js";
import { scheduleExecutionRoutine } from "../hal/execution-routine.js";
import type { Hal } from "../hal/hal.js";
import type { Device } from "../hardware/device.js";
import { Faults } from "../hardware/faults.js";
import { Memory } from "../hardware/memory.js";
import type { Agent } from "../kernel/agent.js";
import { CancelLock } from "../kernel/cancel-lock.js";
import { Clock } from "../kernel/clock.js";
import type { DpcRun } from "../kernel/dpcs.js";
import type { Gate } from "../kernel/gate.js";
import type { IoRequest } from "../kernel/io-requests.js";
import type { Name } from "../kernel/names.js";
import type { Invocation } from "../kernel/routines.js";
import type { Thread } from "../kernel/thread.js";
import { cite, type Sentence } from "../verifier/refusal.js";
import { RULES, type Rule } from "../verifier/rules.js";
import type { Answer, Call } from "./call.js";
import { Effects } from "./effects.js";
import { type Recorded, Trace } from "./trace.js";
import { retain } from "./trace-fields.js";
import { Waiting } from "./waiting.js";

/** One call can end a thousand mappings, each with something to say. */
const FINDINGS_PER_EVENT = 32;
/** An agent can leave with 200,000 requests waiting, and an event must fit a gRPC message. */
const REQUESTS_PER_EVENT = 1000;

const STEP_EVENTS: Partial<Record<StepKind, EventKind>> = {
  [StepKind.DEVICE]: EventKind.DEVICE,
  [StepKind.TIMEOUT]: EventKind.TIMEOUT,
  [StepKind.TIMER]: EventKind.TIMER,
};

/** What an event is given besides its actor. The layers below read these while it lasts. */
interface EventInputs {
  readonly failsAllocation?: boolean;
  readonly inlineHost?: Thread | undefined;
}

type FindingKind = Pick<Finding, "rule" | "severity" | "subcode" | "stacks">;

const NO_INPUTS: EventInputs = {};

/** All that a machine is, and the event in progress. `Machine` has the verbs. */
export class State implements Hal {
  effects = new Effects();
  readonly handles: Handles = new Handles(this);
  readonly steps: Steps = new Steps(this);
  readonly memory: Memory = new Memory(this);
  readonly arbiter: Arbiter = new Arbiter(this, scheduleExecutionRoutine);
  readonly faults: Faults;
  readonly devices = new Set<Device>();
  readonly adapters = new Set<Adapter>();
  readonly names = new Map<string, Name>();
  readonly incompleteRequests = new Set<IoRequest>();
  readonly cancelLock = new CancelLock();
  readonly clock: Clock = new Clock(this);
  readonly dpcRuns = new Set<DpcRun>();
  readonly agents = new Map<number, Agent>();
  readonly waiting: Waiting = new Waiting(this);
  readonly trace: Trace;
  readonly retainedFindings: Finding[] = [];
  lastNullAdapter: Hal["lastNullAdapter"];
  totalFindings = 0;
  firstError: Finding | undefined;
  halted: DmadError | undefined;
  footprint: Footprint | undefined;

  // The event in progress. `begin` sets all of these.
  task = TaskId.SHARED;
  failsAllocation = false;
  inlineHost: Thread | undefined;
  private event!: Recorded;
  private reference: CallReference | undefined;

  constructor(
    readonly name: string,
    readonly settings: Settings,
    readonly limits: Limits,
    readonly scheduling: Scheduling,
  ) {
    this.trace = new Trace(limits.traceEvents);
    this.faults = new Faults(this);
    for (const fault of settings.faults) this.faults.inject(fault);
  }

  /** Events are atomic: each is ended before the next begins. */
  begin(kind: EventKind, name: string, actor: Actor, inputs = NO_INPUTS): Recorded {
    this.task = actor.task;
    this.failsAllocation = inputs.failsAllocation ?? false;
    this.inlineHost = inputs.inlineHost;
    this.reference = undefined;
    this.event = {
      sequence: this.trace.length + 1,
      kind,
      name,
      agent: actor.agentName,
      thread: actor.name,
      irql: undefined,
      source: "",
      inside: undefined,
      stack: undefined,
      arguments: undefined,
      results: undefined,
      requests: undefined,
      findings: undefined,
      registersInUse: 0,
    };
    return this.event;
  }

  end(): void {
    const { event } = this;
    event.arguments = this.retain(event.arguments, false);
    event.results = this.retain(event.results, true);
    event.registersInUse = this.arbiter.registersInUse;
    this.trace.append(event);
  }

  /** A call that nothing has come in the middle of keeps its results in its own event. */
  recordReturn(call: Recorded, thread: Thread, results: object): void {
    if (call === this.event) {
      call.results = this.retain(results, true);
      return;
    }
    this.begin(EventKind.RETURN, call.name, thread).results = results;
    this.end();
  }

  /** The explorer keeps each message of a schedule anyway, and soon drops the machine. */
  private retain(message: object | undefined, showDefaults: boolean): object | undefined {
    return this.scheduling === Scheduling.EAGER ? retain(message, showDefaults) : message;
  }

  here(): CallReference {
    const { sequence, name } = this.event;
    this.reference ??= { $typeName: "dma.v1.CallReference", sequence: BigInt(sequence), name };
    return this.reference;
  }

  report(rule: Rule, sentence: Sentence): void {
    this.raise({ rule, ...RULES[rule], stacks: [] }, sentence);
  }

  reportForAgent(kind: FindingKind, text: string): void {
    this.raise(kind, { text, related: [] });
  }

  /** Records what a thread has printed since its last frame. */
  print(thread: Thread, lines: readonly Output[]): void {
    for (const { text, source } of lines) {
      const event = this.begin(EventKind.OUTPUT, "Output", thread);
      event.arguments = { text };
      event.source = source;
      this.end();
    }
  }

  private raise(kind: FindingKind, { text, related }: Sentence): void {
    const here = this.here();
    // A hosted driver's finding is about its own code, and not about the call that brought it.
    const name = kind.stacks.length > 0 ? kind.stacks[0]?.frames[0]?.function : undefined;
    const finding: Finding = {
      $typeName: "dma.v1.Finding",
      ...kind,
      message: `${cite(name ? { ...here, name } : here)}: ${text}`,
      sequence: here.sequence,
      related,
    };
    this.event.findings ??= [];
    if (this.event.findings.length < FINDINGS_PER_EVENT) this.event.findings.push(finding);
    if (this.totalFindings++ < this.limits.findings) this.retainedFindings.push(finding);
    if (finding.severity === Severity.ERROR) edit(this).firstError ??= finding;
  }

  traceRequest(status: RequestStatus): void {
    const { requests } = this.event;
    if (!requests) this.event.requests = [status];
    else if (requests.length < REQUESTS_PER_EVENT) requests.push(status);
  }

  send(agent: Agent, frame: DaemonFrame["frame"], thread?: Thread): void {
    this.effects.messages.push({ call: undefined, agent, frame, thread });
  }

  sendFindings(agent: Agent, findings: readonly Finding[]): void {
    for (const value of findings) this.send(agent, { case: "finding", value });
  }

  broadcastFindings(findings: readonly Finding[]): void {
    for (const agent of this.agents.values()) this.sendFindings(agent, findings);
  }

  answer(call: Call, answer: Answer, thread: Thread | undefined): void {
    this.effects.messages.push({ call, answer, thread });
  }

  wake(gate: Gate): void {
    if (this.waiting.has(gate)) this.effects.opened.push(gate);
  }

  takeStep(step: Step): readonly Finding[] {
    step.takeEarlierSteps?.();
    this.steps.disable(step);
    const event = this.begin(
      STEP_EVENTS[step.kind] ?? EventKind.ROUTINE_CALL,
      step.name,
      step.actor,
    );
    event.arguments = step.take();
    this.end();
    const { findings = [] } = event;
    if (findings.length > 0) this.broadcastFindings(findings);
    return findings;
  }

  enterRoutine(thread: Thread, invocation: Invocation): object {
    const { event } = this;
    const { irql, callback } = invocation;
    // A cancel routine's thread is given the cancel lock before it begins, and must release it.
    const isFirst = thread.start?.invocation === invocation;
    edit(thread.routines).push({
      invocation,
      irql,
      depth: thread.stack.length,
      locks: isFirst ? 0 : thread.locks.length,
      mutexes: thread.mutexes.length,
      raises: thread.raises.length,
    });
    event.thread = thread.name;
    event.irql = irql;
    if (isFirst && thread.host) event.results = { inside: thread.host.name };
    const kind = invocation.called(thread);
    const value = {
      $typeName: "dma.v1.RoutineCall",
      thread: thread.id,
      routine: callback.routine,
      kind,
      task: thread.task.hash,
    } as const;
    this.send(thread.agent, { case: "routineCall", value }, thread);
    return kind.value ?? {};
  }

  callRoutine(thread: Thread, invocation: Invocation): void {
    const event = this.begin(EventKind.ROUTINE_CALL, invocation.name, thread);
    event.arguments = this.enterRoutine(thread, invocation);
    this.end();
  }
}
