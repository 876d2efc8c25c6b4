import { type DeviceEvent, DeviceEventKind } from "../../gen/dma/v1/models_pb.js";
import type { DevicePower } from "../../gen/dma/v1/pci_pb.js";
import type { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import { pure } from "../hosting/index.js";
import type { ModelResult, RequestFields, Thread } from "../thread.js";
import { ModelContext } from "./context.js";
import { type MappedDeviceModel, withRegisterMap } from "./mapped-model.js";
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

/** A change that the system has made to the device. */
export interface DeviceChange<State> {
  /** The state before it, for whatever must survive. `context.state` is the one after. */
  readonly earlier: State;
}

export type Eventually<T> = T | Promise<T>;

/** Something that a device does on its own, such as receiving a packet. */
export interface DeviceAction<State> {
  /** It can happen at any moment while this holds. */
  when(state: State): boolean;
  run(context: ModelContext<State>, work: DeviceWork): Eventually<void>;
  /** How often it happens at most, until the device is next reset. Default 1. */
  readonly times?: number | undefined;
  /** As for `queueWork`. */
  readonly transfer?: boolean | undefined;
}

type ModelFields = "modelRoutine" | "modelState" | "modelHearsPower" | "caller";

/**
 * A device, for `createModelDevice`. Its functions must keep all that changes in `context.state` or
 * in the device's storage: the search sees nothing else.
 */
export interface DeviceModel<State extends object>
  extends Omit<RequestFields<"createDevice">, ModelFields> {
  /** At power-on. Plain objects, arrays, strings, booleans, finite numbers, bigints and null. */
  readonly state: State;
  read(context: ModelContext<State>, access: RegisterRead): Eventually<number | bigint>;
  write(context: ModelContext<State>, access: RegisterWrite): Eventually<void>;
  work?(context: ModelContext<State>, work: DeviceWork): Eventually<void>;
  /** Whether the interrupt line is asserted in this state. It must not be at power-on. */
  interrupting?(state: State): boolean;
  /** The power state has changed. D3 has brought the first state back, unless `keepsStateInD3`. */
  powerChanged?(
    context: ModelContext<State>,
    change: DeviceChange<State> & { readonly power: DevicePower },
  ): Eventually<void>;
  /** ResetDevice has brought the first state back. */
  wasReset?(context: ModelContext<State>, change: DeviceChange<State>): Eventually<void>;
  /** What it does on its own. These take the highest numbers of work, from 255 down. */
  readonly actions?: readonly DeviceAction<State>[] | undefined;
}

/** What the machine keeps: the model's own state, and how often each action has happened. */
type Kept<State> = [state: State, happened: number[]];

const LAST_WORK = 255;

/** Creates a device that this model plays, in the agent that `k` belongs to. */
export async function createModelDevice<State extends object = Record<string, number>>(
  k: Thread,
  given: DeviceModel<State> | MappedDeviceModel<State>,
): Promise<{ device: bigint }> {
  const model = "registers" in given ? withRegisterMap(given) : given;
  const { state, read, write, work, interrupting, powerChanged, wasReset, ...rest } = model;
  const { actions = [], registerBlocks, ...hardware } = rest;
  for (const name of ["read", "write"] as const) {
    if (typeof model[name] !== "function")
      throw new TypeError(`The model has no ${name} function.`);
  }
  if (!Array.isArray(actions) || !actions.every(isAction))
    throw new TypeError("The model's actions must be a list, each with a when and a run function.");
  if (model.interrupting?.(state))
    throw new TypeError("The model asserts its interrupt line at power-on.");
  const kept: Kept<State> = [state, actions.map(() => 0)];
  const cache: Cache<State> = { decoded: undefined };
  const { device } = await k.createDevice({
    ...hardware,
    ...(registerBlocks && { registerBlocks: registerBlocks.map(splitLength) }),
    modelState: encodeState(kept),
    modelHearsPower: Boolean(model.powerChanged || model.wasReset || actions.length > 0),
    modelRoutine: pure((k: Thread, event: DeviceEvent) => runModel(model, cache, k, event)),
  });
  await queueActions(k, device, actions, [], possibleActions(actions, kept));
  return { device };
}

function isAction(action: DeviceAction<never> | undefined): boolean {
  return typeof action?.when === "function" && typeof action.run === "function";
}

type Block = NonNullable<RequestFields<"createDevice">["registerBlocks"]>[number];

/** A model gives any length as one number, and the protocol has it in two halves. */
function splitLength(block: Block): Block {
  const length = Number(block.length);
  if (!(length >= 2 ** 32)) return block;
  return { ...block, length: length % 2 ** 32, lengthHigh: Math.floor(length / 2 ** 32) };
}

/** The state of the latest call, if that call has ended and left it unchanged. */
interface Cache<State> {
  decoded: DecodedState<Kept<State>> | undefined;
}

async function runModel<State extends object>(
  model: DeviceModel<State>,
  cache: Cache<State>,
  k: Thread,
  event: DeviceEvent,
): Promise<ModelResult> {
  const { device, kind, modelState, interruptKind } = event;
  const { actions = [] } = model;
  const decoded =
    cache.decoded && Buffer.compare(cache.decoded.bytes, modelState) === 0
      ? cache.decoded
      : new DecodedState<Kept<State>>(modelState);
  cache.decoded = undefined;
  const kept = decoded.state;
  const context = new ModelContext(k, device, kept[0], interruptKind);
  const wasAsserted = Boolean(model.interrupting?.(context.state));
  // A reset empties the queue of work, and so may a change of power.
  const mayBeEmptied = kind === DeviceEventKind.POWER || kind === DeviceEventKind.RESET;
  const queued = possibleActions(actions, kept);
  const index = LAST_WORK - event.work;
  const action = kind === DeviceEventKind.WORK ? actions[index] : undefined;
  let value: number | bigint | undefined;
  if (action) {
    queued[index] = false;
    (kept[1][index] as number)++;
    await action.run(context, event);
  } else {
    value = await callModel(model, context, event);
  }
  kept[0] = context.state;
  const asserted = Boolean(model.interrupting?.(context.state));
  if (asserted !== wasAsserted) await k.setInterruptLine({ device, asserted });
  if (actions.length > 0)
    await queueActions(
      k,
      device,
      actions,
      mayBeEmptied ? [] : queued,
      possibleActions(actions, kept),
    );
  if (!decoded.isUnchanged) return { value, modelState: encodeState(kept) };
  cache.decoded = decoded;
  return { value };
}

async function callModel<State extends object>(
  model: DeviceModel<State>,
  context: ModelContext<State>,
  event: DeviceEvent,
): Promise<number | bigint | undefined> {
  const { kind, offset, offsetHigh, power } = event;
  const access = offsetHigh ? { ...event, offset: offsetHigh * 2 ** 32 + offset } : event;
  const earlier = (): State => new DecodedState<Kept<State>>(event.earlierModelState).state[0];
  if (kind === DeviceEventKind.READ) return model.read(context, access);
  if (kind === DeviceEventKind.WRITE) await model.write(context, access);
  else if (kind === DeviceEventKind.POWER)
    await model.powerChanged?.(context, { power, earlier: earlier() });
  else if (kind === DeviceEventKind.RESET) await model.wasReset?.(context, { earlier: earlier() });
  else if (model.work) await model.work(context, event);
  else throw new TypeError("Work was queued, but the model has no work function.");
  return undefined;
}

function possibleActions<State>(
  actions: readonly DeviceAction<State>[],
  [state, happened]: Kept<State>,
): boolean[] {
  return actions.map(
    (action, index) => (happened[index] as number) < (action.times ?? 1) && !!action.when(state),
  );
}

/** Leaves exactly the possible actions queued. `queued` has what is known of the queue. */
async function queueActions<State>(
  k: Thread,
  device: bigint,
  actions: readonly DeviceAction<State>[],
  queued: readonly boolean[],
  possible: readonly boolean[],
): Promise<void> {
  for (const [index, { transfer = false }] of actions.entries()) {
    if (queued[index] === possible[index]) continue;
    const [work, withdraw] = [LAST_WORK - index, !possible[index]];
    await k.queueDeviceWork({ device, work, transfer, withdraw, spontaneous: true });
  }
}
