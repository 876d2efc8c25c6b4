import { type DescMessage, ScalarType } from "@bufbuild/protobuf";
import type { DmadError } from "../../client/protocol/error.js";
import { type CallName, callMethods } from "../../client/protocol/methods.js";
import { shorten } from "../../client/protocol/shorten.js";
import { CallSchema, type Result } from "../../gen/dma/v1/calls_pb.js";
import type { Caller } from "../../gen/dma/v1/common_pb.js";
import { DmaOperations } from "../../gen/dma/v1/operations_pb.js";
import { inRange } from "../base/arguments.js";
import { type Limits, requireWithin } from "../base/limits.js";
import { checkSegment } from "../kernel/hosting.js";
import { HIGH_LEVEL } from "../kernel/irql.js";
import type { Operation } from "./operation.js";
import { OPERATIONS } from "./operations.js";
import { type MakeResponse, responseMaker } from "./response.js";

export interface AnyRequest {
  readonly caller?: Caller | undefined;
  readonly name?: string;
}

export type Answer = Result["response"];

type AnyOperation = Operation<AnyRequest, object>;

/** An operation, and what its descriptor says of it. */
export interface Method extends AnyOperation {
  readonly case: CallName;
  readonly name: string;
  /** Its field's number in a Call frame, which never changes. */
  readonly number: number;
  readonly input: DescMessage;
  readonly output: DescMessage;
  makeResponse: MakeResponse;
  /** Its request has a field of bytes. */
  readonly takesBytes: boolean;
  readonly isWindowsRoutine: boolean;
  /** A daemon whose memory is full still takes it. */
  readonly windsDown: boolean;
}

/** The calls that a driver needs to give back what it has: they free, synchronise or only look. */
const WINDS_DOWN =
  /^(free|put|delete|release|cancel|complete|flush|remove|leave|clear|reset|stop|acquire|tryAcquire|interlocked|listSteps|takeStep|(raise|lower)Irql|(read|write)Cell|set(Event|CancelRoutine)|get(Status|IoRequest|DeviceState))/;

export const METHODS: ReadonlyMap<string, Method> = new Map(
  [...callMethods].map(([name, descriptor]) => {
    const operation = OPERATIONS[name] as AnyOperation;
    // Every field is set, so that all methods have one shape, which is faster to read.
    const method: Method = {
      run: operation.run,
      wait: operation.wait,
      refused: operation.refused,
      allocates: operation.allocates,
      observes: operation.observes,
      hostsRoutines: operation.hostsRoutines,
      makesRoom: operation.makesRoom,
      leavesRoutine: operation.leavesRoutine,
      answerBytes: operation.answerBytes,
      longText: operation.longText,
      case: name,
      name: descriptor.name,
      number: CallSchema.field[name].number,
      input: descriptor.input,
      output: descriptor.output,
      // Made at first use: most kinds of call never occur in one process.
      makeResponse(fields) {
        method.makeResponse = responseMaker(descriptor.output);
        return method.makeResponse(fields);
      },
      takesBytes: descriptor.input.fields.some(({ scalar }) => scalar === ScalarType.BYTES),
      isWindowsRoutine: descriptor.parent.typeName === DmaOperations.typeName,
      windsDown: WINDS_DOWN.test(name),
    };
    return [name, method];
  }),
);

/** A request on its way through a machine. It is answered once, unless it is abandoned. */
export interface Call {
  readonly method: Method;
  readonly request: AnyRequest;
  /** For the scheduler, when it finds the answer among the effects. The machine never calls this. */
  reply(answer: Answer): void;
}

/** The same shape serves as a call's answer and as a frame of its own. */
export function failure({ code, message }: DmadError): Extract<Answer, { case: "error" }> {
  return { case: "error", value: { $typeName: "dma.v1.Error", code, message } };
}

/** A machine keeps and repeats an agent's message, so that is cut as soon as it arrives. */
export function shortenText({ longText }: Method, request: AnyRequest): void {
  const fields = request as Record<string, string>;
  if (longText) fields[longText] = shorten(fields[longText] ?? "");
}

/** Checks what every request may carry. */
export function checkCall(limits: Limits, { caller, name }: AnyRequest): void {
  if (name) requireWithin(limits, "nameLength", name.length);
  if (caller?.source) requireWithin(limits, "nameLength", caller.source.length);
  if (caller?.segment) checkSegment(limits, caller.segment);
  if (caller?.irql !== undefined) inRange("caller.irql", caller.irql, 0, HIGH_LEVEL);
}
