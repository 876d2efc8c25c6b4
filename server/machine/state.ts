import type { DmadError } from "../../client/protocol/error.js";
import { AdapterListControlSchema } from "../../gen/dma/v1/attach_pb.js";
import { type CallReference, type Finding, Severity } from "../../gen/dma/v1/common_pb.js";
import type { EventKind, RequestStatus } from "../../gen/dma/v1/trace_pb.js";
import type { Settings } from "../base/base.js";
import type { Footprint } from "../base/footprint.js";
import { Handles } from "../base/handles.js";
import type { Limits } from "../base/limits.js";
import { Queue } from "../base/queue.js";
import { type Actor, type Step, Steps } from "../base/steps.js";
import type { Adapter } from "../hal/adapter.js";
import { Arbiter } from "../hal/arbiter.js";
import { scheduleExecutionRoutine } from "../hal/execution-routine.js";
import type { Hal } from "../hal/hal.js";
import type { Device } from "../hardware/device.js";
import { Faults } from "../hardware/faults.js";
import { Memory } from "../hardware/memory.js";
import type { Agent } from "../kernel/agent.js";
import type { Gate } from "../kernel/gate.js";
import type { IoRequest } from "../kernel/io-requests.js";
import type { Name } from "../kernel/names.js";
import type { Invocation } from "../kernel/routines.js";
import type { Thread } from "../kernel/thread.js";
import { cite, type Sentence } from "../verifier/refusal.js";
import { RULES, type Rule } from "../verifier/rules.js";
import { type Recorded, Trace } from "./trace.js";
import { bulkyFields, retain } from "./trace-fields.js";

const BULKY_IN_LIST_ROUTINE = bulkyFields(AdapterListControlSchema);
/** One call can end a thousand mappings, each with something to say. */
const FINDINGS_PER_EVENT = 32;
/** An agent can leave with 200,000 requests waiting, and an event must fit a gRPC message. */
const REQUESTS_PER_EVENT = 1000;

/** All that a machine is, and the event in progress. `Machine` has the verbs. */
export class State implements Hal {
  readonly handles: Handles = new Handles(this);
  readonly steps = new Steps();
  readonly memory: Memory = new Memory(this);
  readonly arbiter: Arbiter = new Arbiter(this, scheduleExecutionRoutine);
  readonly faults: Faults;
  readonly devices = new Set<Device>();
  readonly adapters = new Set<Adapter>();
  readonly names = new Map<string, Name>();
  readonly incompleteRequests = new Set<IoRequest>();
  readonly agents = new Map<number, Agent>();
  /** Threads whose call waits at a gate. */
  readonly blocked = new Map<Thread, Gate>();
  readonly woken = new Queue<Gate>();
  readonly trace: Trace;
  readonly retainedFindings: Finding[] = [];
  lastNullAdapter: Hal["lastNullAdapter"];
  totalFindings = 0;
  firstError: Finding | undefined;
  halted: DmadError | undefined;
  footprint: Footprint | undefined;
  /** Left by TakeStep, to be taken once that call's own event has ended. */
  chosenStep: Step | undefined;
  private event!: Recorded;
  private reference: CallReference | undefined;

  constructor(
    readonly name: string,
    readonly settings: Settings,
    readonly limits: Limits,
  ) {
    this.trace = new Trace(limits.traceEvents);
    this.faults = new Faults(this);
    for (const fault of settings.faults) this.faults.inject(fault);
  }

  /** Events are atomic: each is ended before the next begins. */
  begin(kind: EventKind, name: string, actor: Actor): Recorded {
    this.reference = undefined;
    this.event = {
      sequence: this.trace.length + 1,
      kind,
      name,
      agent: actor.agentName,
      thread: actor.name,
      irql: undefined,
      source: "",
      arguments: undefined,
      results: undefined,
      requests: undefined,
      findings: undefined,
      registersInUse: 0,
    };
    return this.event;
  }

  end(): void {
    this.event.registersInUse = this.arbiter.registersInUse;
    this.trace.append(this.event);
  }

  here(): CallReference {
    const { sequence, name } = this.event;
    this.reference ??= { $typeName: "dma.v1.CallReference", sequence: BigInt(sequence), name };
    return this.reference;
  }

  report(rule: Rule, { text, related }: Sentence): void {
    const here = this.here();
    const finding: Finding = {
      $typeName: "dma.v1.Finding",
      rule,
      ...RULES[rule],
      message: `${cite(here)}: ${text}`,
      sequence: here.sequence,
      related,
    };
    this.event.findings ??= [];
    if (this.event.findings.length < FINDINGS_PER_EVENT) this.event.findings.push(finding);
    if (this.totalFindings++ < this.limits.findings) this.retainedFindings.push(finding);
    if (finding.severity === Severity.ERROR) this.firstError ??= finding;
  }

  traceRequest(status: RequestStatus): void {
    const { requests } = this.event;
    if (!requests) this.event.requests = [status];
    else if (requests.length < REQUESTS_PER_EVENT) requests.push(status);
  }

  wake(gate: Gate): void {
    if (this.blocked.size > 0) this.woken.push(gate);
  }

  enterRoutine(thread: Thread): object {
    const invocation = thread.nextRoutine as Invocation;
    thread.nextRoutine = undefined;
    thread.routines.push({ invocation, locks: thread.locks.length, raises: thread.raises.length });
    this.event.thread = thread.name;
    this.event.irql = invocation.irql;
    const kind = invocation.called();
    const { routine } = invocation.callback;
    thread.agent.port?.send({
      case: "routineCall",
      value: { $typeName: "dma.v1.RoutineCall", thread: thread.id, routine, kind },
    });
    const args = kind.value ?? {};
    return kind.case === "adapterListControl" ? retain(args, BULKY_IN_LIST_ROUTINE, false) : args;
  }
}
