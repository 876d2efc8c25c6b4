// The enums that `dmad` exports. In JavaScript a member that does not exist is `undefined`, which a
// request takes for a field left out, so `NtStatus.CANCELED` would mean SUCCESS. These throw instead.
import { CancelReason } from "../gen/dma/v1/channels_pb.js";
import { Severity } from "../gen/dma/v1/common_pb.js";
import { DeviceState } from "../gen/dma/v1/devices_pb.js";
import { PageLayout, StepKind } from "../gen/dma/v1/machines_pb.js";
import { DevicePower, InterruptKind } from "../gen/dma/v1/pci_pb.js";
import { Dialect, FaultKind, Scheduler, WindowsVersion } from "../gen/dma/v1/profile_pb.js";
import { EventKind, RequestState, Resource } from "../gen/dma/v1/trace_pb.js";
import { Code, DmadError } from "./protocol/error.js";
import { nearest } from "./spelling.js";
import { DmaCompletionStatus, IoAllocationAction, NtStatus } from "./wdk-enums.js";

/**
 * Makes reading a member that an enum lacks an error. The trap is on its prototype, so members that
 * exist are read at full speed, and the enum keeps its identity and its type.
 */
function refuseUnknownMembers(enums: Record<string, object>): void {
  for (const [name, members] of Object.entries(enums)) {
    const names = Object.getOwnPropertyNames(members).filter((key) => !isNumber(key));
    const get = (inherited: object, key: string | symbol, receiver: unknown): unknown => {
      // A reverse lookup of an unknown number gives undefined, as with any enum.
      if (typeof key === "symbol" || key in inherited || isNumber(key))
        return Reflect.get(inherited, key, receiver);
      const meant = nearest(key, names) ?? names.find((member) => key.endsWith(`_${member}`));
      // `await`, JSON and test libraries probe any object for names such as `then` and `$$typeof`.
      // No list of those is complete, but none starts with a capital, as every member does.
      if (!meant && !/^[A-Z]/.test(key)) return undefined;
      const advice = meant
        ? `Did you mean ${name}.${meant}?`
        : `It has: ${Object.keys(members)
            .filter((key) => !isNumber(key))
            .join(", ")}.`;
      throw new DmadError(
        Code.INVALID_ARGUMENT,
        `${name} has no ${JSON.stringify(key)}. ${advice}`,
      );
    };
    Object.setPrototypeOf(members, new Proxy({}, { get }));
  }
}

function isNumber(key: string): boolean {
  return String(Number(key)) === key;
}

refuseUnknownMembers({
  CancelReason,
  Code,
  DevicePower,
  DeviceState,
  Dialect,
  DmaCompletionStatus,
  EventKind,
  FaultKind,
  InterruptKind,
  IoAllocationAction,
  NtStatus,
  PageLayout,
  RequestState,
  Resource,
  Scheduler,
  Severity,
  StepKind,
  WindowsVersion,
});

export {
  CancelReason,
  Code,
  DevicePower,
  DeviceState,
  Dialect,
  DmaCompletionStatus,
  EventKind,
  FaultKind,
  InterruptKind,
  IoAllocationAction,
  NtStatus,
  PageLayout,
  RequestState,
  Resource,
  Scheduler,
  Severity,
  StepKind,
  WindowsVersion,
};
