// The three WdfDmaTransactionInitialize functions, which give a transaction its buffer.

import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { initializeDmaTransferContext } from "../../wdm/dma/contexts.js";
import { describedBy } from "../../wdm/dma/mdl.js";
import { succeeded } from "../../wdm/fields.js";
import { refuse } from "../refusals.js";
import { mdlOf } from "../request-buffers.js";
import { majorOf, parameterOf, REQUEST, type Request } from "../types.js";
import { required } from "../violations.js";
import { askTransferInfo, bytesIn, piecesOf, registersFor } from "./fragments.js";
import {
  configuredChannel,
  failCall,
  isDirection,
  requireNotWaiting,
  requireState,
  setState,
} from "./misuse.js";
import { release, resizeListBuffer } from "./transaction.js";
import { CHANNEL, callTable, enablerOf, Kind, State, type Transaction } from "./types.js";

const { STATUS_INVALID_PARAMETER, STATUS_INVALID_DEVICE_REQUEST, STATUS_SUCCESS } = nt;
const { DeviceIoControl } = nt.IO_STACK_LOCATION.Parameters;

export async function initialize(
  t: WdmThread,
  transaction: Transaction,
  callback: number,
  toDevice: number,
  mdl: number,
  virtualAddress: number,
  bytes: bigint,
): Promise<number> {
  required(t, callback, "EvtProgramDmaFunction");
  const { address, end } = describedBy(t, required(t, mdl, "Mdl"));
  const enabler = enablerOf(t, transaction);
  const length = Number(BigInt.asUintN(32, bytes));
  const takesChains = enabler.version3 || enabler.kind === Kind.SCATTER_GATHER;
  if (length === 0 || !isDirection(toDevice)) return STATUS_INVALID_PARAMETER;
  if (virtualAddress < address || virtualAddress >= end) return STATUS_INVALID_PARAMETER;
  if (!takesChains && virtualAddress + Number(bytes) > end) return STATUS_INVALID_PARAMETER;

  requireState(t, transaction, State.Created, State.Reserved, State.Released);
  requireNotWaiting(t, transaction);
  const channel = configuredChannel(t, enabler, toDevice);
  Object.assign(transaction, {
    channel: channel.address,
    fragmentLimit: transaction.singleTransfer ? enabler.maximumLength : channel.fragmentLimit,
    callback,
    toDevice,
    mdl,
    offset: virtualAddress - address,
    length,
    deviceOffset: 0,
    stopped: 0,
  });
  const { transferContext } = transaction;
  if (transferContext)
    await callTable(t, () => initializeDmaTransferContext(t, channel.adapter, transferContext));
  const check = transaction.singleTransfer ? checkSingleTransfer : checkFragments;
  const status = await check(t, transaction);
  if (succeeded(status)) setState(t, transaction, State.Initialized);
  else await release(t, transaction);
  return status;
}

export function initializeUsingOffset(
  t: WdmThread,
  transaction: Transaction,
  callback: number,
  toDevice: number,
  mdl: number,
  offset: bigint,
  length: bigint,
): Promise<number> {
  const start = describedBy(t, required(t, mdl, "Mdl")).address + Number(offset);
  return initialize(t, transaction, callback, toDevice, mdl, start, length);
}

export async function initializeUsingRequest(
  t: WdmThread,
  transaction: Transaction,
  handle: number,
  callback: number,
  toDevice: number,
): Promise<number> {
  required(t, callback, "EvtProgramDmaFunction");
  if (!isDirection(toDevice)) return STATUS_INVALID_PARAMETER;
  const request = REQUEST.of(t, handle);
  const method = controlMethodOf(t, request);
  if (method === nt.METHOD_NEITHER) failCall(t, "a METHOD_NEITHER request has no MDL");
  // The one MDL of a direct control request counts as its output, whichever way its bytes go.
  const direct = method === nt.METHOD_IN_DIRECT || method === nt.METHOD_OUT_DIRECT;
  if (direct && (method === nt.METHOD_IN_DIRECT) !== (toDevice === 1))
    return STATUS_INVALID_DEVICE_REQUEST;
  // KMDF describes a buffered control request by its input, whichever way the bytes go.
  const buffered = method === nt.METHOD_BUFFERED;
  const found = mdlOf(t, request, buffered || (toDevice && !direct) ? "input" : "output");
  const { status, mdl } = found;
  if (buffered && !toDevice && status === nt.STATUS_BUFFER_TOO_SMALL)
    return refuse(
      t,
      status,
      "the MDL of a METHOD_BUFFERED request has the length of its input, which is 0",
    );
  if (!succeeded(status)) return status;
  const length =
    buffered && !toDevice
      ? parameterOf(t, request, DeviceIoControl.OutputBufferLength)
      : found.length;
  if (length === 0) return STATUS_INVALID_DEVICE_REQUEST;
  const result = await initializeUsingOffset(
    t,
    transaction,
    callback,
    toDevice,
    mdl,
    0n,
    BigInt(length),
  );
  if (succeeded(result)) transaction.request = handle;
  return result;
}

/** Undefined unless it is a control request. */
function controlMethodOf(t: WdmThread, request: Request): number | undefined {
  const major = majorOf(t, request);
  if (major !== nt.IRP_MJ_DEVICE_CONTROL && major !== nt.IRP_MJ_INTERNAL_DEVICE_CONTROL)
    return undefined;
  return parameterOf(t, request, DeviceIoControl.IoControlCode) & 3;
}

/** A list may have an element for each page, so it is pages that count against the maximum. */
function checkFragments(t: WdmThread, transaction: Transaction): number {
  const { length, fragmentLimit } = transaction;
  const { kind, maximumElements } = enablerOf(t, transaction);
  if (fragmentLimit === 0) failCall(t, "one map register is too few for a fragment");
  if (bytesIn(piecesOf(t, transaction, 0, length)) < length)
    failCall(t, `the MDLs hold fewer than ${length} bytes`);
  if (kind !== Kind.SCATTER_GATHER) return STATUS_SUCCESS;
  for (let from = 0; from < length; from += fragmentLimit) {
    const pieces = piecesOf(t, transaction, from, Math.min(fragmentLimit, length - from));
    if (registersFor(pieces) > maximumElements) return wdf.STATUS_WDF_TOO_FRAGMENTED;
  }
  return STATUS_SUCCESS;
}

async function checkSingleTransfer(t: WdmThread, transaction: Transaction): Promise<number> {
  if (transaction.length > transaction.fragmentLimit) return wdf.STATUS_WDF_TOO_MANY_TRANSFERS;
  const { status, registers, elements, listBytes } = await askTransferInfo(t, transaction);
  if (!succeeded(status)) return status;
  const { kind, maximumElements } = enablerOf(t, transaction);
  if (registers > (transaction.reserved || CHANNEL.at(t, transaction.channel).registers))
    return wdf.STATUS_WDF_NOT_ENOUGH_MAP_REGISTERS;
  if (elements > (kind === Kind.PACKET ? 1 : maximumElements)) return wdf.STATUS_WDF_TOO_FRAGMENTED;
  if (transaction.listBuffer && listBytes > transaction.listBytes)
    resizeListBuffer(t, transaction, listBytes);
  return STATUS_SUCCESS;
}
