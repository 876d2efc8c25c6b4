// What a DMA function needs of its transaction or enabler, and how it reports what is missing.

import type { WdmThread } from "../../wdm/context.js";
import { breakIn } from "../refusals.js";
import { calledFunction, Violation, violate } from "../violations.js";
import { type Channel, channelOf, type Enabler, State, type Transaction } from "./types.js";

const { Transfer, TransferCompleted, TransferFailed } = State;

/** What the driver has probably missed, by the state that it found. */
const ADVICE: Partial<Record<State, string>> = {
  [Transfer]: " It runs until a DmaCompleted function or WdfDmaTransactionCancel returns TRUE.",
  [TransferCompleted]: " It has ended, and needs WdfDmaTransactionRelease next.",
  [TransferFailed]: " It has failed or been cancelled, and needs WdfDmaTransactionRelease next.",
};

/** A report shows where each state began. */
export function setState(t: WdmThread, transaction: Transaction, state: State): void {
  transaction.dmaState = state;
  t.remember(transaction.address, `became ${State[state]}`);
}

/** `what` is the misuse, as a sentence begins. */
export function failState(t: WdmThread, transaction: Transaction, what: string): never {
  const state: State = transaction.dmaState;
  return violate(
    t,
    "wdf-transaction-state",
    `${what} a transaction in the state ${State[state]}.${ADVICE[state] ?? ""}`,
    { parameter: Violation.DMA_STATE, about: [transaction.address] },
  );
}

export function requireState(t: WdmThread, transaction: Transaction, ...allowed: State[]): void {
  if (!allowed.includes(transaction.dmaState))
    failState(t, transaction, `${calledFunction(t)} was given`);
}

export function forbidState(t: WdmThread, transaction: Transaction, ...forbidden: State[]): void {
  if (forbidden.includes(transaction.dmaState))
    failState(t, transaction, `${calledFunction(t)} was given`);
}

/** KMDF does not check this. Its request stays in the HAL's queue, and is granted later. */
export function requireNotWaiting(
  t: WdmThread,
  transaction: Transaction,
  what = `${calledFunction(t)} was given`,
): void {
  if (!transaction.waiting) return;
  violate(
    t,
    "wdf-transaction-waiting",
    `${what} a transaction whose ${t.instance.functionName(transaction.callback)} has yet to be called. Wait for that, or for WdfDmaTransactionCancel to return TRUE.`,
    { about: [transaction.address] },
  );
}

export function configuredChannel(t: WdmThread, enabler: Enabler, toDevice: number): Channel {
  const channel = channelOf(t, enabler, toDevice);
  if (channel.adapter) return channel;
  return violate(
    t,
    "wdf-enabler-not-configured",
    `${calledFunction(t)} needs the adapter for ${toDevice ? "writing" : "reading"}, which WdfDmaEnablerConfigureSystemProfile has not made.`,
    { about: [enabler.address] },
  );
}

export function failCall(t: WdmThread, why: string): never {
  return breakIn(t, `is refused: ${why}`, "wdf-dma-refused");
}

export const VERSION_3 = "DMA version 3. Set WdmDmaVersionOverride to 3";

export function unsupported(t: WdmThread, needs: string): never {
  return breakIn(t, `does nothing here. It needs ${needs}`, "wdf-dma-unsupported");
}

export function isDirection(direction: number): boolean {
  return direction === 0 || direction === 1;
}
