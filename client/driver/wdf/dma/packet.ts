import * as nt from "../../../../gen/wdm/layouts.js";
import { PAGE_SIZE } from "../../../protocol/constants.js";
import { isTrue } from "../../wdm/arguments.js";
import type { WdmThread } from "../../wdm/context.js";
import type { Callback } from "../../wdm/dma/adapter.js";
import * as table from "../../wdm/dma/channels.js";
import { listBytes } from "../../wdm/dma/lists.js";
import { describedBy } from "../../wdm/dma/mdl.js";
import { switchPoint } from "../../wdm/enter.js";
import { set, setAll, succeeded } from "../../wdm/fields.js";
import { withScratch } from "../../wdm/records.js";
import { dereference, reference } from "../objects.js";
import { DEVICE } from "../types.js";
import { callEvent } from "../violations.js";
import { nextLength, piecesOf, registersFor, remainingIn } from "./fragments.js";
import { failCall } from "./misuse.js";
import {
  atDispatchLevel,
  CHANNEL,
  callTable,
  enablerOf,
  Kind,
  State,
  TRANSACTION,
  type Transaction,
  type Transfers,
} from "./types.js";

const { STATUS_SUCCESS, SCATTER_GATHER_LIST: LIST } = nt;
/** KMDF keeps it on its stack, so it ends with EvtProgramDma. */
const PACKET_LIST = "list of an EvtProgramDma call";

async function start(t: WdmThread, transaction: Transaction): Promise<number> {
  const { version3, kind } = enablerOf(t, transaction);
  if (!version3) {
    const device = DEVICE.at(t, transaction.device);
    if (device.packetTransaction)
      failCall(t, "DMA version 2 allows a device one packet transaction");
    device.packetTransaction = transaction.address;
  }
  transaction.fragment = nextLength(transaction);
  if (transaction.reserved) {
    await atDispatchLevel(t, () => stageFirst(t, transaction));
    return STATUS_SUCCESS;
  }
  const { registers } = CHANNEL.at(t, transaction.channel);
  const status = await allocate(
    t,
    transaction,
    kind === Kind.SYSTEM ? registers : registersNeeded(t, transaction),
  );
  if (!succeeded(status)) releaseDevice(t, transaction);
  return status;
}

/** A later fragment may start anywhere in a page. */
function registersNeeded(t: WdmThread, transaction: Transaction): number {
  const { fragment, mdl, offset } = transaction;
  const only = fragment === remainingIn(transaction);
  const address = only ? describedBy(t, mdl).address + offset : PAGE_SIZE - 1;
  return registersFor([{ address, end: address + fragment }]);
}

function releaseDevice(t: WdmThread, transaction: Transaction): void {
  if (!enablerOf(t, transaction).version3) DEVICE.at(t, transaction.device).packetTransaction = 0;
}

/** Asks for the adapter and so many registers, for a transfer or for a reservation. */
export function allocate(t: WdmThread, transaction: Transaction, count: number): Promise<number> {
  const { version3, deviceObject } = enablerOf(t, transaction);
  const { adapter } = CHANNEL.at(t, transaction.channel);
  const { address, transferContext, immediate } = transaction;
  Object.assign(transaction, { registers: count, waiting: 1 });
  const flags = immediate ? nt.DMA_SYNCHRONOUS_CALLBACK : 0;
  const owner = [t, adapter, deviceObject] as const;
  return callTable(t, () =>
    version3
      ? table.allocateAdapterChannelEx(...owner, transferContext, count, flags, control, address, 0)
      : table.allocateAdapterChannel(...owner, count, control, address),
  );
}

const control: Callback = async (t, _deviceObject, _irp, base, handle) => {
  const transaction = TRANSACTION.at(t, handle);
  const { kind } = enablerOf(t, transaction);
  Object.assign(transaction, { base, hasBase: 1, waiting: 0 });
  if (transaction.dmaState === State.Reserved)
    await callEvent(t, transaction.callback, handle, transaction.context);
  else await stageFirst(t, transaction);
  return kind === Kind.SYSTEM ? nt.KeepObject : nt.DeallocateObjectKeepRegisters;
};

/** No call is there to return a failure from, so the transfer-complete callback is told. */
async function stageFirst(t: WdmThread, transaction: Transaction): Promise<void> {
  reference(transaction);
  const status = await stage(t, transaction);
  if (!succeeded(status))
    await notify(t, transaction, status === nt.STATUS_CANCELLED ? nt.DmaCancelled : nt.DmaError);
  await dereference(t, transaction);
}

function notify(t: WdmThread, transaction: Transaction, status: number): Promise<unknown> {
  const { complete, address, device, completeContext, toDevice } = transaction;
  return callEvent(t, complete, address, device, completeContext, toDevice, status);
}

const completion: Callback = async (t, _adapter, _deviceObject, handle, status) => {
  const transaction = TRANSACTION.of(t, handle);
  if (transaction.staging) transaction.pendingCompletion = status + 1;
  else await notify(t, transaction, status);
};

/** One thread at a time stages, and it also does what others ask for meanwhile. */
async function stage(t: WdmThread, transaction: Transaction): Promise<number> {
  if (transaction.staging) {
    transaction.stageAgain = 1;
    return STATUS_SUCCESS;
  }
  transaction.staging = 1;
  reference(transaction);
  let status: number;
  do {
    transaction.stageAgain = 0;
    status = await stageFragment(t, transaction);
    // The device may finish before this thread is back at KMDF's lock.
    await switchPoint(t, "end staging");
    const { pendingCompletion } = transaction;
    if (pendingCompletion) {
      transaction.pendingCompletion = 0;
      await notify(t, transaction, pendingCompletion - 1);
    }
  } while (transaction.stageAgain);
  transaction.staging = 0;
  await dereference(t, transaction);
  return status;
}

async function stageFragment(t: WdmThread, transaction: Transaction): Promise<number> {
  const { address, device, mdl, transferred, reserved, configure } = transaction;
  let length = nextLength(transaction);
  if (reserved && !transaction.singleTransfer) {
    const inPage = (piecesOf(t, transaction, transferred, 1)[0]?.address ?? 0) % PAGE_SIZE;
    length = Math.min(length, reserved * PAGE_SIZE - inPage);
  }
  transaction.fragment = length;
  if (transaction.stopped) return nt.STATUS_CANCELLED;
  if (configure) {
    const range = [mdl, transaction.offset + transferred, length];
    const goOn = await callEvent(
      t,
      configure,
      address,
      device,
      transaction.configureContext,
      ...range,
    );
    if (!isTrue(goOn)) return STATUS_SUCCESS;
  }
  const system = enablerOf(t, transaction).kind === Kind.SYSTEM;
  const bytes = system ? CHANNEL.at(t, transaction.channel).listBytes : listBytes(1);
  const program = async (list: number): Promise<number> => {
    const status = await map(t, transaction, list, bytes);
    const { callback, context, toDevice } = transaction;
    if (succeeded(status)) await callEvent(t, callback, address, device, context, toDevice, list);
    return status;
  };
  return withScratch(t, bytes, program, PACKET_LIST);
}

/** The HAL may map less than the fragment, which is then that much shorter. */
function map(t: WdmThread, transaction: Transaction, list: number, bytes: number): Promise<number> {
  const { mdl, base, toDevice, deviceOffset, complete, address } = transaction;
  const { adapter } = CHANNEL.at(t, transaction.channel);
  const offset = transaction.offset + transaction.transferred;
  const registers = [t, adapter, mdl, base] as const;
  return withScratch(t, 4, async (length) => {
    const asked = transaction.fragment;
    t.setU32(length, asked);
    let status = STATUS_SUCCESS;
    if (enablerOf(t, transaction).version3) {
      const transfer = [BigInt(offset), deviceOffset, length, toDevice] as const;
      const routine = complete && completion;
      status = await table.mapTransferEx(...registers, ...transfer, list, bytes, routine, address);
    } else {
      const currentVa = describedBy(t, mdl).address + offset;
      const Address = await table.mapTransfer(...registers, currentVa, length, toDevice);
      set(t, list, LIST.NumberOfElements, 1);
      setAll(t, list + LIST.bytes, nt.SCATTER_GATHER_ELEMENT, { Address, Length: t.u32(length) });
    }
    // A system transfer may have ended by now, so the transaction is touched only if it must be.
    if (succeeded(status) && t.u32(length) < asked) transaction.fragment = t.u32(length);
    return status;
  });
}

function flush(
  t: WdmThread,
  transaction: Transaction,
  from: number,
  length: number,
): Promise<number> {
  const { mdl, base, toDevice } = transaction;
  const registers = [t, CHANNEL.at(t, transaction.channel).adapter, mdl, base] as const;
  const offset = transaction.offset + from;
  return callTable(t, async () => {
    if (enablerOf(t, transaction).version3)
      return table.flushAdapterBuffersEx(...registers, BigInt(offset), length, toDevice);
    const currentVa = describedBy(t, mdl).address + offset;
    const flushed = await table.flushAdapterBuffers(...registers, currentVa, length, toDevice);
    return flushed ? STATUS_SUCCESS : nt.STATUS_UNSUCCESSFUL;
  });
}

async function release(t: WdmThread, transaction: Transaction, all: boolean): Promise<void> {
  if (!transaction.hasBase || (transaction.reserved && !all)) return;
  const { base, registers } = transaction;
  const { adapter } = CHANNEL.at(t, transaction.channel);
  if (enablerOf(t, transaction).kind === Kind.SYSTEM)
    await callTable(t, () => table.freeAdapterChannel(t, adapter));
  else if (base !== 0)
    await callTable(t, () => table.freeMapRegisters(t, adapter, base, registers));
  Object.assign(transaction, { base: 0, hasBase: 0, registers: 0, reserved: 0, channel: 0 });
  releaseDevice(t, transaction);
}

export const PACKETS: Transfers = {
  start,
  next: (t, transaction) => atDispatchLevel(t, () => stage(t, transaction)),
  endFragment: flush,
  release,
};
