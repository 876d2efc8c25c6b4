import type { RoutineCall, RoutineReturn } from "../gen/dma/v1/attach_pb.js";
import { type DeviceEvent, DeviceEventKind } from "../gen/dma/v1/models_pb.js";
import type { ModelResult, ServiceResult } from "./thread.js";

export type ReturnFields = Pick<RoutineReturn, "action" | "claimed" | "value" | "modelState">;

/** What the machine is told of a routine's result. */
export function returnFields(kind: RoutineCall["kind"], result: unknown): ReturnFields {
  if (kind.case === "deviceEvent") return modelFields(kind.value, result);
  const action = kind.case === "adapterControl" && typeof result === "number" ? result | 0 : 0;
  return { action, value: 0n, claimed: kind.case === "interrupt" ? claimOf(result) : undefined };
}

/** Checks what a device model returned. A read that was given no value must not pass for 0. */
function modelFields({ kind }: DeviceEvent, result: unknown): ReturnFields {
  const { value = kind === DeviceEventKind.READ ? undefined : 0, modelState } = (result ??
    {}) as ModelResult;
  if (value === undefined || !(typeof value === "bigint" || Number.isSafeInteger(value)))
    throw new TypeError(`A model must answer a read with { value }, a whole number, not ${value}.`);
  if (modelState !== undefined && !(modelState instanceof Uint8Array))
    throw new TypeError("A model's modelState must be a Uint8Array.");
  return {
    action: 0,
    value: BigInt.asUintN(64, BigInt(value)),
    modelState: modelState && new Uint8Array(modelState),
  };
}

/** What a service routine says of its interrupt. Any other result says nothing. */
function claimOf(result: unknown): boolean | undefined {
  const claimed = (result as Partial<ServiceResult> | null | undefined)?.claimed;
  return typeof claimed === "boolean" ? claimed : undefined;
}
