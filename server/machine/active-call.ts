import { edit } from "../../client/protocol/edits.js";
import { Code, DmadError } from "../../client/protocol/error.js";
import type { RequestOf } from "../../client/protocol/methods.js";
import { type Finding, NtStatus } from "../../gen/dma/v1/common_pb.js";
import type { PendingAccess } from "../../gen/dma/v1/hosting_pb.js";
import { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import { EventKind } from "../../gen/dma/v1/trace_pb.js";
import { malformed } from "../base/arguments.js";
import { Scheduling } from "../base/base.js";
import type { Interval } from "../kernel/clock.js";
import { blocks, type Wait } from "../kernel/gate.js";
import { RoutineStep } from "../kernel/routines.js";
import type { Continuation, Thread, Variant } from "../kernel/thread.js";
import { Refusal } from "../verifier/refusal.js";
import { type Answer, type Call, failure } from "./call.js";
import { cutListsToFit } from "./fit.js";
import type { State } from "./state.js";
import { locate, type Recorded } from "./trace.js";

/**
 * A call, from its frame to its answer. It takes up to three moves:
 * - "start": its operation runs, as one event.
 * - "finish": only if the operation pushed continuations. It comes at once after the last of them.
 * - "answer": only under the explorer, if a routine can now run before the caller hears of it.
 */
export class ActiveCall implements Continuation {
  phase: "start" | "finish" | "answer" = "start";
  /** Its timeout, which has been running since the call arrived. */
  private interval: Interval | undefined;
  /** Until it finishes: the fields of its response, which a continuation may yet fill in. */
  private fields: object | undefined;
  private findings: readonly Finding[] | undefined;
  private event: Recorded | undefined;
  private answer: Answer | undefined;

  constructor(readonly call: Call) {}

  get name(): string {
    const { name } = this.call.method;
    return this.phase === "start" ? name : `the result of ${name}`;
  }

  get immediate(): boolean {
    return this.phase === "finish";
  }

  get statedIrql(): number | undefined {
    return this.phase === "start" ? this.call.request.caller?.irql : undefined;
  }

  get pendingAccess(): PendingAccess | undefined {
    const { method, request } = this.call;
    return method.case === "switchPoint" ? (request as RequestOf<"switchPoint">).access : undefined;
  }

  /** It has become its thread's next continuation. */
  arrive(m: State, thread: Thread): void {
    const wait = this.wait(m, thread);
    if (!wait?.timeoutMs) return;
    const interval = m.clock.begin(wait.timeoutMs);
    edit(this).interval = wait.stall ? { ...interval, timers: [] } : interval;
  }

  /** A device model is refused where another caller would wait. */
  wait(m: State, thread: Thread): Wait | undefined {
    return thread.isAtomic ? undefined : this.waitOfOperation(m, thread);
  }

  /** What cannot be looked up is left for the operation itself to report. */
  private waitOfOperation(m: State, thread: Thread): Wait | undefined {
    const { method, request } = this.call;
    if (!method.wait || this.phase !== "start") return undefined;
    try {
      return method.wait(m, request, thread);
    } catch (error) {
      if (error instanceof DmadError) return undefined;
      throw error;
    }
  }

  run(m: State, thread: Thread, variant: Variant): void {
    if (this.phase === "start") this.start(m, thread, variant);
    else if (this.phase === "finish") this.finish(m, thread);
    else m.answer(this.call, this.answer as Answer, thread);
  }

  /** For findings of later events that its caller should hear of. */
  addFindings(findings: readonly Finding[] | undefined): void {
    if (findings) edit(this).findings = [...(this.findings ?? []), ...findings];
  }

  /** For a continuation that changes no result: they go in the call's own event, and no return follows. */
  recordResultsEarly(m: State, thread: Thread): void {
    const { value } = success(this.call, this.fields, undefined);
    m.recordReturn(this.event as Recorded, thread, value as object);
    this.event = undefined;
  }

  /** For a continuation of its operation: the call ends with this error after all. */
  fail(error: DmadError): void {
    edit(this).answer = failure(error);
  }

  private start(m: State, thread: Thread, { fault }: Variant): void {
    const { call, interval } = this;
    const { method, request } = call;
    if (method.observes) {
      m.answer(call, observe(m, call, thread), thread);
      return;
    }
    // The operation reads its IRQL from the top of the stack, and may push more on top of that.
    const depth = edit(thread.stack).push(this);
    const wait = interval && this.wait(m, thread);
    if (wait && blocks(wait)) m.clock.end(interval);
    const event = m.begin(EventKind.CALL, method.name, thread, {
      failsAllocation: fault === FaultKind.FAIL_ALLOCATION,
      inlineHost: method.hostsRoutines ? thread : undefined,
    });
    event.irql = thread.irql;
    locate(event, request.caller);
    event.arguments = request;
    const outcome = this.operate(m, thread);
    const invocation = thread.start?.invocation;
    if (event.findings && invocation?.divertFindings) invocation.divertFindings(event.findings);
    else this.addFindings(event.findings);
    if (outcome instanceof DmadError) {
      event.results = { error: outcome.message };
      m.end();
      edit(thread.stack).pop();
      m.answer(call, failure(outcome), thread);
    } else if (thread.stack.length > depth) {
      m.end();
      edit(this).phase = "finish";
      edit(this).fields = outcome;
      this.event = event;
    } else {
      const answer = success(this.call, outcome, this.findings);
      event.results = answer.value;
      m.end();
      edit(thread.stack).pop();
      // A request that waits can be granted by another thread before this one hears of it.
      this.deliver(m, thread, answer, isSuccess(answer) && method.leavesRoutine?.(request));
    }
  }

  /** Gives the fields of its response, or its error. */
  private operate(m: State, thread: Thread): DmadError | object | undefined {
    const { method, request } = this.call;
    const wait = thread.isAtomic && this.waitOfOperation(m, thread);
    if (wait && blocks(wait))
      return malformed(
        `${method.name} would wait, and a device model cannot. Use QueueDeviceWork.`,
      );
    try {
      const fields = method.run(m, request, thread);
      if (method.makesRoom) m.arbiter.retry();
      return fields;
    } catch (error) {
      if (error instanceof DmadError && error.code !== Code.INTERNAL) return error;
      if (!(error instanceof Refusal)) throw error;
      if (error.rule === "invalid-handle" && !method.isWindowsRoutine) {
        return malformed(`${method.name}: ${error.sentence.text}`);
      }
      m.report(error.rule, error.sentence);
      return { ...method.refused, status: error.status };
    }
  }

  private finish(m: State, thread: Thread): void {
    const answer = this.answer ?? success(this.call, this.fields, this.findings);
    const results = answer.case === "error" ? { error: answer.value.message } : answer.value;
    if (this.event) m.recordReturn(this.event, thread, results as object);
    this.deliver(m, thread, answer, false);
  }

  private deliver(m: State, thread: Thread, answer: Answer, leftRoutine?: boolean): void {
    const explored = m.scheduling !== Scheduling.EAGER && !thread.isAtomic;
    if (explored && (leftRoutine || m.effects.steps.some(startsRoutine))) {
      edit(this).phase = "answer";
      edit(this).answer = answer;
      edit(thread.stack).push(this);
    } else {
      m.answer(this.call, answer, thread);
    }
  }
}

/** Answers a call that only looks at the machine. That is no event, so it can come at any moment. */
export function observe(m: State, call: Call, thread: Thread): Answer {
  return success(call, call.method.run(m, call.request, thread), undefined);
}

function success(
  { method }: Call,
  fields: object | undefined,
  findings: readonly Finding[] | undefined,
): Answer {
  const response = method.makeResponse(fields);
  if (findings) edit(response.findings).push(...findings);
  if (findings || method.observes) cutListsToFit(method.output, response);
  return { case: method.case, value: response } as Answer;
}

/** The call that a thread is in the middle of, if the routine that it runs now has made one. */
export function openCall({ stack, routines }: Thread): ActiveCall | undefined {
  const call = stack[routines.at(-1)?.depth ?? 0];
  return call instanceof ActiveCall ? call : undefined;
}

function startsRoutine(step: object): boolean {
  return step instanceof RoutineStep && step.id !== 0 && !step.invocation.atomic;
}

function isSuccess({ value }: Answer): boolean {
  return value !== undefined && "status" in value && value.status === NtStatus.SUCCESS;
}
