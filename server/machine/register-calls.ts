import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { hex } from "../../client/protocol/notation.js";
import { DeviceEventKind } from "../../gen/dma/v1/models_pb.js";
import { DevicePower } from "../../gen/dma/v1/pci_pb.js";
import { malformed } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { type Device, readDevice } from "../hardware/device.js";
import { Command } from "../hardware/pci-config.js";
import type { Stimulus } from "../kernel/model-call.js";
import type { Thread } from "../kernel/thread.js";
import { say } from "../verifier/refusal.js";
import { callModel, truncate } from "./model-calls.js";
import type { State } from "./state.js";

// A driver's accesses to a device's registers.

const DEFAULT_WIDTH = 4;

type Access = Required<Pick<Stimulus, "kind" | "block" | "offset" | "width" | "value">>;

export function readRegister(
  m: State,
  request: RequestOf<"readRegister">,
  thread: Thread,
): Init<ResponseOf<"readRegister">> {
  return access(m, request.device, accessOf(DeviceEventKind.READ, request, 0n), thread);
}

export function writeRegister(
  m: State,
  request: RequestOf<"writeRegister">,
  thread: Thread,
): undefined {
  access(m, request.device, accessOf(DeviceEventKind.WRITE, request, request.value), thread);
}

function accessOf(
  kind: DeviceEventKind,
  request: RequestOf<"readRegister" | "writeRegister">,
  value: bigint,
): Access {
  const width = request.width || DEFAULT_WIDTH;
  const offset = request.offsetHigh * 2 ** 32 + request.offset;
  return { kind, block: request.block, offset, width, value: truncate(value, width) };
}

/** Gives the fields of a read's response. They hold all ones unless the device answers. */
function access(m: State, handle: bigint, what: Access, thread: Thread): { value: bigint } {
  if (thread.isAtomic) throw malformed("A device model cannot access registers.");
  // Whatever the model changes is noted as it happens, so accesses that change nothing commute.
  const device = readDevice(m, handle);
  const { kind, block, offset, width, value } = what;
  const { table } = device.pci;
  const response = { value: truncate(-1n, width) };
  if (!isDecoded(m, device, what)) return response;
  if (!table?.holds(block, offset)) callModel(m, device, what, thread, response);
  else if (kind === DeviceEventKind.READ) response.value = table.read(offset, width);
  else {
    table.write(offset, width, value);
    device.refresh();
    device.signals.refresh();
  }
  return response;
}

/** Whether an access reaches the device. It reports one that no such device could answer. */
function isDecoded(m: State, { handle, pci, removed, power }: Device, what: Access): boolean {
  const { offset, width } = what;
  const block = pci.blocks[what.block];
  if (!block) {
    m.report(
      "register-outside-block",
      say`device ${handle} has no register block ${what.block}. It has ${pci.blocks.length}.`,
    );
  } else if (!(width === 1 || width === 2 || width === 4 || (width === 8 && !block.port))) {
    m.report(
      "bad-register-width",
      say`an access to ${block.port ? "a port has 1, 2 or 4" : "a register has 1, 2, 4 or 8"} bytes,
        not ${width}.`,
    );
  } else if (offset + width > block.length) {
    m.report(
      "register-outside-block",
      say`the ${width} bytes at offset ${hex(offset)} do not lie within block ${what.block} of device
        ${handle}, which has ${hex(block.length)} bytes.`,
    );
  } else if (!removed && power !== DevicePower.D0) {
    m.report(
      "register-access-powered-down",
      say`device ${handle} is in ${DevicePower[power]}, where it does not answer its registers. Offset
        ${hex(offset)} of block ${what.block} can be reached only in D0.`,
    );
  } else {
    return !removed && pci.enables(block.port ? Command.PORTS : Command.MEMORY);
  }
  return false;
}
