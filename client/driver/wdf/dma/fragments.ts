// How a transaction's bytes divide into fragments, and how many map registers each needs.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { getDmaTransferInfo } from "../../wdm/dma/lists.js";
import { chainOf, pagesSpanned } from "../../wdm/dma/mdl.js";
import type { Range } from "../../wdm/dma/records.js";
import { get, set } from "../../wdm/fields.js";
import { withScratch } from "../../wdm/records.js";
import { CHANNEL, type Transaction } from "./types.js";

/** The part of one MDL that a transfer covers. `offset` counts from that MDL's start. */
export interface Piece extends Range {
  readonly mdl: number;
  readonly offset: number;
}

/** `from` counts from the start of the transaction. They end early if the chain does. */
export function piecesOf(
  t: WdmThread,
  transaction: Transaction,
  from: number,
  length: number,
): Piece[] {
  let skip = transaction.offset + from;
  let left = length;
  return chainOf(t, transaction.mdl).flatMap(({ mdl, address, end }) => {
    const offset = Math.min(skip, end - address);
    const bytes = Math.min(left, end - address - offset);
    skip -= offset;
    left -= bytes;
    return bytes > 0
      ? [{ mdl, offset, address: address + offset, end: address + offset + bytes }]
      : [];
  });
}

export function bytesIn(pieces: readonly Range[]): number {
  return pieces.reduce((sum, { address, end }) => sum + end - address, 0);
}

export function registersFor(pieces: readonly Range[]): number {
  return pieces.reduce((sum, piece) => sum + pagesSpanned(piece), 0);
}

/** As many whole pieces as so many registers can map. */
export function fitting(pieces: readonly Piece[], registers: number): Piece[] {
  let left = registers;
  return pieces.filter((piece) => {
    left -= pagesSpanned(piece);
    return left >= 0;
  });
}

export function remainingIn({ length, transferred }: Transaction): number {
  return length - transferred;
}

/** The next fragment's length, unless map registers shorten it. */
export function nextLength(transaction: Transaction): number {
  return Math.min(remainingIn(transaction), transaction.fragmentLimit);
}

interface TransferInfo {
  readonly status: number;
  readonly registers: number;
  readonly elements: number;
  readonly listBytes: number;
}

/** What the HAL says that the whole transaction needs. It is a routine of version 3. */
export function askTransferInfo(t: WdmThread, transaction: Transaction): Promise<TransferInfo> {
  const { mdl, offset, length, toDevice } = transaction;
  const { adapter } = CHANNEL.at(t, transaction.channel);
  const { Version, V1, bytes } = nt.DMA_TRANSFER_INFO;
  return withScratch(t, bytes, async (info) => {
    set(t, info, Version, nt.DMA_TRANSFER_INFO_VERSION1);
    return {
      status: await getDmaTransferInfo(t, adapter, mdl, BigInt(offset), length, toDevice, info),
      registers: get(t, info, V1.MapRegisterCount),
      elements: get(t, info, V1.ScatterGatherElementCount),
      listBytes: get(t, info, V1.ScatterGatherListSize),
    };
  });
}
