// Passing an IRP down and completing it.
//
// What a dispatch routine returns must agree with how the IRP leaves its stack location. Either can
// come first, on different threads, and the IRP may be gone by the second. So each call has a record
// of its own, and whichever comes second judges the pair.

import * as nt from "../../../../gen/wdm/layouts.js";
import { irqlName } from "../../../protocol/notation.js";
import type { Awaitable } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { returnBuffers } from "../dma/for-io.js";
import { allocationFails, callDriver, warn } from "../enter.js";
import { atAnyIrql, type Family, upToApc, upToDispatch } from "../family.js";
import { get, get64, set, setAll, statusName, succeeded } from "../fields.js";
import { allocatePrivate, freePrivate, privateLayout } from "../records.js";
import { checkOutput } from "./buffers.js";
import { isOwnDevice, lowerDevice, requireDevice } from "./devices.js";
import {
  beginRequest,
  COMPLETED,
  callsAt,
  currentLocation,
  forbid,
  freeRequest,
  isCancelled,
  isSent,
  lacksRequest,
  markPending,
  moveTo,
  nameOfLocation,
  nextLocation,
  Origin,
  ownedStateOf,
  PASSED_DOWN,
  requireNoUnsentRoutine,
  STATE,
  stateOf,
} from "./irp.js";
import { finishOwnIrp } from "./own-irps.js";
import { mayBePagedOut } from "./pageable-sections.js";
import {
  bufferLeftToDevice,
  checkReturnedBytes,
  checkSentBytes,
  REPORTED_BYTES_RULES,
} from "./reported-bytes.js";
import { checkReported, UNREPORTED_OUTPUT_RULES } from "./unreported-output.js";

const { IRP, IO_STACK_LOCATION: LOCATION, DEVICE_OBJECT } = nt;

/**
 * `earlier` is the call that skipped its location, and so shares this one. If that one had marked the
 * IRP pending, the mark is `inherited`, and says nothing of what this one must return.
 */
const CALL = privateLayout(
  "routine",
  "earlier",
  "returned",
  "left",
  "status",
  "marked",
  "inherited",
);

/** The only IRPs that a driver must be able to take at DISPATCH_LEVEL. */
const AT_DISPATCH: readonly number[] = [
  nt.IRP_MJ_POWER,
  nt.IRP_MJ_READ,
  nt.IRP_MJ_WRITE,
  nt.IRP_MJ_DEVICE_CONTROL,
  nt.IRP_MJ_INTERNAL_DEVICE_CONTROL,
];

/** IoCallDriver. */
export async function sendIrp(t: WdmThread, device: number, irp: number): Promise<number> {
  const state = ownedStateOf(t, irp);
  requireDevice(t, device);
  const number = get(t, irp, IRP.CurrentLocation) - 1;
  if (number < 1 || number > get(t, irp, IRP.StackCount))
    t.fail("no-irp-stack-location", "The IRP has no stack location for the next driver.");
  if (get(t, irp, IRP.CancelRoutine))
    t.fail("irp-passed-down-with-cancel-routine", "The IRP still has a cancel routine.");
  const location = nextLocation(t, irp);
  const major = get(t, location, LOCATION.MajorFunction);
  if (major > nt.IRP_MJ_MAXIMUM_FUNCTION)
    t.fail("invalid-parameter", `The next stack location has the major function ${major}.`);
  const { irql } = t.context;
  if (irql >= nt.DISPATCH_LEVEL && !AT_DISPATCH.includes(major))
    t.fail(
      "kernel-call-at-high-irql",
      `${nameOfLocation(t, location)} was sent at ${irqlName(irql)}. It needs at most APC_LEVEL.`,
    );
  if (lacksRequest(t, state)) await beginRequest(t, state, nameOfLocation(t, location));
  setAll(t, state, STATE, { sent: 1, unsentRoutine: 0 });
  // The bottom of a stack is its bus driver, which for a child is the driver itself.
  if ((major === nt.IRP_MJ_PNP || major === nt.IRP_MJ_POWER) && !lowerDevice(t, device))
    set(t, state, STATE.reachedBus, 1);
  moveTo(t, irp, number);
  set(t, location, LOCATION.DeviceObject, device);
  const driver = get(t, device, DEVICE_OBJECT.DriverObject);
  const routine = t.pointer(driver + nt.DRIVER_OBJECT.MajorFunction.offset + 8 * major);
  const call = allocatePrivate(t, CALL.bytes);
  const earlier = t.pointer(callsAt(state, number));
  const inherited =
    earlier !== 0 && (get(t, location, LOCATION.Control) & nt.SL_PENDING_RETURNED) !== 0;
  setAll(t, call, CALL, { routine, earlier, inherited });
  t.setPointer(callsAt(state, number), call);

  const status = (await callDriver(t, routine, device, irp)) >>> 0;
  if (get(t, call, CALL.left)) {
    judge(t, call, status, get(t, call, CALL.status), get(t, call, CALL.marked) !== 0);
  } else if (status === nt.STATUS_PENDING) {
    set(t, call, CALL.returned, 1);
  } else {
    t.fail(
      "irp-returned-without-completion",
      `${t.instance.functionName(routine)} returned ${statusName(status)} for an IRP that is not complete. Complete it, or mark it pending and return STATUS_PENDING.`,
    );
  }
  return status;
}

function judge(
  t: WdmThread,
  call: number,
  returned: number,
  completed: number,
  marked: boolean,
): void {
  const what = `${t.instance.functionName(get(t, call, CALL.routine))} returned ${statusName(returned)}`;
  const pending = returned === nt.STATUS_PENDING;
  if (pending && !marked) {
    t.fail(
      "irp-pending-not-marked",
      `${what} for an IRP that was completed without IoMarkIrpPending, so its caller would wait for ever.`,
    );
  }
  if (marked && !pending && !get(t, call, CALL.inherited)) {
    t.fail(
      "irp-marked-not-pending",
      `${what} for an IRP that is marked pending. It must return STATUS_PENDING.`,
    );
  }
  if (!pending && returned !== completed)
    t.fail(
      "irp-status-mismatch",
      `${what}, but the IRP was completed with ${statusName(completed)}.`,
    );
  freePrivate(t, call);
}

/** The IRP leaves a stack location on its way up. */
function leave(t: WdmThread, calls: number, status: number, marked: boolean): void {
  let call = t.pointer(calls);
  t.setPointer(calls, 0);
  while (call) {
    const earlier = get(t, call, CALL.earlier);
    if (get(t, call, CALL.returned)) judge(t, call, nt.STATUS_PENDING, status, marked);
    else setAll(t, call, CALL, { left: 1, status, marked });
    call = earlier;
  }
}

/** IoCompleteRequest. */
async function completeIrp(t: WdmThread, irp: number): Promise<void> {
  const state = stateOf(t, irp);
  if (get(t, state, STATE.completed) && get(t, state, STATE.origin) === Origin.SYSTEM)
    t.fail("request-completed-twice", "The IRP was completed already.");
  // As the driver's own read, so that guards apply and a write on another thread is a race.
  const status = Buffer.from(await t.read(irp + IRP.IoStatus.offset, 16)).readUInt32LE();
  if (status === nt.STATUS_PENDING || status === 0xffffffff)
    t.fail("request-completed-with-invalid-status", `${statusName(status)} is no final status.`);
  requireNoUnsentRoutine(t, state);
  const count = get(t, irp, IRP.StackCount);
  const origin: Origin = get(t, state, STATE.origin);
  if (!isSent(t, irp) && get(t, state, STATE.completed) && origin === Origin.ALLOCATED)
    t.fail("request-completed-twice", "The IRP is back with its maker, who must free it instead.");
  // Its maker may complete it unsent, or have stepped into a location with IoSetNextIrpStackLocation.
  if (lacksRequest(t, state) && (isSent(t, irp) || !get(t, state, STATE.completed)))
    await beginRequest(t, state);

  for (let number = get(t, irp, IRP.CurrentLocation); number <= count; number++) {
    const location = currentLocation(t, irp);
    const control = get(t, location, LOCATION.Control);
    const marked = (control & nt.SL_PENDING_RETURNED) !== 0;
    const routine = get(t, location, LOCATION.CompletionRoutine);
    const context = get(t, location, LOCATION.Context);
    const now = get(t, irp, IRP.IoStatus.Status);
    const invoked = routine !== 0 && (await invokes(t, irp, control, now));
    leave(t, callsAt(state, number), now, marked);
    set(t, irp, IRP.PendingReturned, marked);
    t.setBytes(location + 1, new Uint8Array(LOCATION.DeviceObject.offset - 1));
    moveTo(t, irp, number + 1);
    if (!invoked) {
      if (marked && number < count) markPending(t, irp);
      continue;
    }
    // It can be called at DISPATCH_LEVEL, whatever the lower driver has done this time.
    if (mayBePagedOut(t, t.instance.sectionOf(routine)))
      t.fail(
        "pageable-completion-routine",
        `${t.instance.functionName(routine)} is a completion routine, and is pageable.`,
      );
    if (number === count && origin !== Origin.SYSTEM) await endRequest(t, irp, state);
    const device = number < count ? get(t, currentLocation(t, irp), LOCATION.DeviceObject) : 0;
    const result = (await callDriver(t, routine, device, irp, context)) >>> 0;
    if (result === nt.STATUS_MORE_PROCESSING_REQUIRED) return;
    t.check(irp, 2);
  }

  if (origin !== Origin.SYSTEM) {
    if (!get(t, state, STATE.completed)) await endRequest(t, irp, state);
    return finishOwnIrp(t, irp);
  }
  // A driver that skipped the top location and then completed the IRP after all.
  leave(t, callsAt(state, count), status, false);
  checkOutput(t, irp, state);
  forbid(t, irp, COMPLETED);
  const buffer = t.blockAt(get(t, state, STATE.systemBuffer));
  if (buffer) t.guard(buffer.address, buffer.size, COMPLETED);
  set(t, state, STATE.completed, 1);
  const written = bufferLeftToDevice(t, irp, state);
  await returnBuffers(t, get(t, irp, IRP.MdlAddress), buffer?.address ?? 0);
  checkReturnedBytes(t, irp, state);
  checkSentBytes(t, irp, state, written);
  await checkReported(t, irp, state);
  await endRequest(t, irp, state);
}

function invokes(t: WdmThread, irp: number, control: number, status: number): Awaitable<boolean> {
  if (control & (succeeded(status) ? nt.SL_INVOKE_ON_SUCCESS : nt.SL_INVOKE_ON_ERROR)) return true;
  return (control & nt.SL_INVOKE_ON_CANCEL) !== 0 && isCancelled(t, irp);
}

async function endRequest(t: WdmThread, irp: number, state: number): Promise<void> {
  set(t, state, STATE.completed, 1);
  await t.k.completeIoRequest({
    ioRequest: get64(t, state, STATE.request),
    status: get(t, irp, IRP.IoStatus.Status) | 0,
    information: get64(t, irp, IRP.IoStatus.Information),
    byFramework: get(t, state, STATE.byFramework) !== 0,
  });
}

export function completeWith(
  t: WdmThread,
  irp: number,
  status: number,
  information?: number,
): Promise<void> {
  set(t, irp, IRP.IoStatus.Status, status);
  if (information !== undefined) set(t, irp, IRP.IoStatus.Information, information);
  return completeIrp(t, irp);
}

export function setCompletionRoutine(
  t: WdmThread,
  irp: number,
  routine: number,
  context: number,
  control: number,
): void {
  ownedStateOf(t, irp);
  if (get(t, irp, IRP.CurrentLocation) < 2)
    t.fail("no-irp-stack-location", "The IRP has no stack location for the next driver.");
  const fields = { CompletionRoutine: routine, Context: context, Control: control };
  setAll(t, nextLocation(t, irp), LOCATION, fields);
}

export const ALWAYS = nt.SL_INVOKE_ON_SUCCESS | nt.SL_INVOKE_ON_ERROR | nt.SL_INVOKE_ON_CANCEL;

/** IoForwardIrpSynchronously. The IRP is the caller's again when it returns true. */
export async function forwardAndWait(t: WdmThread, device: number, irp: number): Promise<boolean> {
  ownedStateOf(t, irp);
  if (get(t, irp, IRP.CurrentLocation) < 2) return false;
  const copied = t.bytes(currentLocation(t, irp), LOCATION.CompletionRoutine.offset);
  t.setBytes(nextLocation(t, irp), copied);
  const { event } = await t.k.createEvent({ name: "the lower driver's completion" });
  const context = allocatePrivate(t, 8);
  t.setU64(context, event);
  setCompletionRoutine(t, irp, t.instance.pointerTo("Io.EndWait") as number, context, ALWAYS);
  if ((await sendIrp(t, device, irp)) === nt.STATUS_PENDING) await t.k.waitForEvent({ event });
  freePrivate(t, context);
  await freeRequest(t, event);
  return true;
}

export const IRPS: Family = {
  title: "IRPs",
  rules: {
    [COMPLETED.rule]: "An IRP or its buffer is touched after it was completed.",
    "user-buffer-not-locked":
      "An application's memory that is not locked is touched above APC_LEVEL, or outside its threads.",
    [PASSED_DOWN.rule]: "An IRP is touched while the bus driver has it.",
    "irp-pending-not-marked":
      "A dispatch routine returns STATUS_PENDING, and the IRP is completed without the mark.",
    "irp-marked-not-pending": "An IRP is marked pending, and its routine returns another status.",
    "irp-status-mismatch": "A dispatch routine returns another status than the IRP's.",
    "irp-returned-without-completion":
      "A dispatch routine returns a final status for an IRP that is not complete.",
    "irp-passed-down-with-cancel-routine": "IoCallDriver is given an IRP with a cancel routine.",
    "no-irp-stack-location": "An IRP has no stack location for what is asked of it.",
    ...UNREPORTED_OUTPUT_RULES,
    ...REPORTED_BYTES_RULES,
    "information-exceeds-buffer":
      "A request says that it has moved more bytes than its buffer has.",
    "completion-routine-not-sent":
      "An IRP is completed or freed after IoSetCompletionRoutineEx, with no IoCallDriver between.",
    "completion-for-another-device":
      "A warning: IoSetCompletionRoutineEx is given another driver's device.",
    "pageable-completion-routine":
      "An IRP's completion routine is in a `PAGE` section that is not locked.",
    "request-completed-twice": "An IRP is completed twice.",
    "request-completed-with-invalid-status": "An IRP is completed with STATUS_PENDING or -1.",
  },
  functions: {
    IoCallDriver: upToDispatch(sendIrp),
    IoCompleteRequest: upToDispatch((t, irp: number) => completeIrp(t, irp)),
    IoMarkIrpPending: atAnyIrql((t, irp: number) => {
      ownedStateOf(t, irp);
      if (!isSent(t, irp))
        t.fail("no-irp-stack-location", "The IRP has no current stack location to mark.");
      markPending(t, irp);
    }),
    IoSetCompletionRoutineEx: upToDispatch(
      async (
        t,
        device: number,
        irp: number,
        routine: number,
        context: number,
        ...when: number[]
      ) => {
        requireDevice(t, device);
        if (!isOwnDevice(t, device)) {
          const message =
            "IoSetCompletionRoutineEx was given another driver's device, so it does not keep this driver loaded.";
          await warn(t, "completion-for-another-device", message);
        }
        if (await allocationFails(t, "a completion routine's record"))
          return nt.STATUS_INSUFFICIENT_RESOURCES;
        const flags = [nt.SL_INVOKE_ON_SUCCESS, nt.SL_INVOKE_ON_ERROR, nt.SL_INVOKE_ON_CANCEL];
        const control = flags.reduce((sum, flag, i) => sum | ((when[i] ?? 0) & 0xff && flag), 0);
        setCompletionRoutine(t, irp, routine, context, control);
        set(t, stateOf(t, irp), STATE.unsentRoutine, 1);
        return nt.STATUS_SUCCESS;
      },
    ),
    IoForwardIrpSynchronously: upToApc(forwardAndWait),
    // Every application here is a 64-bit one, and opens its files with all access.
    IoIs32bitProcess: upToDispatch(() => false),
    IoValidateDeviceIoControlAccess: atAnyIrql((t, irp: number, access: number) => {
      ownedStateOf(t, irp);
      const valid = access !== 0 && !(access & ~(nt.FILE_READ_ACCESS | nt.FILE_WRITE_ACCESS));
      return valid ? nt.STATUS_SUCCESS : nt.STATUS_INVALID_PARAMETER;
    }),
    "Io.InvalidDeviceRequest": upToDispatch(async (t, _device: number, irp: number) => {
      await completeWith(t, irp, nt.STATUS_INVALID_DEVICE_REQUEST);
      return nt.STATUS_INVALID_DEVICE_REQUEST;
    }),
    "Io.EndWait": upToDispatch(async (t, _device: number, irp: number, context: number) => {
      if (get(t, irp, IRP.PendingReturned)) await t.k.setEvent({ event: t.u64(context) });
      return nt.STATUS_MORE_PROCESSING_REQUIRED;
    }),
  },
};
