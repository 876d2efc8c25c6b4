import {
  DMA_FAIL_ON_BOUNCE,
  DMA_SYNCHRONOUS_CALLBACK,
  DMA_ZERO_BUFFERS,
} from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { hex } from "../../client/protocol/notation.js";
import { type Caller, NtStatus } from "../../gen/dma/v1/common_pb.js";
import { Scheduler } from "../../gen/dma/v1/profile_pb.js";
import { RequestState } from "../../gen/dma/v1/trace_pb.js";
import { type Init, Scheduling } from "../base/base.js";
import { limitError, requireWithin } from "../base/limits.js";
import { changeDevice, DEVICE } from "../hardware/device.js";
import { callbackOf, SynchronousRoutine } from "../kernel/routines.js";
import type { Thread } from "../kernel/thread.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Adapter } from "./adapter.js";
import { contextOf, requireUnused } from "./contexts.js";
import { ExecutionRoutine } from "./execution-routine.js";
import type { Hal } from "./hal.js";
import { bounceForbidden } from "./plan.js";
import { type Order, Request } from "./request.js";

const KNOWN_FLAGS = DMA_SYNCHRONOUS_CALLBACK | DMA_ZERO_BUFFERS | DMA_FAIL_ON_BOUNCE;

export interface Allocation {
  readonly status: NtStatus;
  /** Set if it was granted synchronously. */
  readonly granted?: Request;
}

/** All six allocation routines end here. */
export function allocate(m: Hal, order: Order, thread: Thread, caller?: Caller): Allocation {
  const { adapter, context, callback, flags, list } = order;
  const synchronous = (flags & DMA_SYNCHRONOUS_CALLBACK) !== 0;
  checkOrder(order, synchronous);
  const request = new Request(order, thread.agent, m.here(), m.task.child());
  m.arbiter.noteDemand(request);
  if (!synchronous && m.arbiter.isBusyFor(request)) {
    requireWithin(m.limits, "waiters", m.arbiter.waiters + 1);
  }
  // KMDF is written for a HAL that calls the routine at once if the request need not wait.
  const mayBeAtOnce = synchronous || caller?.framework === true;
  if (mayBeAtOnce && callback && thread.routines.length >= m.limits.callsInFlight)
    throw limitError(m.limits, "callsInFlight", "routines that run inside each other on a thread");
  m.handles.requireRoom(1);

  if (context && (context.cancelled || context.doomed)) {
    m.footprint?.write(Number(context.handle));
    edit(context).cancelled = true;
    return { status: NtStatus.CANCELLED };
  }
  if (list && bounceForbidden(m, adapter, list.spans, flags))
    return { status: NtStatus.NOT_SUPPORTED };
  if (m.faults.allocationFails()) return { status: NtStatus.INSUFFICIENT_RESOURCES };
  const atOnce = mayBeAtOnce && m.arbiter.grantNow(request);
  if (synchronous && !atOnce) return { status: NtStatus.INSUFFICIENT_RESOURCES };
  if (context) edit(context).request = request;
  if (!atOnce) {
    m.arbiter.enqueue(request);
    return { status: NtStatus.SUCCESS };
  }
  if (callback)
    edit(thread.stack).push(new SynchronousRoutine(new ExecutionRoutine(m, request, callback)));
  else m.arbiter.enter(request, RequestState.CALLED);
  return { status: NtStatus.SUCCESS, granted: request };
}

function checkOrder(
  { adapter, context, callback, flags, count, list }: Order,
  synchronous: boolean,
): void {
  if (flags & ~KNOWN_FLAGS)
    throw refuse("invalid-parameter", say`flags ${hex(flags)} has unknown bits.`);
  if (!synchronous && !callback) {
    throw refuse("invalid-parameter", say`an asynchronous request needs an execution routine.`);
  }
  if (context) requireUnused(context);
  const { registerLimit } = adapter.traits;
  if (count > registerLimit) {
    throw refuse(
      list ? "list-needs-too-many-registers" : "too-many-registers",
      say`it needs ${count} map registers, and IoGetDmaAdapter allowed adapter ${adapter.handle} only
        ${registerLimit}. Split the transfer, or raise maximum_length or the profile's map_registers.`,
      NtStatus.INSUFFICIENT_RESOURCES,
    );
  }
}

export function allocateAdapterChannelEx(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"allocateAdapterChannelEx">,
  thread: Thread,
): Init<ResponseOf<"allocateAdapterChannelEx">> {
  const order: Order = {
    adapter,
    device: m.handles.get(DEVICE, request.device),
    context: contextOf(m, adapter, request.transferContext),
    count: request.numberOfMapRegisters,
    flags: request.flags,
    callback: callbackOf(thread, request.executionRoutine),
    list: undefined,
  };
  const { status, granted } = allocate(m, order, thread, request.caller);
  return { status, mapRegisterBase: granted?.registers?.handle };
}

export function allocateAdapterChannel(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"allocateAdapterChannel">,
  thread: Thread,
): Init<ResponseOf<"allocateAdapterChannel">> {
  const device = changeDevice(m, request.device);
  const callback = callbackOf(thread, request.executionRoutine);
  forbidInsideAdapterControl(adapter, thread);
  // The free scheduler runs no routine inline unless asked to. That must not count against a thread
  // whose last routine would have returned by now on Windows.
  const isFree = m.scheduling === Scheduling.EAGER && m.settings.scheduler === Scheduler.FREE;
  const excused = isFree && device.waitBlockUser && device.waitBlockCaller === thread;
  if (device.waitBlockUser && !excused) {
    throw refuse(
      "device-object-busy",
      say`device object ${device.handle} has one wait block, and ${device.waitBlockUser} uses it until
        its routine returns. Use AllocateAdapterChannelEx, with a context for each request.`,
    );
  }
  const count = request.numberOfMapRegisters;
  const order = { adapter, device, context: undefined, count, flags: 0, callback, list: undefined };
  const { status } = allocate(m, order, thread, request.caller);
  if (status !== NtStatus.SUCCESS) return { status };
  const grantedAtOnce = adapter.owner?.call === m.here() && !adapter.owner.waiting;
  edit(device).waitBlockUser = m.here();
  edit(device).waitBlockCaller = isFree && (grantedAtOnce || excused) ? thread : undefined;
  return { status };
}

function forbidInsideAdapterControl(adapter: Adapter, thread: Thread): void {
  for (const { invocation } of thread.routines) {
    if (!(invocation instanceof ExecutionRoutine) || invocation.request.list) continue;
    const { call, adapter: held } = invocation.request;
    throw held === adapter
      ? refuse(
          "second-channel",
          say`this routine holds the one channel of adapter ${adapter.handle} (${call}), and asks for
            another.`,
        )
      : refuse(
          "allocation-inside-adapter-control",
          say`it may not be called from an AdapterControl routine (${call}).`,
        );
  }
}
