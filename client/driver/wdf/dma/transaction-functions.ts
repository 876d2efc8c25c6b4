// The WdfDmaTransaction functions: who may call each, and those that are only a few lines.
import * as nt from "../../../../gen/wdm/layouts.js";
import { type Awaitable, andThen, type Value } from "../../runtime/index.js";
import { isTrue, optionalOutput32 } from "../../wdm/arguments.js";
import type { WdmThread } from "../../wdm/context.js";
import { cancelMappedTransfer, initializeDmaTransferContext } from "../../wdm/dma/contexts.js";
import { type Family, upToDispatch, type WdmFunction } from "../../wdm/family.js";
import { succeeded } from "../../wdm/fields.js";
import { required, violate } from "../violations.js";
import { askTransferInfo, piecesOf, registersFor } from "./fragments.js";
import { initialize, initializeUsingOffset, initializeUsingRequest } from "./initialize.js";
import {
  configuredChannel,
  failCall,
  failState,
  forbidState,
  isDirection,
  requireState,
  setState,
  unsupported,
  VERSION_3,
} from "./misuse.js";
import { allocate } from "./packet.js";
import {
  cancel,
  completeFragment,
  create,
  execute,
  failAllocation,
  release,
} from "./transaction.js";
import {
  CHANNEL,
  callTable,
  ENABLER,
  enablerOf,
  Kind,
  State,
  TRANSACTION,
  type Transaction,
} from "./types.js";

const { Created, Reserved, Initialized, Released, Deleted } = State;

// biome-ignore lint/suspicious/noConfusingVoidType: a function of C's type void returns nothing.
type Result = Awaitable<Value | void>;
type Body<Args extends unknown[]> = (t: WdmThread, it: Transaction, ...args: Args) => Result;

const ACCESS = TRANSACTION.layout.offsetOf("access");
const WRITTEN = new Uint8Array(1);

function plain<Args extends unknown[]>(body: Body<Args>): WdmFunction {
  return upToDispatch(TRANSACTION.method(body));
}

/** A function that changes the state. */
function change<Args extends unknown[]>(body: Body<Args>): WdmFunction {
  return upToDispatch(async (t, handle: number, ...args) => {
    await TRANSACTION.enter(t, handle, "change the transaction");
    await t.write(handle + ACCESS, WRITTEN);
    return body(t, TRANSACTION.of(t, handle), ...(args as unknown[] as Args));
  });
}

/** A function that depends on the state. Others get a turn only if a change is in a race with it. */
function query<Args extends unknown[]>(body: Body<Args>): WdmFunction {
  return plain((t, { address }, ...args: Args) =>
    andThen(t.read(address + ACCESS, 1), () => body(t, TRANSACTION.of(t, address), ...args)),
  );
}

function forSystem<Args extends unknown[]>(body: Body<Args>): Body<Args> {
  return (t, transaction, ...args) =>
    enablerOf(t, transaction).kind === Kind.SYSTEM
      ? body(t, transaction, ...args)
      : unsupported(t, "a system profile");
}

function forVersion3<Args extends unknown[]>(body: Body<Args>): Body<Args> {
  return (t, transaction, ...args) =>
    enablerOf(t, transaction).version3 ? body(t, transaction, ...args) : unsupported(t, VERSION_3);
}

function forReservations<Args extends unknown[]>(body: Body<Args>): Body<Args> {
  return (t, transaction, ...args) =>
    enablerOf(t, transaction).kind === Kind.SCATTER_GATHER
      ? unsupported(t, "a packet or system profile")
      : forVersion3(body)(t, transaction, ...args);
}

function refuseState(t: WdmThread, { dmaState }: Transaction): never {
  return failCall(t, `the transaction is in the state ${State[dmaState]}`);
}

async function allocateResources(
  t: WdmThread,
  transaction: Transaction,
  toDevice: number,
  wanted: number,
  callback: number,
  context: number,
): Promise<number> {
  if (!isDirection(toDevice)) failCall(t, `${toDevice} is no direction`);
  required(t, callback, "EvtReserveDmaFunction");
  requireState(t, transaction, Initialized, ...(wanted ? [Created, Released] : []));
  if (transaction.reserved) failState(t, transaction, "Resources are reserved a second time for");
  const enabler = enablerOf(t, transaction);
  const channel = configuredChannel(t, enabler, toDevice);
  const ownSize = (): number =>
    enabler.kind === Kind.SYSTEM
      ? channel.registers
      : registersFor(piecesOf(t, transaction, 0, transaction.length));
  const reserved = wanted || ownSize();
  Object.assign(transaction, { channel: channel.address, toDevice, callback, context, reserved });
  await initializeDmaTransferContext(t, channel.adapter, transaction.transferContext);
  setState(t, transaction, Reserved);
  const status = await allocate(t, transaction, reserved);
  if (!succeeded(status)) await failAllocation(t, transaction);
  return status;
}

async function stopSystemTransfer(t: WdmThread, transaction: Transaction): Promise<void> {
  const { address, channel, transferContext } = transaction;
  transaction.stopped = 1;
  if (channel) {
    const { adapter } = CHANNEL.at(t, channel);
    if (succeeded(await callTable(t, () => cancelMappedTransfer(t, adapter, transferContext))))
      return;
  }
  failState(t, TRANSACTION.of(t, address), "No transfer is left to stop in");
}

async function getTransferInfo(
  t: WdmThread,
  transaction: Transaction,
  registersOut: number,
  elementsOut: number,
): Promise<void> {
  requireState(t, transaction, Initialized);
  const pages = registersFor(piecesOf(t, transaction, 0, transaction.length));
  const { registers, elements } = enablerOf(t, transaction).version3
    ? await askTransferInfo(t, transaction)
    : { registers: pages, elements: pages };
  optionalOutput32(t, registersOut, registers);
  optionalOutput32(t, elementsOut, elements);
}

function setMaximumLength(t: WdmThread, transaction: Transaction, length: bigint): void {
  if (transaction.channel === 0) {
    violate(
      t,
      "wdf-transaction-state",
      `WdfDmaTransactionSetMaximumLength must follow an Initialize function. This transaction is in the state ${State[transaction.dmaState]}.`,
      { about: [transaction.address] },
    );
  }
  if (length < CHANNEL.at(t, transaction.channel).fragmentLimit)
    transaction.fragmentLimit = Number(length);
}

export const TRANSACTION_FUNCTIONS: Family["functions"] = {
  WdfDmaTransactionCreate: upToDispatch(ENABLER.method(create)),
  WdfDmaTransactionInitialize: change(initialize),
  WdfDmaTransactionInitializeUsingOffset: change(initializeUsingOffset),
  WdfDmaTransactionInitializeUsingRequest: change(initializeUsingRequest),
  WdfDmaTransactionExecute: change(execute),
  WdfDmaTransactionDmaCompleted: change((t, it, status: number) =>
    completeFragment(t, it, {}, status),
  ),
  WdfDmaTransactionDmaCompletedWithLength: change((t, it, moved: bigint, status: number) =>
    completeFragment(t, it, { moved }, status),
  ),
  WdfDmaTransactionDmaCompletedFinal: change((t, it, moved: bigint, status: number) =>
    completeFragment(t, it, { moved, final: true }, status),
  ),
  WdfDmaTransactionRelease: change(async (t, transaction) => {
    await release(t, transaction);
    return nt.STATUS_SUCCESS;
  }),
  WdfDmaTransactionCancel: plain(cancel),
  WdfDmaTransactionStopSystemTransfer: upToDispatch(async (t, handle: number) =>
    forSystem(stopSystemTransfer)(t, await TRANSACTION.enter(t, handle, "stop the transaction")),
  ),
  WdfDmaTransactionAllocateResources: change(forReservations(allocateResources)),
  WdfDmaTransactionFreeResources: change(
    forReservations((t, transaction) => {
      forbidState(t, transaction, Created);
      return release(t, transaction, true);
    }),
  ),

  WdfDmaTransactionSetMaximumLength: query(setMaximumLength),
  WdfDmaTransactionSetSingleTransferRequirement: query(
    forVersion3((t, transaction, single: number) => {
      if (![Created, Reserved, Released].includes(transaction.dmaState))
        refuseState(t, transaction);
      transaction.singleTransfer = Number(isTrue(single));
    }),
  ),
  WdfDmaTransactionSetImmediateExecution: query(
    forVersion3((t, transaction, immediate: number) => {
      transaction.immediate = Number(isTrue(immediate));
      if (![Created, Initialized, Released].includes(transaction.dmaState))
        refuseState(t, transaction);
    }),
  ),
  WdfDmaTransactionSetDeviceAddressOffset: query(
    forSystem((_, transaction, offset: number) => {
      transaction.deviceOffset = offset;
    }),
  ),
  WdfDmaTransactionSetChannelConfigurationCallback: query(
    forSystem((_, transaction, configure: number, configureContext: number) => {
      Object.assign(transaction, { configure, configureContext });
    }),
  ),
  WdfDmaTransactionSetTransferCompleteCallback: query(
    forSystem((_, transaction, complete: number, completeContext: number) => {
      Object.assign(transaction, { complete, completeContext });
    }),
  ),

  WdfDmaTransactionGetBytesTransferred: query((_, transaction) => transaction.transferred),
  WdfDmaTransactionGetCurrentDmaTransferLength: query((_, transaction) => transaction.fragment),
  WdfDmaTransactionGetRequest: query((_, transaction) => transaction.request),
  WdfDmaTransactionGetDevice: plain((_, transaction) => transaction.device),
  WdfDmaTransactionGetTransferInfo: query(getTransferInfo),
  WdfDmaTransactionWdmGetTransferContext: query(
    forVersion3((t, transaction) =>
      [Created, Released, Deleted].includes(transaction.dmaState)
        ? refuseState(t, transaction)
        : transaction.transferContext,
    ),
  ),
};
