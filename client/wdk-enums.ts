// The enums that come from Windows, with the WDK's spellings beside the protocol's.
import * as generated from "../gen/dma/v1/common_pb.js";

/** A copy of an enum with more names. They are not enumerable, so a list of members has each once. */
function withSpellings<Members extends object, const Spellings extends object>(
  members: Members,
  spellings: Spellings,
): Members & Spellings {
  const copy = { ...members };
  for (const [key, value] of Object.entries(spellings)) Object.defineProperty(copy, key, { value });
  return copy as Members & Spellings;
}

type Statuses = typeof generated.NtStatus;
type StatusSpellings = {
  readonly [Name in keyof Statuses & string as `STATUS_${Name}`]: Statuses[Name];
};

// Each enum below is a value, a type, and a namespace that lets a member stand as a type.

/**
 * An NTSTATUS, as a signed 32-bit number. `NtStatus.CANCELLED` and the WDK's
 * `NtStatus.STATUS_CANCELLED` are the same. A request also takes any other status as a number.
 */
export const NtStatus: Statuses & StatusSpellings = withSpellings(
  generated.NtStatus,
  Object.fromEntries(
    Object.entries(generated.NtStatus)
      .filter(([, value]) => typeof value === "number")
      .map(([key, value]) => [`STATUS_${key}`, value]),
  ) as StatusSpellings,
);
/** An NTSTATUS, as a signed 32-bit number. */
export type NtStatus = generated.NtStatus;
export declare namespace NtStatus {
  type SUCCESS = generated.NtStatus.SUCCESS;
  type TIMEOUT = generated.NtStatus.TIMEOUT;
  type UNSUCCESSFUL = generated.NtStatus.UNSUCCESSFUL;
  type NOT_IMPLEMENTED = generated.NtStatus.NOT_IMPLEMENTED;
  type INVALID_HANDLE = generated.NtStatus.INVALID_HANDLE;
  type INVALID_PARAMETER = generated.NtStatus.INVALID_PARAMETER;
  type INVALID_DEVICE_REQUEST = generated.NtStatus.INVALID_DEVICE_REQUEST;
  type BUFFER_TOO_SMALL = generated.NtStatus.BUFFER_TOO_SMALL;
  type NONE_MAPPED = generated.NtStatus.NONE_MAPPED;
  type INSUFFICIENT_RESOURCES = generated.NtStatus.INSUFFICIENT_RESOURCES;
  type NOT_SUPPORTED = generated.NtStatus.NOT_SUPPORTED;
  type CANCELLED = generated.NtStatus.CANCELLED;
  type INVALID_DEVICE_STATE = generated.NtStatus.INVALID_DEVICE_STATE;
  type PENDING = generated.NtStatus.PENDING;
  type DEVICE_BUSY = generated.NtStatus.DEVICE_BUSY;
  type NO_SUCH_DEVICE = generated.NtStatus.NO_SUCH_DEVICE;
  type IO_TIMEOUT = generated.NtStatus.IO_TIMEOUT;
  type IO_DEVICE_ERROR = generated.NtStatus.IO_DEVICE_ERROR;
  type DEVICE_REMOVED = generated.NtStatus.DEVICE_REMOVED;
}

/**
 * What an AdapterControl routine returns, to say what it keeps. The WDK's `KeepObject`,
 * `DeallocateObject` and `DeallocateObjectKeepRegisters` are members too.
 */
export const IoAllocationAction = withSpellings(generated.IoAllocationAction, {
  /** Keeps the adapter and the registers until FreeAdapterChannel or FreeAdapterObject. */
  KeepObject: generated.IoAllocationAction.KEEP_OBJECT,
  /** Frees the adapter and the registers. */
  DeallocateObject: generated.IoAllocationAction.DEALLOCATE_OBJECT,
  /** Frees the adapter. The registers stay until FreeMapRegisters. */
  DeallocateObjectKeepRegisters: generated.IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS,
});
/** IO_ALLOCATION_ACTION: what an AdapterControl routine keeps. */
export type IoAllocationAction = generated.IoAllocationAction;
export declare namespace IoAllocationAction {
  type UNSPECIFIED = generated.IoAllocationAction.UNSPECIFIED;
  type KEEP_OBJECT = generated.IoAllocationAction.KEEP_OBJECT;
  type DEALLOCATE_OBJECT = generated.IoAllocationAction.DEALLOCATE_OBJECT;
  type DEALLOCATE_OBJECT_KEEP_REGISTERS =
    generated.IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS;
}

/**
 * How a system DMA transfer ended, as its completion routine is told. The WDK's `DmaComplete`,
 * `DmaAborted`, `DmaError` and `DmaCancelled` are members too.
 */
export const DmaCompletionStatus = withSpellings(generated.DmaCompletionStatus, {
  /** The transfer ran to its end. */
  DmaComplete: generated.DmaCompletionStatus.COMPLETE,
  /** Unused, as on Windows. */
  DmaAborted: generated.DmaCompletionStatus.ABORTED,
  /** The controller met an error. */
  DmaError: generated.DmaCompletionStatus.ERROR,
  /** CancelMappedTransfer stopped it. */
  DmaCancelled: generated.DmaCompletionStatus.CANCELLED,
});
/** DMA_COMPLETION_STATUS: how a system DMA transfer ended. */
export type DmaCompletionStatus = generated.DmaCompletionStatus;
export declare namespace DmaCompletionStatus {
  type COMPLETE = generated.DmaCompletionStatus.COMPLETE;
  type ABORTED = generated.DmaCompletionStatus.ABORTED;
  type ERROR = generated.DmaCompletionStatus.ERROR;
  type CANCELLED = generated.DmaCompletionStatus.CANCELLED;
}
