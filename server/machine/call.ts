import { create, type DescMessage } from "@bufbuild/protobuf";
import { Code, DmadError } from "../../client/protocol/error.js";
import { type CallName, callMethods } from "../../client/protocol/methods.js";
import type { Result } from "../../gen/dma/v1/calls_pb.js";
import type { Caller, Finding } from "../../gen/dma/v1/common_pb.js";
import { DmaOperations } from "../../gen/dma/v1/operations_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import { DMA_STATE } from "../base/footprint.js";
import { type Limits, requireWithin } from "../base/limits.js";
import type { Wait } from "../kernel/gate.js";
import { HIGH_LEVEL } from "../kernel/irql.js";
import type { Thread } from "../kernel/thread.js";
import { Refusal } from "../verifier/refusal.js";
import type { Operation } from "./operation.js";
import { OPERATIONS } from "./operations.js";
import type { State } from "./state.js";
import { bulkyFields } from "./trace-fields.js";

export interface AnyRequest {
  readonly caller?: Caller | undefined;
  readonly name?: string;
}

export interface AnyResponse {
  findings: Finding[];
}

export type Answer = Result["response"];

/** An operation, and what its descriptor says of it. */
export interface Method extends Required<Omit<Operation<AnyRequest, object>, "wait">> {
  readonly wait: Operation<AnyRequest, object>["wait"];
  readonly case: CallName;
  readonly name: string;
  readonly output: DescMessage;
  readonly isWindowsRoutine: boolean;
  readonly bulkyArguments: string[];
  readonly bulkyResults: string[];
}

export const METHODS: ReadonlyMap<string, Method> = new Map(
  [...callMethods].map(([name, descriptor]) => {
    const operation = OPERATIONS[name] as Operation<AnyRequest, object>;
    const method: Method = {
      run: operation.run,
      wait: operation.wait,
      dma: operation.dma ?? "writes",
      refused: operation.refused ?? {},
      allocates: operation.allocates ?? false,
      observes: operation.observes ?? false,
      case: name,
      name: descriptor.name,
      output: descriptor.output,
      isWindowsRoutine: descriptor.parent.typeName === DmaOperations.typeName,
      bulkyArguments: bulkyFields(descriptor.input),
      bulkyResults: bulkyFields(descriptor.output),
    };
    return [name, method];
  }),
);

/** A request on its way through a machine. `reply` is called once, unless the call is abandoned. */
export interface Call {
  readonly method: Method;
  readonly request: AnyRequest;
  reply(answer: Answer): void;
}

/** The same shape serves as a call's answer and as a frame of its own. */
export function failure({ code, message }: DmadError): Extract<Answer, { case: "error" }> {
  return { case: "error", value: { $typeName: "dma.v1.Error", code, message } };
}

export function success({ method }: Call, response: AnyResponse): Answer {
  return { case: method.case, value: response } as Answer;
}

/** Checks what every request may carry. */
export function checkCall(limits: Limits, { caller, name }: AnyRequest): void {
  if (name) requireWithin(limits, "nameLength", name.length);
  if (caller?.source) requireWithin(limits, "nameLength", caller.source.length);
  if (caller?.irql !== undefined) inRange("caller.irql", caller.irql, 0, HIGH_LEVEL);
}

/** The gate of a blocking call. One that cannot be found is left for the call itself to report. */
export function waitOf(m: State, { method, request }: Call, thread: Thread): Wait | undefined {
  if (!method.wait) return undefined;
  thread.statedIrql = request.caller?.irql;
  try {
    return method.wait(m, request, thread);
  } catch (error) {
    if (error instanceof DmadError) return undefined;
    throw error;
  } finally {
    thread.statedIrql = undefined;
  }
}

/** Runs the operation inside an event that the caller has begun. */
export function runCall(
  m: State,
  { method, request }: Call,
  thread: Thread,
): AnyResponse | DmadError {
  if (method.dma === "writes") m.footprint?.write(DMA_STATE);
  else if (method.dma === "reads") m.footprint?.read(DMA_STATE);
  let fields: object | undefined;
  try {
    fields = method.run(m, request, thread);
    // Registers or bounce addresses may have come back without a release.
    if (method.dma === "writes" && m.arbiter.waiters > 0) m.arbiter.serve();
  } catch (error) {
    if (error instanceof DmadError && error.code !== Code.INTERNAL) return error;
    if (!(error instanceof Refusal)) throw error;
    if (error.rule === "invalid-handle" && !method.isWindowsRoutine) {
      return malformed(`${method.name}: ${error.sentence.text}`);
    }
    m.report(error.rule, error.sentence);
    fields = { ...method.refused, status: error.status };
  }
  return create(method.output, fields as never) as unknown as AnyResponse;
}
