import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { NtStatus } from "../../gen/dma/v1/common_pb.js";
import { inRange } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { requireWithin } from "../base/limits.js";
import { Bus } from "./bus.js";
import { MAX_STORAGE_OFFSET } from "./bus-master.js";
import { changeDevice, DEVICE, Device, readDevice } from "./device.js";
import type { Hardware } from "./hardware.js";
import { PageStore } from "./page-store.js";
import { offsetInPage, pageOf } from "./pages.js";

export function createDevice(m: Hardware, request: RequestOf<"createDevice">): Device {
  const device = m.handles.add(DEVICE, (handle) => new Device(m, handle, request));
  edit(m.devices).add(device);
  return device;
}

export function stopDevice(
  m: Hardware,
  request: RequestOf<"stopDevice">,
): Init<ResponseOf<"stopDevice">> {
  const device = changeDevice(m, request.device);
  const wasRunning = device.engine?.running ?? false;
  device.stopEngine();
  return { wasRunning, bytesTransferred: bytesTransferred(device) };
}

export function getDeviceState(
  m: Hardware,
  request: RequestOf<"getDeviceState">,
): Init<ResponseOf<"getDeviceState">> {
  const device = readDevice(m, request.device);
  return { state: device.state, bytesTransferred: bytesTransferred(device) };
}

export function bytesTransferred(device: Device): bigint {
  return BigInt(device.engine?.moved ?? 0);
}

export function deviceRead(
  m: Hardware,
  request: RequestOf<"deviceRead">,
): Init<ResponseOf<"deviceRead">> {
  const latch = new PageStore({ touchedBytes: 0 });
  const { status, moved } = accessOnce(m, request, request.length, latch, false);
  return { status, data: latch.read(0, new Uint8Array(moved)) };
}

export function deviceWrite(
  m: Hardware,
  request: RequestOf<"deviceWrite">,
): Init<ResponseOf<"deviceWrite">> {
  m.memory.requireRoom();
  const latch = new PageStore({ touchedBytes: 0 });
  latch.write(0, request.data);
  return { status: accessOnce(m, request, request.data.length, latch, true).status };
}

function accessOnce(
  m: Hardware,
  { device: handle, address }: { device: bigint; address: bigint },
  length: number,
  latch: PageStore,
  writesMemory: boolean,
): { status: NtStatus; moved: number } {
  const device = readDevice(m, handle);
  requireWithin(m.limits, "dataBytes", length);
  if (device.removed) return { status: NtStatus.INVALID_DEVICE_STATE, moved: 0 };
  // A model may decide from memory whether to interrupt, and that memory is not in its state.
  device.noteProgress();
  const bus = new Bus(m, device, writesMemory, latch, 0);
  const moved = bus.move(pageOf(address), offsetInPage(address), length, false);
  bus.commit();
  return { status: moved === length ? NtStatus.SUCCESS : NtStatus.UNSUCCESSFUL, moved };
}

export function readDeviceStorage(
  m: Hardware,
  request: RequestOf<"readDeviceStorage">,
): Init<ResponseOf<"readDeviceStorage">> {
  const { storage } = readDevice(m, request.device);
  const offset = inRange("offset", request.offset, 0, MAX_STORAGE_OFFSET);
  requireWithin(m.limits, "dataBytes", request.length);
  return { data: storage.read(offset, new Uint8Array(request.length)) };
}

export function writeDeviceStorage(
  m: Hardware,
  request: RequestOf<"writeDeviceStorage">,
): undefined {
  const device = changeDevice(m, request.device);
  const { storage } = device;
  const offset = inRange("offset", request.offset, 0, MAX_STORAGE_OFFSET);
  requireWithin(m.limits, "dataBytes", request.data.length);
  m.memory.requireRoom(storage.untouchedBytes(offset, request.data.length));
  storage.write(offset, request.data);
  device.noteProgress();
}

export function pushFifo(
  m: Hardware,
  request: RequestOf<"pushFifo">,
): Init<ResponseOf<"pushFifo">> {
  const device = changeDevice(m, request.device);
  requireWithin(m.limits, "dataBytes", request.data.length);
  const accepted = device.fifo(request.deviceOffset, false).push(request.data);
  device.refresh();
  return { accepted };
}

export function popFifo(m: Hardware, request: RequestOf<"popFifo">): Init<ResponseOf<"popFifo">> {
  const device = changeDevice(m, request.device);
  requireWithin(m.limits, "dataBytes", request.length);
  const data = device.fifo(request.deviceOffset, true).pop(request.length);
  device.refresh();
  return { data };
}
