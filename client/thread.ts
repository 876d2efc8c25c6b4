import type { DescMethod } from "@bufbuild/protobuf";
import type {
  AdapterControl,
  AdapterListControl,
  DmaCompletion,
  Dpc,
  Interrupt,
  IoCancel,
  SystemThread,
  WorkItem,
} from "../gen/dma/v1/attach_pb.js";
import {
  type Caller,
  type Finding,
  type IoAllocationAction,
  type ScatterGatherList,
  Severity,
} from "../gen/dma/v1/common_pb.js";
import type { DeviceEvent } from "../gen/dma/v1/models_pb.js";
import { type Builder, compileBuilder } from "./build-request.js";
import { Code, DmadError } from "./protocol/error.js";
import { type CallName, callMethods, type RequestOf, type ResponseOf } from "./protocol/methods.js";
import { nearest } from "./spelling.js";
import { atUserFrame } from "./user-frames.js";

/** A driver's function that dmad calls. Its calls go through the `k` that it is given. */
export type Routine<Arguments, Result = unknown> = (
  k: Thread,
  args: Arguments,
) => Result | Promise<Result>;

/** The routine of AllocateAdapterChannel and its Ex form. It returns what it keeps. */
export type AdapterControlRoutine = Routine<AdapterControl, IoAllocationAction>;
/** The routine of the calls that get or build a scatter/gather list. It is given that list. */
export type AdapterListControlRoutine = Routine<
  AdapterListControl & { scatterGatherList: ScatterGatherList }
>;

/** What a device model returns: the value of a read, and its state if that has changed. */
export interface ModelResult {
  value?: bigint | number | undefined;
  modelState?: Uint8Array | undefined;
}

/** A service routine may return this, as an ISR returns TRUE or FALSE, to have that checked. */
export interface ServiceResult {
  claimed: boolean;
}

interface RoutineFields<Name extends CallName> {
  executionRoutine: Name extends `allocateAdapterChannel${string}`
    ? AdapterControlRoutine
    : AdapterListControlRoutine;
  dmaCompletionRoutine: Routine<DmaCompletion>;
  serviceRoutine: Routine<Interrupt>;
  deferredRoutine: Routine<Dpc>;
  cancelRoutine: Routine<IoCancel>;
  workerRoutine: Routine<WorkItem>;
  startRoutine: Routine<SystemThread>;
  modelRoutine: Routine<DeviceEvent, ModelResult | undefined>;
}

/** The fields of a message. Any may be left out, and an integer may be a number or a bigint. */
export type Fields<T> = T extends bigint
  ? bigint | number
  : number extends T
    ? T | bigint
    : T extends number | string | boolean | Uint8Array | undefined
      ? T
      : T extends readonly (infer Element)[]
        ? readonly Fields<Element>[]
        : { [Field in Exclude<keyof T, `$${string}`>]?: Fields<T[Field]> };

/** What a method of `k` takes, such as `RequestFields<"ioGetDmaAdapter">`. */
export type RequestFields<Name extends CallName> = {
  [Field in Exclude<keyof RequestOf<Name>, `$${string}`>]?: Field extends keyof RoutineFields<Name>
    ? RoutineFields<Name>[Field] | undefined
    : Field extends "caller"
      ? { irql?: number }
      : Field extends "scatterGatherList"
        ? ScatterGatherList | bigint | number
        : Field extends "status"
          ? number
          : Fields<RequestOf<Name>[Field]>;
};

/** The second argument of any method of `k`. */
export interface CallOptions {
  /** Answer with findings of error severity in `findings`, where they would reject the call. */
  allowFindings?: boolean | undefined;
}

/** One thread's view of a machine: a method for each RPC. */
export type Thread = {
  readonly [Name in CallName]: (
    request?: RequestFields<Name>,
    options?: CallOptions,
  ) => Promise<ResponseOf<Name>>;
};

export interface Method {
  readonly name: CallName;
  readonly descriptor: DescMethod;
  readonly build: Builder;
}

export const NO_CALLER: Caller = {
  $typeName: "dma.v1.Caller",
  machine: "",
  agent: 0,
  thread: 0,
  source: "",
};

export const INVOKE = Symbol("invoke");

/** Gives its subclasses the methods of `Thread`, all of which end in `[INVOKE]`. */
abstract class Methods {
  abstract [INVOKE](
    method: Method,
    request: unknown,
    options: CallOptions | undefined,
    entry: object,
  ): Promise<unknown>;
}

for (const [name, descriptor] of callMethods) {
  let method: Method | undefined;
  const entry = function (
    this: Methods,
    request: unknown = {},
    options?: CallOptions,
  ): Promise<unknown> {
    if (!(this instanceof Methods))
      throw new TypeError(`${name} is a method. Call it as k.${name}(...).`);
    method ??= { name, descriptor, build: compileBuilder(descriptor.input) };
    return this[INVOKE](method, request, options, entry);
  };
  Object.defineProperty(Methods.prototype, name, { value: entry, writable: true });
}

// Only a name that no method has gets this far. Most are probes, such as `then`, and stay undefined.
const misspelt: ProxyHandler<object> = {
  get(target, key, receiver) {
    if (typeof key !== "string" || key in target) return Reflect.get(target, key, receiver);
    const names = [...callMethods.keys()];
    const meant = nearest(key, names) ?? nearest(key.replace(/^(Ke|Io|Ex)(?=[A-Z])/, ""), names);
    if (!meant) return undefined;
    throw new TypeError(`k has no method "${key}"${atUserFrame()}. Did you mean "${meant}"?`);
  },
};
Object.setPrototypeOf(Methods.prototype, new Proxy({}, misspelt));

export const ThreadBase = Methods as unknown as abstract new () => Methods & Thread;

export function findingError(findings: readonly Finding[]): DmadError | undefined {
  const errors = findings.filter(({ severity }) => severity === Severity.ERROR);
  if (errors.length === 0) return undefined;
  return new DmadError(
    Code.FINDING,
    errors.map(({ message, rule }) => `${message} [${rule}]`).join("\n"),
    findings,
  );
}
