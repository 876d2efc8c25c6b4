// Forward progress. A reserved request lives as long as its queue, with its context, and carries one
// IRP after another. An IRP that finds none free waits as an ordinary request that the driver never
// sees, in a queue that it never sees, so that a cancel, a cleanup or a removal ends it as usual.

import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { allocationFails } from "../../wdm/enter.js";
import { atPassive, type Family } from "../../wdm/family.js";
import { get, succeeded } from "../../wdm/fields.js";
import { admit, attach, enqueue, newRequest } from "../arrival.js";
import { endRequest } from "../dispatch.js";
import { type ObjectOf, ObjectType } from "../handles.js";
import {
  childrenOfType,
  deleteObject,
  dereference,
  newObject,
  ObjectState,
  reference,
} from "../objects.js";
import { finish } from "../passing.js";
import { Place, QUEUE, type Queue, requestsOf } from "../queue.js";
import { breakIn, checkStructure, refuse, requireInRange } from "../refusals.js";
import { DEVICE, REQUEST, REQUEST_FIELDS, type Request } from "../types.js";
import { callEvent } from "../violations.js";

const POLICY = wdf.WDF_IO_QUEUE_FORWARD_PROGRESS_POLICY;
const { WdfIoForwardProgressActionFailRequest: FAIL } = wdf;
const { WdfIoForwardProgressActionUseReservedRequest: USE_RESERVED } = wdf;

/** A child of its queue. `free` is a list of requests, and `waiting` is the hidden queue. */
const RESERVE = new ObjectType("WDF reserve", ["policy", "examine", "prepare", "free", "waiting"]);
type Reserve = ObjectOf<typeof RESERVE>;

// Each request that is in use has a reference to it.
RESERVE.behaves({
  async destroy(t, reserve) {
    while (reserve.free) await deleteObject(t, takeFree(t, reserve));
  },
});

REQUEST.behaves({
  async idle(t, request) {
    if (!request.reserve || !request.completed) return;
    const reserve = RESERVE.at(t, request.reserve);
    await REQUEST.behaviour.destroy?.(t, request);
    for (const field of REQUEST_FIELDS) request[field] = 0;
    Object.assign(request, { reserve: reserve.address, device: reserve.device });
    const live = reserve.state === ObjectState.LIVE;
    const [first] = live ? requestsOf(t, QUEUE.at(t, reserve.waiting), Place.QUEUED) : [];
    if (!first) {
      putBack(reserve, request);
      return dereference(t, reserve);
    }
    first.place = Place.FRAMEWORK;
    await endRequest(t, first, (irp) => carry(t, reserve, request, irp));
  },
});

export function reserveOf(t: WdmThread, queue: Queue): Reserve | undefined {
  return childrenOfType(t, queue, RESERVE)[0];
}

function putBack(reserve: Reserve, request: Request): void {
  request.next = reserve.free;
  reserve.free = request.address;
}

function takeFree(t: WdmThread, reserve: Reserve): Request {
  const request = REQUEST.at(t, reserve.free);
  reserve.free = request.next;
  request.next = 0;
  return request;
}

async function carry(t: WdmThread, reserve: Reserve, request: Request, irp: number): Promise<void> {
  await attach(t, request, irp);
  await admit(t, QUEUE.at(t, reserve.parent), request);
}

async function actionFor(t: WdmThread, reserve: Reserve, irp: number): Promise<number> {
  if (reserve.policy === wdf.WdfIoForwardProgressReservedPolicyPagingIO)
    return get(t, irp, nt.IRP.Flags) & nt.IRP_PAGING_IO ? USE_RESERVED : FAIL;
  if (reserve.policy !== wdf.WdfIoForwardProgressReservedPolicyUseExamine) return USE_RESERVED;
  const action = await callEvent(t, reserve.examine, reserve.parent, irp);
  requireInRange(t, "the result of EvtIoWdmIrpForForwardProgress", action, [FAIL, USE_RESERVED]);
  return action;
}

async function useReserve(t: WdmThread, reserve: Reserve, irp: number): Promise<void> {
  const standIn = newRequest(t, DEVICE.at(t, reserve.device));
  await attach(t, standIn, irp);
  if (!reserve.free) return enqueue(t, QUEUE.at(t, reserve.waiting), standIn);
  const request = takeFree(t, reserve);
  reference(reserve);
  await endRequest(t, standIn, () => carry(t, reserve, request, irp));
}

/** `give` takes an ordinary request, if there is memory for one and for what the driver adds to it. */
export async function deliverWithReserve(
  t: WdmThread,
  reserve: Reserve,
  irp: number,
  give: (request: Request) => Promise<number>,
): Promise<number> {
  if (!(await allocationFails(t, "a WDFREQUEST"))) {
    const request = newRequest(t, DEVICE.at(t, reserve.device));
    Object.assign(request, { irp, presented: Number(reserve.prepare !== 0) });
    if (succeeded(await callEvent(t, reserve.prepare, reserve.parent, request.address))) {
      await attach(t, request, irp);
      return give(request);
    }
    await deleteObject(t, request);
  }
  if ((await actionFor(t, reserve, irp)) === FAIL) return finish(t, irp, nt.STATUS_UNSUCCESSFUL);
  await useReserve(t, reserve, irp);
  return nt.STATUS_PENDING;
}

async function assignPolicy(t: WdmThread, queue: Queue, given: number): Promise<number> {
  if (reserveOf(t, queue)) breakIn(t, "was given a queue that has a policy already");
  const invalid = checkStructure(t, given, POLICY, { TotalForwardProgressRequests: [1, 2 ** 32] });
  if (invalid) return invalid;
  const policy = get(t, given, POLICY.ForwardProgressReservedPolicy);
  const { ExaminePolicy } = POLICY.ForwardProgressReservePolicySettings.Policy;
  const examine = get(t, given, ExaminePolicy.EvtIoWdmIrpForForwardProgress);
  if (policy === wdf.WdfIoForwardProgressReservedPolicyUseExamine && !examine)
    return refuse(t, nt.STATUS_INVALID_PARAMETER, "the policy has no callback that examines IRPs");
  if (await allocationFails(t, "reserved requests")) return nt.STATUS_INSUFFICIENT_RESOURCES;
  const reserve = newObject(t, RESERVE, queue.address);
  const waiting = newObject(t, QUEUE, reserve.address);
  Object.assign(waiting, { dispatchType: wdf.WdfIoQueueDispatchManual, accepts: 1 });
  const prepare = get(t, given, POLICY.EvtIoAllocateRequestResources);
  Object.assign(reserve, { policy, examine, prepare, waiting: waiting.address });
  const callback = get(t, given, POLICY.EvtIoAllocateResourcesForReservedRequest);
  for (let left = get(t, given, POLICY.TotalForwardProgressRequests); left > 0; left--) {
    const request = newRequest(t, DEVICE.at(t, queue.device));
    request.reserve = reserve.address;
    putBack(reserve, request);
    const status = await callEvent(t, callback, queue.address, request.address);
    if (succeeded(status)) continue;
    await deleteObject(t, reserve);
    return status;
  }
  return nt.STATUS_SUCCESS;
}

export const RESERVE_FUNCTIONS: Family["functions"] = {
  WdfIoQueueAssignForwardProgressPolicy: atPassive(QUEUE.method(assignPolicy)),
};
