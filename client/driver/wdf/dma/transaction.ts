// A transaction from its creation to its deletion, and the states in between.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { output32 } from "../../wdm/arguments.js";
import type { WdmThread } from "../../wdm/context.js";
import { cancelAdapterChannel } from "../../wdm/dma/contexts.js";
import { succeeded } from "../../wdm/fields.js";
import { createObject, dereference, reference } from "../objects.js";
import { irpOf, REQUEST } from "../types.js";
import { required, violate } from "../violations.js";
import { remainingIn } from "./fragments.js";
import {
  failCall,
  failState,
  forbidState,
  requireNotWaiting,
  requireState,
  setState,
  unsupported,
  VERSION_3,
} from "./misuse.js";
import { PACKETS } from "./packet.js";
import { LISTS } from "./scatter-gather.js";
import {
  CHANNEL,
  callTable,
  channelOf,
  type Enabler,
  enablerOf,
  Kind,
  State,
  TRANSACTION,
  type Transaction,
  type Transfers,
} from "./types.js";

const CONTEXT_BLOCK = "transfer context";
const LIST_BUFFER = "list buffer";

function transfersOf(t: WdmThread, transaction: Transaction): Transfers {
  return enablerOf(t, transaction).kind === Kind.SCATTER_GATHER ? LISTS : PACKETS;
}

export function create(
  t: WdmThread,
  enabler: Enabler,
  attributes: number,
  result: number,
): Promise<number> {
  required(t, result, "DmaTransaction");
  const creation = { attributes, result, parent: enabler.address };
  return createObject(t, TRANSACTION, { ...creation, parentObject: "forbidden" }, (transaction) => {
    reference(enabler);
    Object.assign(transaction, { enabler: enabler.address, dmaState: State.Created });
    reset(t, transaction);
    if (enabler.version3) {
      const options = { kind: CONTEXT_BLOCK, zero: true };
      transaction.transferContext = t.allocate(nt.DMA_TRANSFER_CONTEXT_SIZE_V1, options);
    }
    const preallocates = !(enabler.flags & wdf.WDF_DMA_ENABLER_CONFIG_NO_SGLIST_PREALLOCATION);
    if (enabler.kind === Kind.SCATTER_GATHER && preallocates) {
      const sizes = [0, 1].map((direction) => channelOf(t, enabler, direction).listBytes);
      resizeListBuffer(t, transaction, Math.max(...sizes));
    }
  });
}

/** 0 bytes frees it. */
export function resizeListBuffer(t: WdmThread, transaction: Transaction, bytes: number): void {
  if (transaction.listBuffer) t.free(transaction.listBuffer, LIST_BUFFER);
  transaction.listBuffer = bytes && t.allocate(bytes, { kind: LIST_BUFFER });
  transaction.listBytes = bytes;
}

/** The callbacks of system DMA outlast this, although Microsoft's page says that they do not. */
function reset(t: WdmThread, transaction: Transaction): void {
  const { flags } = enablerOf(t, transaction);
  Object.assign(transaction, {
    singleTransfer: flags & wdf.WDF_DMA_ENABLER_CONFIG_REQUIRE_SINGLE_TRANSFER,
    immediate: 0,
    callback: 0,
    context: 0,
    request: 0,
    mdl: 0,
    offset: 0,
    length: 0,
    transferred: 0,
    fragmentLimit: 0,
    fragment: 0,
  });
}

/** While it is held, completing the request is a bug check. */
function holdRequest(t: WdmThread, transaction: Transaction): void {
  if (transaction.request === 0) return;
  const request = REQUEST.of(t, transaction.request);
  irpOf(t, request);
  reference(request);
  request.bufferReferences++;
  transaction.holdsRequest = 1;
  t.remember(request.address, "given to a running DMA transaction");
}

async function dropRequest(t: WdmThread, transaction: Transaction): Promise<void> {
  if (!transaction.holdsRequest) return;
  transaction.holdsRequest = 0;
  const request = REQUEST.at(t, transaction.request);
  request.bufferReferences--;
  await dereference(t, request);
}

/** The adapter was refused, or the wait for it cancelled. */
export function failAllocation(t: WdmThread, transaction: Transaction): Promise<void> {
  setState(t, transaction, State.TransferFailed);
  transaction.waiting = 0;
  if (!transaction.hasBase) transaction.reserved = 0;
  return dropRequest(t, transaction);
}

export async function execute(
  t: WdmThread,
  transaction: Transaction,
  context: number,
): Promise<number> {
  requireState(t, transaction, State.Initialized);
  holdRequest(t, transaction);
  setState(t, transaction, State.Transfer);
  transaction.context = context;
  const status = await transfersOf(t, transaction).start(t, transaction);
  if (!succeeded(status)) await failAllocation(t, TRANSACTION.of(t, transaction.address));
  return status;
}

/** `moved` is undefined for the whole fragment. After a `final` one, no other starts. */
export async function completeFragment(
  t: WdmThread,
  transaction: Transaction,
  { moved, final }: { moved?: bigint; final?: true },
  statusOut: number,
): Promise<boolean> {
  required(t, statusOut, "Status");
  requireState(t, transaction, State.Transfer);
  requireNotWaiting(t, transaction);
  const transfers = transfersOf(t, transaction);
  const status = await advance(t, transaction, Number(moved ?? transaction.fragment), !final);
  const ended = status !== nt.STATUS_MORE_PROCESSING_REQUIRED;
  if (ended) {
    setState(t, transaction, succeeded(status) ? State.TransferCompleted : State.TransferFailed);
    transaction.waiting = 0;
    await transfers.release(t, transaction, false);
    transaction.fragment = 0;
    await dropRequest(t, transaction);
  }
  output32(t, statusOut, status);
  return ended;
}

async function advance(
  t: WdmThread,
  transaction: Transaction,
  moved: number,
  goOn: boolean,
): Promise<number> {
  const { fragment, transferred } = transaction;
  if (moved > fragment) failCall(t, `the fragment has ${fragment} bytes, not ${moved}`);
  const transfers = transfersOf(t, transaction);
  Object.assign(transaction, { transferred: transferred + moved, fragment: moved });
  const ended = await transfers.endFragment(t, transaction, transferred, moved);
  if (!succeeded(ended) || remainingIn(transaction) === 0) return ended;
  if (transaction.singleTransfer) return wdf.STATUS_WDF_TOO_MANY_TRANSFERS;
  if (!goOn) return nt.STATUS_SUCCESS;
  const started = await transfers.next(t, transaction);
  return succeeded(started) ? nt.STATUS_MORE_PROCESSING_REQUIRED : started;
}

/** WdfDmaTransactionRelease, or with `all` WdfDmaTransactionFreeResources. */
export async function release(t: WdmThread, transaction: Transaction, all = false): Promise<void> {
  forbidState(t, transaction, State.Transfer, State.Deleted);
  requireNotWaiting(t, transaction);
  setState(t, transaction, State.Released);
  await transfersOf(t, transaction).release(t, transaction, all);
  reset(t, transaction);
}

export async function cancel(t: WdmThread, transaction: Transaction): Promise<boolean> {
  const { version3, deviceObject } = enablerOf(t, transaction);
  if (!version3) unsupported(t, VERSION_3);
  const { address, channel, transferContext } = transaction;
  const hasEnded = (): boolean => {
    forbidState(t, TRANSACTION.of(t, address), State.Created, State.Released, State.Deleted);
    return transaction.channel === 0;
  };
  if (!hasEnded()) {
    const { adapter } = CHANNEL.at(t, channel);
    const cancelled = await callTable(t, () =>
      cancelAdapterChannel(t, adapter, deviceObject, transferContext),
    );
    // Other threads ran before the HAL's call took effect, so they might have before KMDF's check.
    const ended = hasEnded();
    if (cancelled) await failAllocation(t, transaction);
    if (cancelled || !ended) return cancelled;
  }
  return violate(
    t,
    "wdf-cancel-after-end",
    "WdfDmaTransactionCancel was given a transaction that has ended. KMDF has set its pointer to the adapter to NULL by then, and follows it unchecked. Keep the last DmaCompleted call from preceding or overlapping the cancel, with a lock or a synchronization scope.",
    { about: [address] },
  );
}

TRANSACTION.behaves({
  async dispose(t, transaction) {
    const what = "The driver deletes, or leaves to be deleted,";
    if (transaction.dmaState === State.Transfer) failState(t, transaction, what);
    requireNotWaiting(t, transaction, what);
    transaction.dmaState = State.Deleted;
    await transfersOf(t, transaction).release(t, transaction, true);
  },
  destroy(t, transaction) {
    resizeListBuffer(t, transaction, 0);
    if (transaction.transferContext) t.free(transaction.transferContext, CONTEXT_BLOCK);
    return dereference(t, enablerOf(t, transaction));
  },
});
