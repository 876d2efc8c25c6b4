// The scatter/gather profiles. Each fragment is a list of its own, so each can wait and be cancelled.
import { STATUS_WDF_TOO_FRAGMENTED } from "../../../../gen/wdf/layouts.js";
import { DMA_SYNCHRONOUS_CALLBACK, STATUS_SUCCESS } from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import type { Callback } from "../../wdm/dma/adapter.js";
import * as lists from "../../wdm/dma/lists.js";
import { callEvent } from "../violations.js";
import { bytesIn, fitting, nextLength, type Piece, piecesOf, registersFor } from "./fragments.js";
import {
  builtFor,
  CHANNEL,
  callTable,
  enablerOf,
  TRANSACTION,
  type Transaction,
  type Transfers,
} from "./types.js";

const listControl: Callback = async (t, _deviceObject, _irp, list, handle) => {
  const transaction = TRANSACTION.at(t, handle);
  Object.assign(transaction, { list, waiting: 0 });
  const { callback, device, context, toDevice } = transaction;
  await callEvent(t, callback, handle, device, context, toDevice, list);
};

async function askForList(t: WdmThread, transaction: Transaction): Promise<number> {
  const { deviceObject, version3, maximumElements } = enablerOf(t, transaction);
  const { adapter, registers } = CHANNEL.at(t, transaction.channel);
  let pieces = piecesOf(t, transaction, transaction.transferred, nextLength(transaction));
  if (!transaction.singleTransfer) {
    if (registersFor(pieces) > maximumElements) return STATUS_WDF_TOO_FRAGMENTED;
    pieces = fitting(pieces, registers);
  }
  const length = bytesIn(pieces);
  // With no bytes, as after a maximum length of 0, the verifier has something to say.
  const [{ mdl, offset, address }] = (
    length ? pieces : piecesOf(t, transaction, transaction.transferred, 1)
  ) as [Piece];
  Object.assign(transaction, { fragment: length, waiting: 1 });

  const { listBuffer, listBytes, transferContext, immediate, toDevice } = transaction;
  const routine = [listControl, transaction.address, toDevice] as const;
  return callTable(t, () => {
    if (!version3) {
      const all = [t, adapter, deviceObject, mdl, address, length, ...routine] as const;
      if (listBuffer === 0) return lists.getScatterGatherList(...all);
      return lists.buildScatterGatherList(...all, listBuffer, listBytes);
    }
    const flags = immediate && (listBuffer === 0 || builtFor(t, 15)) ? DMA_SYNCHRONOUS_CALLBACK : 0;
    const bytes = [mdl, BigInt(offset), length] as const;
    const all = [t, adapter, deviceObject, transferContext, ...bytes, flags, ...routine] as const;
    if (listBuffer === 0) return lists.getScatterGatherListEx(...all, 0, 0, 0);
    return lists.buildScatterGatherListEx(...all, listBuffer, listBytes, 0, 0, 0);
  });
}

async function putList(t: WdmThread, transaction: Transaction): Promise<number> {
  const { list, channel, toDevice } = transaction;
  if (list === 0) return STATUS_SUCCESS;
  const { adapter } = CHANNEL.at(t, channel);
  await callTable(t, () => lists.putScatterGatherList(t, adapter, list, toDevice));
  transaction.list = 0;
  return STATUS_SUCCESS;
}

export const LISTS: Transfers = {
  start: askForList,
  next: askForList,
  endFragment: putList,
  async release(t, transaction) {
    await putList(t, transaction);
    transaction.channel = 0;
  },
};
