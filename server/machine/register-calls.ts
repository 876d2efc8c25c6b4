import { edit } from "../../client/protocol/edits.js";
import { Code, DmadError } from "../../client/protocol/error.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { hex } from "../../client/protocol/notation.js";
import { DeviceEventKind } from "../../gen/dma/v1/models_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { changeDevice, DEVICE, type Device, readDevice } from "../hardware/device.js";
import { CONFIG_BYTES, Command } from "../hardware/pci.js";
import { type DeviceModel, ModelCall, type Stimulus } from "../kernel/device-model.js";
import { Inline, InlineRoutine } from "../kernel/inline.js";
import { DEFAULT_DEVICE_IRQL } from "../kernel/interrupts.js";
import { RoutineStep } from "../kernel/routines.js";
import type { Continuation, Thread } from "../kernel/thread.js";
import { say } from "../verifier/refusal.js";
import type { ActiveCall } from "./active-call.js";
import type { State } from "./state.js";

// A driver's side of a device: its resources, registers and configuration space.

const DEFAULT_WIDTH = 4;

type Access = Required<Pick<Stimulus, "kind" | "block" | "offset" | "width" | "value">>;

export function getDeviceResources(
  m: State,
  request: RequestOf<"getDeviceResources">,
): Init<ResponseOf<"getDeviceResources">> {
  const { pci, model, requestLine } = m.handles.get(DEVICE, request.device);
  return {
    blocks: pci.blocks.map(({ address, length, port }) => ({
      address: BigInt(address),
      length,
      port,
    })),
    interrupt: { vector: pci.vector, irql: DEFAULT_DEVICE_IRQL, levelSensitive: !!model },
    requestLine,
    pci: pci.identity,
  };
}

export function readRegister(
  m: State,
  { device, block, offset, width }: RequestOf<"readRegister">,
  thread: Thread,
): Init<ResponseOf<"readRegister">> {
  const kind = DeviceEventKind.READ;
  return access(
    m,
    device,
    { kind, block, offset, width: width || DEFAULT_WIDTH, value: 0n },
    thread,
  );
}

export function writeRegister(
  m: State,
  request: RequestOf<"writeRegister">,
  thread: Thread,
): undefined {
  const { device, block, offset } = request;
  const width = request.width || DEFAULT_WIDTH;
  const value = truncate(request.value, width);
  access(m, device, { kind: DeviceEventKind.WRITE, block, offset, width, value }, thread);
}

/** Gives the fields of a read's response. They hold all ones unless the model answers. */
function access(m: State, handle: bigint, what: Access, thread: Thread): { value: bigint } {
  if (thread.isAtomic) throw malformed("A device model cannot access registers.");
  // Whatever the model changes is noted as it happens, so accesses that change nothing commute.
  const device = readDevice(m, handle);
  const response = { value: truncate(-1n, what.width) };
  if (!isDecoded(m, device, what)) return response;
  const model = device.model as DeviceModel;
  const call = new ModelCall(m, model, what);
  if (model.callback.agent.gone) throw modelFailure(handle, call);
  model.callback.agent.requireThreadRoom();
  // The caller's own task, so that a loop which polls leaves no count of its turns in the state.
  const start = { handle, task: thread.task, threadName: `device ${handle}` };
  edit(thread.stack).push(
    new FinishAccess(handle, call, response),
    new InlineRoutine(m, new AccessStep(m, call, start), Inline.AT_ONCE),
  );
  return response;
}

/** Whether an access reaches the model. It reports one that no such device could answer. */
function isDecoded(m: State, { handle, pci, removed }: Device, what: Access): boolean {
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
  } else {
    return !removed && pci.enables(block.port ? Command.PORTS : Command.MEMORY);
  }
  return false;
}

class AccessStep extends RoutineStep {
  /** The call's own event, just before, has said what the access is. */
  override take(): object {
    super.take();
    return {};
  }
}

/** Hands what the model did to the call that it ran in. */
class FinishAccess implements Continuation {
  readonly name = "the model's answer";
  readonly immediate = true;

  constructor(
    private readonly device: bigint,
    private readonly call: ModelCall,
    private readonly response: { value: bigint },
  ) {}

  run(_: State, thread: Thread): void {
    const { call } = this;
    const caller = thread.next as ActiveCall;
    caller.addFindings(call.findings);
    if (call.failure !== undefined) caller.fail(modelFailure(this.device, call));
    else edit(this.response).value = truncate(call.value, call.stimulus.width as number);
  }
}

function modelFailure(device: bigint, { failure }: ModelCall): DmadError {
  return new DmadError(
    Code.FAILED_PRECONDITION,
    `The model of device ${device} failed: ${failure}`,
  );
}

function truncate(value: bigint, width: number): bigint {
  return BigInt.asUintN(8 * Math.min(width, 8), value);
}

export function readPciConfig(
  m: State,
  { device, offset, length }: RequestOf<"readPciConfig">,
): Init<ResponseOf<"readPciConfig">> {
  const { pci, removed, interruptAsserted } = readDevice(m, device);
  inRange("offset plus length", offset + length, 0, CONFIG_BYTES);
  if (removed) return { data: new Uint8Array(length).fill(0xff) };
  return { data: pci.read(offset, length, interruptAsserted) };
}

export function writePciConfig(m: State, request: RequestOf<"writePciConfig">): undefined {
  const { offset, data } = request;
  const device = changeDevice(m, request.device);
  inRange("offset plus the length of data", offset + data.length, 0, CONFIG_BYTES);
  if (device.removed) return;
  device.pci.write(offset, data);
  device.refresh();
}
