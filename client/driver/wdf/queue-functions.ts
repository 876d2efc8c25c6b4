// The WdfIoQueue functions.

import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { optionalOutput32, optionalOutput64, output64 } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { type Family, upToDispatch } from "../wdm/family.js";
import { get } from "../wdm/fields.js";
import type { Attributes } from "./attributes.js";
import { createCallbackLock } from "./callback-locks.js";
import { isInitializing } from "./control-devices.js";
import { settingsOf } from "./device-init.js";
import { canHandle, completeRequest, dispatch, handOver } from "./dispatch.js";
import { createObject, reference } from "./objects.js";
import {
  driverCount,
  HANDLERS,
  NOTIFICATIONS,
  Place,
  Power,
  QUEUE,
  type Queue,
  requestsOf,
} from "./queue.js";
import { BLOCKS_REMOVAL } from "./queue-power.js";
import { entering, QUEUE_STATE_FUNCTIONS } from "./queue-states.js";
import { breakIn, checkStructure, refuse } from "./refusals.js";
import { giveParameters } from "./request-functions.js";
import { DEVICE, type Device, FILE, parameterOf, REQUEST, type Request } from "./types.js";
import { required } from "./violations.js";

const CONFIG = wdf.WDF_IO_QUEUE_CONFIG;
const { WdfIoQueueDispatchSequential: SEQUENTIAL, WdfIoQueueDispatchManual: MANUAL } = wdf;

const TOO_LATE =
  "requests must be routed before the device starts, or a control device is finished";

export function hasFixedRoutes(t: WdmThread, device: Device): boolean {
  return device.physicalDevice ? device.started !== 0 : !isInitializing(t, device);
}

async function createQueue(
  t: WdmThread,
  device: Device,
  config: number,
  attributes: number,
  result: number,
): Promise<number> {
  const wrongSize = checkStructure(t, config, CONFIG);
  if (wrongSize) return wrongSize;
  const isDefault = get(t, config, CONFIG.DefaultQueue) !== 0;
  if (!isDefault && !result)
    return refuse(
      t,
      nt.STATUS_INVALID_PARAMETER_4,
      "only the default queue may go without a handle",
    );
  if (isDefault && hasFixedRoutes(t, device))
    return refuse(t, nt.STATUS_INVALID_DEVICE_STATE, TOO_LATE);
  if (isDefault && device.defaultQueue)
    return refuse(t, nt.STATUS_UNSUCCESSFUL, "the device has a default queue already");
  const allowed = { executionLevel: true, synchronizationScope: true };
  const creation = { attributes, result, parent: device.address, ...allowed };
  return createObject(t, QUEUE, creation, async (queue, given) => {
    if (queue.device !== device.address)
      return refuse(
        t,
        nt.STATUS_INVALID_DEVICE_REQUEST,
        "its ParentObject is not below the device",
      );
    const status =
      configure(t, device, queue, config) || (await setSynchronization(t, device, queue, given));
    if (status) return status;
    queue.undeletable = Number(isDefault);
    if (isDefault) device.defaultQueue = queue.address;
    return nt.STATUS_SUCCESS;
  });
}

function configure(t: WdmThread, device: Device, queue: Queue, config: number): number {
  const type = get(t, config, CONFIG.DispatchType);
  const limit = get(t, config, CONFIG.Settings.Parallel.NumberOfPresentedRequests);
  for (const name of [...HANDLERS, ...NOTIFICATIONS]) queue[name] = get(t, config, CONFIG[name]);
  const handles = HANDLERS.some((name) => queue[name] !== 0);
  const invalid = (why: string): number => refuse(t, nt.STATUS_INVALID_PARAMETER, why);
  if (type < SEQUENTIAL || type > MANUAL) return invalid(`${type} is no DispatchType`);
  if (type !== MANUAL && !handles)
    return refuse(t, wdf.STATUS_WDF_NO_CALLBACK, "the queue has no request handler");
  if (type === MANUAL && handles) return invalid("a manual queue takes no request handler");
  if (limit && type !== wdf.WdfIoQueueDispatchParallel)
    return invalid("NumberOfPresentedRequests is for a parallel queue");
  const asked = get(t, config, CONFIG.PowerManaged);
  const wanted = asked === wdf.WdfUseDefault ? !settingsOf(t, device).filter : asked !== 0;
  const managed = wanted && device.physicalDevice !== 0;
  Object.assign(queue, {
    dispatchType: type,
    limit: type === SEQUENTIAL ? 1 : limit,
    powerManaged: Number(managed),
    power: managed && !device.queuesOn ? Power.OFF : Power.ON,
    allowsZeroLength: get(t, config, CONFIG.AllowZeroLengthRequests),
    accepts: 1,
    dispatches: 1,
  });
  return nt.STATUS_SUCCESS;
}

/** Gives the queue its execution level, its scope and its lock. */
async function setSynchronization(
  t: WdmThread,
  device: Device,
  queue: Queue,
  given: Attributes,
): Promise<number> {
  if (given.level === wdf.WdfExecutionLevelInheritFromParent) queue.passive = device.passive;
  const inherits = given.scope === wdf.WdfSynchronizationScopeInheritFromParent;
  const scope = inherits ? device.scope : given.scope;
  const shares = scope === wdf.WdfSynchronizationScopeDevice;
  if (shares && queue.passive !== device.passive)
    return refuse(
      t,
      nt.STATUS_INVALID_PARAMETER,
      "the device's scope needs the device's execution level",
    );
  queue.scoped = Number(scope !== wdf.WdfSynchronizationScopeNone);
  queue.callbackLock = shares
    ? device.callbackLock
    : await createCallbackLock(t, "WDFQUEUE's lock", queue.passive !== 0);
  return nt.STATUS_SUCCESS;
}

const ROUTED: readonly number[] = [
  nt.IRP_MJ_CREATE,
  nt.IRP_MJ_READ,
  nt.IRP_MJ_WRITE,
  nt.IRP_MJ_DEVICE_CONTROL,
  nt.IRP_MJ_INTERNAL_DEVICE_CONTROL,
];

function configureDispatching(t: WdmThread, device: Device, handle: number, major: number): number {
  const queue = QUEUE.of(t, handle);
  if (!ROUTED.includes(major))
    return refuse(t, nt.STATUS_INVALID_PARAMETER, "requests of that type cannot go to a queue");
  if (queue.device !== device.address)
    return refuse(t, nt.STATUS_INVALID_DEVICE_REQUEST, "the queue is another device's");
  if (hasFixedRoutes(t, device)) return refuse(t, nt.STATUS_INVALID_DEVICE_STATE, TOO_LATE);
  if (!canHandle(queue, major)) breakIn(t, "was given a queue with no handler for that type");
  if (handle === device.defaultQueue && major !== nt.IRP_MJ_CREATE)
    breakIn(t, "was given the default queue");
  if (t.pointer(device.routes + 8 * major))
    breakIn(t, "has been given a queue for that type already");
  t.setPointer(device.routes + 8 * major, handle);
  queue.undeletable = 1;
  return nt.STATUS_SUCCESS;
}

function getState(t: WdmThread, queue: Queue, queuedTo: number, ownedTo: number): number {
  const [queued, owned] = [requestsOf(t, queue, Place.QUEUED).length, driverCount(t, queue)];
  optionalOutput32(t, queuedTo, queued);
  optionalOutput32(t, ownedTo, owned);
  return (
    (queue.accepts ? wdf.WdfIoQueueAcceptRequests : 0) |
    (queue.dispatches ? wdf.WdfIoQueueDispatchRequests : 0) |
    (queued ? 0 : wdf.WdfIoQueueNoRequests) |
    (owned ? 0 : wdf.WdfIoQueueDriverNoRequests) |
    (queue.powerManaged && queue.power !== Power.ON ? wdf.WdfIoQueuePnpHeld : 0)
  );
}

function requireManual(t: WdmThread, queue: Queue): void {
  if (queue.dispatchType !== MANUAL) breakIn(t, "needs a manual queue");
}

async function readyNotify(
  t: WdmThread,
  queue: Queue,
  readyCallback: number,
  readyContext: number,
): Promise<number> {
  const allowed = readyCallback ? !queue.readyCallback : queue.readyCallback && !queue.dispatches;
  requireManual(t, queue);
  if (!allowed)
    breakIn(t, "can set a callback only if there is none, and clear one only on a stopped queue");
  Object.assign(queue, { readyCallback, readyContext });
  await dispatch(t, queue);
  return nt.STATUS_SUCCESS;
}

/** The queued requests, or those of one WDFFILEOBJECT. */
function queuedFor(t: WdmThread, queue: Queue, file: number): Request[] {
  const fileObject = file && FILE.of(t, file).fileObject;
  return requestsOf(t, queue, Place.QUEUED).filter(
    (request) => !file || parameterOf(t, request, nt.IO_STACK_LOCATION.FileObject) === fileObject,
  );
}

async function retrieve(
  t: WdmThread,
  queue: Queue,
  result: number,
  { file = 0, found = 0 },
): Promise<number> {
  output64(t, required(t, result, "OutRequest"), 0);
  if (found) requireManual(t, queue);
  if (queue.dispatchType === SEQUENTIAL && driverCount(t, queue) === 0)
    breakIn(
      t,
      "races with a sequential queue's own dispatching, unless the driver has a request from it",
    );
  if (queue.dispatchType === wdf.WdfIoQueueDispatchParallel)
    return refuse(t, nt.STATUS_INVALID_DEVICE_STATE, "the queue is a parallel one");
  if (queue.power === Power.OFF || !queue.dispatches) return wdf.STATUS_WDF_PAUSED;
  for (;;) {
    const request = queuedFor(t, queue, file).find(({ address }) => !found || address === found);
    if (!request) return found ? nt.STATUS_NOT_FOUND : nt.STATUS_NO_MORE_ENTRIES;
    if (handOver(t, queue, request)) {
      t.remember(request.address, "retrieved");
      optionalOutput64(t, result, request.address);
      return nt.STATUS_SUCCESS;
    }
    await completeRequest(t, request, nt.STATUS_SUCCESS);
  }
}

function find(
  t: WdmThread,
  queue: Queue,
  ...[after, file, parameters, result]: [number, number, number, number]
): number {
  output64(t, required(t, result, "OutRequest"), 0);
  if (after) REQUEST.of(t, after);
  if (parameters && t.u16(parameters) < wdf.WDF_REQUEST_PARAMETERS.bytes)
    return refuse(t, nt.STATUS_INVALID_PARAMETER_4, "Parameters needs WDF_REQUEST_PARAMETERS_INIT");
  requireManual(t, queue);
  const all = queuedFor(t, queue, 0).map(({ address }) => address);
  if (after && !all.includes(after)) return nt.STATUS_NOT_FOUND;
  const later = all.slice(all.indexOf(after) + 1);
  const request = queuedFor(t, queue, file).find(({ address }) => later.includes(address));
  if (!request) return nt.STATUS_NO_MORE_ENTRIES;
  if (parameters) giveParameters(t, request, parameters);
  t.remember(request.address, "found");
  request.driverReferences++;
  reference(request);
  optionalOutput64(t, result, request.address);
  return nt.STATUS_SUCCESS;
}

const TAKE = "take a request";

export const WDF_QUEUES: Family = {
  title: "KMDF queues",
  functions: {
    WdfIoQueueCreate: upToDispatch(DEVICE.method(createQueue)),
    WdfDeviceConfigureRequestDispatching: upToDispatch(DEVICE.method(configureDispatching)),
    WdfDeviceGetDefaultQueue: upToDispatch(DEVICE.method((_, device) => device.defaultQueue)),
    WdfIoQueueGetDevice: upToDispatch(QUEUE.method((_, queue) => queue.device)),
    WdfIoQueueGetState: upToDispatch(entering("read the queue's state", getState)),
    WdfIoQueueReadyNotify: upToDispatch(entering("set the ready callback", readyNotify)),
    ...QUEUE_STATE_FUNCTIONS,
    WdfIoQueueRetrieveNextRequest: upToDispatch(
      entering(TAKE, (t, queue, result: number) => retrieve(t, queue, result, {})),
    ),
    WdfIoQueueRetrieveRequestByFileObject: upToDispatch(
      entering(TAKE, (t, queue, file: number, result: number) =>
        retrieve(t, queue, result, { file: FILE.of(t, file).address }),
      ),
    ),
    WdfIoQueueRetrieveFoundRequest: upToDispatch(
      entering(TAKE, (t, queue, found: number, result: number) =>
        retrieve(t, queue, result, { found: REQUEST.of(t, found).address }),
      ),
    ),
    WdfIoQueueFindRequest: upToDispatch(entering("look for a request", find)),
  },
  rules: {
    "queue-callback-pending":
      "A stop or a purge that has a callback, or waits, overlaps an earlier one that does.",
    [BLOCKS_REMOVAL]: "Power-down or removal waits for ever for a request that the driver keeps.",
  },
};
