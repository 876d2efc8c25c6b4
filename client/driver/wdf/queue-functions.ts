// The WdfIoQueue functions.
import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { optionalOutput32, optionalOutput64, output64 } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { atPassive, type Family, upToDispatch, type WdmFunction } from "../wdm/family.js";
import { get } from "../wdm/fields.js";
import type { Attributes } from "./attributes.js";
import { createCallbackLock } from "./callback-locks.js";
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
  renewReady,
  requestsOf,
  synchronize,
} from "./queue.js";
import { BLOCKS_REMOVAL, cancelAll, purge } from "./queue-power.js";
import { giveParameters } from "./request-functions.js";
import { DEVICE, type Device, FILE, parameterOf, REQUEST, type Request } from "./types.js";
import { calledFunction, required, Violation, violate } from "./violations.js";
import { waitUntil } from "./waiting.js";

const CONFIG = wdf.WDF_IO_QUEUE_CONFIG;
const { WdfIoQueueDispatchSequential: SEQUENTIAL, WdfIoQueueDispatchManual: MANUAL } = wdf;

async function createQueue(
  t: WdmThread,
  device: Device,
  config: number,
  attributes: number,
  result: number,
): Promise<number> {
  const size = get(t, required(t, config, "Config"), CONFIG.Size);
  if (size !== CONFIG.bytes) return nt.STATUS_INFO_LENGTH_MISMATCH;
  const isDefault = get(t, config, CONFIG.DefaultQueue) !== 0;
  if (isDefault && device.defaultQueue) return nt.STATUS_UNSUCCESSFUL;
  const allowed = { executionLevel: true, synchronizationScope: true };
  const creation = { attributes, result, parent: device.address, ...allowed };
  return createObject(t, QUEUE, creation, async (queue, given) => {
    if (queue.device !== device.address) return nt.STATUS_INVALID_DEVICE_REQUEST;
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
  if (type < SEQUENTIAL || type > MANUAL) return nt.STATUS_INVALID_PARAMETER;
  if (type !== MANUAL && !handles) return wdf.STATUS_WDF_NO_CALLBACK;
  if ((type === MANUAL && handles) || (limit && type !== wdf.WdfIoQueueDispatchParallel))
    return nt.STATUS_INVALID_PARAMETER;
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
  if (shares && queue.passive !== device.passive) return nt.STATUS_INVALID_PARAMETER;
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
  if (!ROUTED.includes(major)) return nt.STATUS_INVALID_PARAMETER;
  if (queue.device !== device.address || handle === device.defaultQueue || !canHandle(queue, major))
    return nt.STATUS_INVALID_DEVICE_REQUEST;
  if (t.pointer(device.routes + 8 * major)) return wdf.STATUS_WDF_BUSY;
  t.setPointer(device.routes + 8 * major, handle);
  queue.undeletable = 1;
  return nt.STATUS_SUCCESS;
}

/** A function on a queue, whose effect comes after other threads have had a turn. */
function entering<Args extends unknown[]>(
  what: string,
  run: (t: WdmThread, queue: Queue, ...args: Args) => number | Promise<unknown>,
): WdmFunction["run"] {
  return async (t, handle: number, ...args) => {
    const queue = synchronize(t, await QUEUE.enter(t, handle, what));
    return Number((await run(t, queue, ...(args as unknown[] as Args))) ?? 0);
  };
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

function start(t: WdmThread, queue: Queue): Promise<void> {
  Object.assign(queue, { accepts: Number(!queue.shutDown), dispatches: 1, cancelsAll: 0 });
  renewReady(t, queue);
  return dispatch(t, queue);
}

type Change = (t: WdmThread, queue: Queue) => Promise<void>;

function stopping(cancels: boolean): Change {
  return async (t, queue) => {
    Object.assign(queue, { accepts: Number(!queue.shutDown), dispatches: 0 });
    if (cancels) await cancelAll(t, queue);
    await dispatch(t, queue);
  };
}

function drain(t: WdmThread, queue: Queue): Promise<void> {
  queue.accepts = 0;
  return dispatch(t, queue);
}

/** A stop ends when the driver has no request, and a purge or drain when the queue has none either. */
function bothForms(name: string, ends: "stop" | "purge", change: Change): Family["functions"] {
  const withCallback = (t: WdmThread, queue: Queue, callback: number, context: number) => {
    if (callback && queue[`${ends}Callback`]) {
      violate(
        t,
        "queue-callback-pending",
        `${calledFunction(t)} was given a callback, and the queue has yet to call the last one.`,
        { parameter: Violation.QUEUE, about: [queue.address] },
      );
    }
    if (callback) {
      t.remember(queue.address, "was given a callback");
      [queue[`${ends}Callback`], queue[`${ends}Context`]] = [callback, context];
    }
    return change(t, queue);
  };
  const waiting = async (t: WdmThread, queue: Queue): Promise<void> => {
    await change(t, queue);
    const left = (): number => driverCount(t, queue) + (ends === "stop" ? 0 : queue.requests);
    const done = (): boolean => queue.dispatchers === 0 && left() === 0;
    await waitUntil(t, queue, "the queue's requests are completed and its callbacks return", done);
    queue.cancelsAll = 0;
  };
  return {
    [name]: upToDispatch(entering("change the queue's state", withCallback)),
    [`${name}Synchronously`]: atPassive(entering("change the queue's state", waiting)),
  };
}

async function readyNotify(
  t: WdmThread,
  queue: Queue,
  readyCallback: number,
  readyContext: number,
): Promise<number> {
  const allowed = readyCallback ? !queue.readyCallback : queue.readyCallback && !queue.dispatches;
  if (queue.dispatchType !== MANUAL || !allowed) return nt.STATUS_INVALID_DEVICE_REQUEST;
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
  if (found) REQUEST.of(t, found);
  if (queue.dispatchType === wdf.WdfIoQueueDispatchParallel) return nt.STATUS_INVALID_DEVICE_STATE;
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
  if (queue.dispatchType !== MANUAL) return nt.STATUS_INVALID_DEVICE_REQUEST;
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
    WdfIoQueueStart: upToDispatch(entering("start the queue", start)),
    ...bothForms("WdfIoQueueStop", "stop", stopping(false)),
    ...bothForms("WdfIoQueueStopAndPurge", "stop", stopping(true)),
    ...bothForms("WdfIoQueueDrain", "purge", drain),
    ...bothForms("WdfIoQueuePurge", "purge", purge),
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
        retrieve(t, queue, result, { found }),
      ),
    ),
    WdfIoQueueFindRequest: upToDispatch(entering("look for a request", find)),
  },
  rules: {
    "queue-callback-pending":
      "A queue is stopped or purged with a callback before it has called the previous one.",
    [BLOCKS_REMOVAL]: "Power-down or removal waits for ever for a request that the driver keeps.",
  },
};
