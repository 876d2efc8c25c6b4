import { FIRST_MESSAGE_VECTOR } from "../../client/protocol/constants.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { DeviceEventKind } from "../../gen/dma/v1/models_pb.js";
import { DevicePower, InterruptKind } from "../../gen/dma/v1/pci_pb.js";
import { inRange, malformed, requireKnown } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { changeDevice, DEVICE, type Device, readDevice } from "../hardware/device.js";
import { CONFIG_BYTES } from "../hardware/pci-config.js";
import type { DeviceModel } from "../kernel/device-model.js";
import { DEFAULT_DEVICE_IRQL } from "../kernel/interrupt.js";
import { assignmentOf } from "../kernel/interrupts.js";
import type { Thread } from "../kernel/thread.js";
import { refuse, say } from "../verifier/refusal.js";
import { callModel } from "./model-calls.js";
import type { State } from "./state.js";

// What a bus driver does for a device: its resources, configuration space, power and reset.

export function getDeviceResources(
  m: State,
  request: RequestOf<"getDeviceResources">,
): Init<ResponseOf<"getDeviceResources">> {
  const device = m.handles.get(DEVICE, request.device);
  m.footprint?.read(assignmentOf(device));
  const { pci, requestLine } = device;
  const messages = pci.assignedMessages;
  return {
    blocks: pci.blocks.map(({ address, length, port, prefetchable, bar }) => ({
      address: BigInt(address),
      length: length % 2 ** 32,
      lengthHigh: Math.floor(length / 2 ** 32),
      port,
      prefetchable,
      bar,
    })),
    interrupt: {
      vector: messages ? FIRST_MESSAGE_VECTOR : pci.vector,
      irql: DEFAULT_DEVICE_IRQL,
      levelSensitive: device.hasLevelTriggeredLine,
      kind: pci.assignedKind,
      messages,
    },
    requestLine,
    pci: pci.identity,
    capabilities: pci.capabilities,
  };
}

export function assignInterrupts(m: State, request: RequestOf<"assignInterrupts">): undefined {
  const device = changeDevice(m, request.device);
  requireKnown("kind", request.kind, InterruptKind);
  if (!request.kind) throw malformed("kind is missing.");
  m.footprint?.write(assignmentOf(device));
  const { user } = device.signals;
  if (user) {
    throw refuse(
      "freed-while-in-use",
      say`an interrupt of device ${device.handle} is still connected or locked (${user}). Disconnect it
        before the device gets others.`,
    );
  }
  device.pci.assign(request.kind, request.messages);
  device.signals.dropEdges();
}

export function readPciConfig(
  m: State,
  { device, offset, length }: RequestOf<"readPciConfig">,
): Init<ResponseOf<"readPciConfig">> {
  const { pci, removed, signals, power } = readDevice(m, device);
  inRange("offset plus length", offset + length, 0, CONFIG_BYTES);
  if (removed) return { data: new Uint8Array(length).fill(0xff) };
  return { data: pci.read(offset, length, signals.asserted, power) };
}

export function writePciConfig(
  m: State,
  request: RequestOf<"writePciConfig">,
  thread: Thread,
): undefined {
  const { offset, data } = request;
  const device = changeDevice(m, request.device);
  inRange("offset plus the length of data", offset + data.length, 0, CONFIG_BYTES);
  if (device.removed) return;
  if (device.pci.write(offset, data)) {
    device.refresh();
    device.signals.refresh();
  }
  changePower(m, device, device.pci.powerAskedBy(offset, data) ?? device.power, thread);
}

export function setDevicePower(
  m: State,
  request: RequestOf<"setDevicePower">,
  thread: Thread,
): undefined {
  const device = changeDevice(m, request.device);
  requireKnown("power", request.power, DevicePower);
  if (!request.power) throw malformed("power is missing.");
  changePower(m, device, request.power, thread);
}

function changePower(m: State, device: Device, power: DevicePower, thread: Thread): void {
  if (device.removed || power === device.power) return;
  tellingModel(m, device, DeviceEventKind.POWER, thread, () => device.setPower(power));
}

export function resetDevice(
  m: State,
  request: RequestOf<"resetDevice">,
  thread: Thread,
): undefined {
  const device = changeDevice(m, request.device);
  tellingModel(m, device, DeviceEventKind.RESET, thread, () => device.reset());
}

/** Makes a change, and then calls a model that has asked to hear of it and did not make it itself. */
function tellingModel(
  m: State,
  device: Device,
  kind: DeviceEventKind,
  thread: Thread,
  change: () => void,
): void {
  const model = device.model as DeviceModel | undefined;
  const earlierModelState = model?.state;
  change();
  const listens = model?.hearsPower && !model.callback.agent.gone && !device.removed;
  if (listens && earlierModelState && !thread.isAtomic)
    callModel(m, device, { kind, earlierModelState }, thread);
}
