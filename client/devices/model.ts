import { Severity } from "../../gen/dma/v1/common_pb.js";
import { type DeviceEvent, DeviceEventKind } from "../../gen/dma/v1/models_pb.js";
import type { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import type { ModelResult, RequestFields, Thread } from "../thread.js";
import { DecodedState, encodeState } from "./state.js";

/** A read of a register. It lies within its block, and has 1, 2, 4 or 8 bytes. */
export interface RegisterRead {
  readonly block: number;
  readonly offset: number;
  readonly width: number;
}

/** A write to a register: its place and width, as for a read, and the value. */
export interface RegisterWrite extends RegisterRead {
  readonly value: bigint;
}

/** Work that the model queued, whose time has come. */
export interface DeviceWork {
  readonly work: number;
  /** DMA_ERROR or SHORT_TRANSFER if one has struck it, and otherwise UNSPECIFIED. */
  readonly fault: FaultKind;
  /** For SHORT_TRANSFER: the most bytes to move. 0 leaves that to the model. */
  readonly faultAmount: bigint;
}

type Eventually<T> = T | Promise<T>;

/**
 * A device, for `createModelDevice`. Its functions must keep all that changes in `context.state` or
 * in the device's storage: the search sees nothing else.
 */
export interface DeviceModel<State extends object>
  extends Omit<RequestFields<"createDevice">, "modelRoutine" | "modelState" | "caller"> {
  /** At power-on. Plain objects, arrays, strings, booleans, finite numbers, bigints and null. */
  readonly state: State;
  read(context: ModelContext<State>, access: RegisterRead): Eventually<number | bigint>;
  write(context: ModelContext<State>, access: RegisterWrite): Eventually<void>;
  work?(context: ModelContext<State>, work: DeviceWork): Eventually<void>;
  /** Whether the interrupt line is asserted in this state. It must not be at power-on. */
  interrupting?(state: State): boolean;
}

/** What one call of a model works with. */
export class ModelContext<State> {
  constructor(
    /** For any other call that does not wait. */
    readonly k: Thread,
    readonly device: bigint,
    /** Change it in place, or assign another. */
    public state: State,
  ) {}

  /** Reads at a logical address. It gives fewer bytes if the access faulted. */
  async readMemory(address: bigint, length: number): Promise<Uint8Array> {
    return (await this.k.deviceRead({ device: this.device, address, length })).data;
  }

  /** Writes at a logical address. False if the access faulted. */
  async writeMemory(address: bigint, data: Uint8Array): Promise<boolean> {
    return (await this.k.deviceWrite({ device: this.device, address, data })).status === 0;
  }

  async readStorage(offset: number, length: number): Promise<Uint8Array> {
    return (await this.k.readDeviceStorage({ device: this.device, offset, length })).data;
  }

  async writeStorage(offset: number, data: Uint8Array): Promise<void> {
    await this.k.writeDeviceStorage({ device: this.device, offset, data });
  }

  /** Asks for a later call of `work`. Injected faults count only work that is a `transfer`. */
  async queueWork(work: number, { transfer = false } = {}): Promise<void> {
    await this.k.queueDeviceWork({ device: this.device, work, transfer });
  }

  async withdrawWork(work: number): Promise<void> {
    await this.k.queueDeviceWork({ device: this.device, work, withdraw: true });
  }

  /** Tells the driver that it has misused the device. The model goes on. */
  async report(rule: string, message: string, severity = Severity.ERROR): Promise<void> {
    await this.k.reportFinding({ rule, message, severity });
  }
}

/** Creates a device that this model plays, in the agent that `k` belongs to. */
export async function createModelDevice<State extends object>(
  k: Thread,
  model: DeviceModel<State>,
): Promise<{ device: bigint }> {
  for (const name of ["read", "write"] as const) {
    if (typeof model[name] !== "function")
      throw new TypeError(`The model has no ${name} function.`);
  }
  if (model.interrupting?.(model.state))
    throw new TypeError("The model asserts its interrupt line at power-on.");
  const { state, read, write, work, interrupting, ...hardware } = model;
  const cache: Cache<State> = { decoded: undefined };
  const { device } = await k.createDevice({
    ...hardware,
    modelState: encodeState(state),
    modelRoutine: (k, event) => runModel(model, cache, k, event),
  });
  return { device };
}

/** The state of the latest call, if that call has ended and left it unchanged. */
interface Cache<State> {
  decoded: DecodedState<State> | undefined;
}

async function runModel<State extends object>(
  model: DeviceModel<State>,
  cache: Cache<State>,
  k: Thread,
  event: DeviceEvent,
): Promise<ModelResult> {
  const { device, kind, modelState } = event;
  const decoded =
    cache.decoded && Buffer.compare(cache.decoded.bytes, modelState) === 0
      ? cache.decoded
      : new DecodedState<State>(modelState);
  cache.decoded = undefined;
  const context = new ModelContext(k, device, decoded.state);
  const before = Boolean(model.interrupting?.(context.state));
  let value: number | bigint | undefined;
  if (kind === DeviceEventKind.READ) value = await model.read(context, event);
  else if (kind === DeviceEventKind.WRITE) await model.write(context, event);
  else if (model.work) await model.work(context, event);
  else throw new TypeError("Work was queued, but the model has no work function.");
  const asserted = Boolean(model.interrupting?.(context.state));
  if (asserted !== before) await k.setInterruptLine({ device, asserted });
  if (context.state !== decoded.state || !decoded.isUnchanged)
    return { value, modelState: encodeState(context.state) };
  cache.decoded = decoded;
  return { value };
}
