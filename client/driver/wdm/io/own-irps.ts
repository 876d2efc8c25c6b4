// IRPs that the driver makes itself.

import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { releaseIrpMdls } from "../dma/for-io.js";
import { allocationFails } from "../enter.js";
import { type Family, upToApc, upToDispatch } from "../family.js";
import { get, get64, set, setAll } from "../fields.js";
import { callKernel, freePrivate } from "../records.js";
import { documentedUpTo } from "../sync/irql.js";
import { bytesReturned, checkOutput, describeControl, describeTransfer } from "./buffers.js";
import { requireDevice } from "./devices.js";
import {
  freeRequest,
  initializeIrp,
  isWithLowerDriver,
  lacksRequest,
  nextLocation,
  Origin,
  ownedStateOf,
  requireNoUnsentRoutine,
  STATE,
  SYSTEM_BUFFER,
  sizeOfIrp,
  stateOf,
} from "./irp.js";

const { IRP } = nt;
const OWN_IRP = "IRP";

/** Gives 0 if it fails, which the explorer can make it do. */
export async function allocateIrp(
  t: WdmThread,
  stackSize: number,
  origin: Origin,
): Promise<number> {
  if (await allocationFails(t, "an IRP")) return 0;
  const irp = t.allocate(sizeOfIrp(stackSize), { kind: OWN_IRP });
  initializeIrp(t, irp, stackSize, origin);
  return irp;
}

/** Forgets an IRP that is about to be freed or used anew. Gives the call that ends its I/O request. */
function retire(t: WdmThread, irp: number): () => Promise<void> {
  const state = ownedStateOf(t, irp);
  const request = get64(t, state, STATE.request);
  if (isWithLowerDriver(t, irp, state))
    t.fail("irp-freed-in-use", "The IRP has been sent, and its completion has not come back.");
  requireNoUnsentRoutine(t, state);
  const buffer = get(t, state, STATE.systemBuffer);
  if (t.blockAt(buffer)) t.free(buffer, SYSTEM_BUFFER);
  // One that was never sent, or came back only to its maker's own location, still has its request.
  const open = !lacksRequest(t, state);
  freePrivate(t, state);
  return async () => {
    if (open) await t.k.completeIoRequest({ ioRequest: request, byFramework: true });
    await freeRequest(t, request);
  };
}

export function freeIrp(t: WdmThread, irp: number): Promise<void> {
  const endRequest = retire(t, irp);
  t.free(irp, OWN_IRP);
  return endRequest();
}

function requireAllocated(t: WdmThread, irp: number): void {
  const state = ownedStateOf(t, irp);
  const origin = get(t, state, STATE.origin);
  const unsent = origin === Origin.BUILT && !get(t, state, STATE.sent);
  if (origin === Origin.ALLOCATED || unsent) return;
  t.fail("irp-freed-in-use", "That IRP is the I/O manager's to free. Complete it instead.");
}

/** Its completion has passed the top location, and no routine has taken it back. */
export async function finishOwnIrp(t: WdmThread, irp: number): Promise<void> {
  const state = stateOf(t, irp);
  const origin: Origin = get(t, state, STATE.origin);
  if (origin === Origin.ALLOCATED) {
    t.fail(
      "allocated-irp-completed",
      "The completion of an IRP that the driver allocated has reached the I/O manager. Its completion routine must return STATUS_MORE_PROCESSING_REQUIRED.",
    );
  }
  const callback = get(t, state, STATE.callback);
  if (callback) await t.call(t.pointer(callback), irp, callback);
  checkOutput(t, irp, state);
  const count = Number(bytesReturned(t, irp, state));
  // Windows does the rest in an APC, so the caller's buffer and status block may be pageable.
  const { irql } = t.context;
  t.context.irql = Math.min(irql, nt.APC_LEVEL);
  if (count > 0)
    await t.write(get(t, irp, IRP.UserBuffer), t.bytes(get(t, state, STATE.systemBuffer), count));
  const mdl = get(t, irp, IRP.MdlAddress);
  if (mdl) await releaseIrpMdls(t, mdl);
  const [status, event] = [get(t, irp, IRP.UserIosb), get(t, irp, IRP.UserEvent)];
  if (status) await t.write(status, t.bytes(irp + IRP.IoStatus.offset, IRP.IoStatus.bytes));
  t.context.irql = irql;
  await freeIrp(t, irp);
  if (event) await callKernel(t, "KeSetEvent", event, 0, 0);
}

async function build(
  t: WdmThread,
  device: number,
  origin: Origin,
  completion: { UserEvent: number; UserIosb: number },
  describe: (irp: number) => unknown,
): Promise<number> {
  requireDevice(t, device);
  const irp = await allocateIrp(t, get(t, device, nt.DEVICE_OBJECT.StackSize), origin);
  if (!irp) return 0;
  setAll(t, irp, IRP, completion);
  await describe(irp);
  return irp;
}

function buildTransfer(
  t: WdmThread,
  origin: Origin,
  [major = 0, device = 0, address = 0, length = 0, at = 0, UserEvent = 0, UserIosb = 0]: number[],
): Promise<number> {
  return build(t, device, origin, { UserEvent, UserIosb }, (irp) => {
    if (major !== nt.IRP_MJ_READ && major !== nt.IRP_MJ_WRITE)
      return set(t, nextLocation(t, irp), nt.IO_STACK_LOCATION.MajorFunction, major);
    const offset = at ? t.u64(at) : 0n;
    return describeTransfer(t, irp, device, { major, buffer: { address, length }, offset });
  });
}

function buildControl(t: WdmThread, ...args: number[]): Promise<number> {
  const [code = 0, device = 0, from = 0, fromLength = 0, to = 0, toLength = 0] = args;
  const [internal = 0, UserEvent = 0, UserIosb = 0] = args.slice(6);
  return build(t, device, Origin.BUILT, { UserEvent, UserIosb }, (irp) =>
    describeControl(t, irp, {
      major: internal & 0xff ? nt.IRP_MJ_INTERNAL_DEVICE_CONTROL : nt.IRP_MJ_DEVICE_CONTROL,
      code,
      input: { address: from, length: from ? fromLength : 0 },
      output: { address: to, length: to ? toLength : 0 },
    }),
  );
}

export const OWN_IRPS: Family = {
  title: "A driver's own IRPs",
  leaks: [OWN_IRP],
  rules: {
    "irp-freed-in-use": "IoFreeIrp or IoReuseIrp is given an IRP that is not back with its maker.",
    "allocated-irp-completed": "No completion routine takes back an IRP from IoAllocateIrp.",
  },
  functions: {
    IoAllocateIrp: upToDispatch((t, size: number) => allocateIrp(t, size & 0x7f, Origin.ALLOCATED)),
    IoInitializeIrp: upToDispatch((t, irp: number, size: number, stackSize: number) => {
      const needed = sizeOfIrp(stackSize & 0x7f);
      if ((size & 0xffff) < needed)
        t.fail("invalid-parameter", `An IRP with that many locations needs ${needed} bytes.`);
      t.check(irp, needed, "write");
      initializeIrp(t, irp, stackSize & 0x7f, Origin.ALLOCATED);
    }),
    IoReuseIrp: upToDispatch((t, irp: number, status: number) => {
      requireAllocated(t, irp);
      const endRequest = retire(t, irp);
      initializeIrp(t, irp, get(t, irp, IRP.StackCount), Origin.ALLOCATED);
      set(t, irp, IRP.IoStatus.Status, status);
      return endRequest();
    }),
    IoFreeIrp: upToDispatch((t, irp: number) => {
      requireAllocated(t, irp);
      return freeIrp(t, irp);
    }),
    IoBuildSynchronousFsdRequest: upToApc((t, ...args: number[]) =>
      buildTransfer(t, Origin.BUILT, args),
    ),
    IoBuildAsynchronousFsdRequest: documentedUpTo(
      nt.APC_LEVEL,
      upToDispatch((t, ...args: number[]) =>
        buildTransfer(t, Origin.ALLOCATED, args.toSpliced(5, 0, 0)),
      ),
    ),
    IoBuildDeviceIoControlRequest: upToApc(buildControl),
  },
};
