// The records of enablers and transactions, and how they call the DMA table.
import { DISPATCH_LEVEL } from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { defineRecord } from "../../wdm/views.js";
import { type ObjectOf, ObjectType } from "../handles.js";

/** Which calls of the table a profile uses. */
export enum Kind {
  PACKET,
  SCATTER_GATHER,
  SYSTEM,
}

/** What an enabler has for one direction. `adapter` is 0 until a system profile is configured. */
export const CHANNEL = defineRecord("adapter", "registers", "fragmentLimit", "listBytes");
export type Channel = ReturnType<typeof CHANNEL.at>;

export const ENABLER = new ObjectType("WDFDMAENABLER", [
  "kind",
  "version3",
  "deviceObject",
  /** They are one and the same unless the profile is duplex. */
  "readChannel",
  "writeChannel",
  "maximumLength",
  "maximumElements",
  /** Of its common buffers, as a mask. */
  "alignment",
  "flags",
  "fill",
  "flush",
  "enable",
  "disable",
  "start",
  "stop",
  /** That callback has failed, which leaves some of the stopping ones out. */
  "fillFailed",
  "enableFailed",
]);
export type Enabler = ObjectOf<typeof ENABLER>;

export function channelOf(t: WdmThread, enabler: Enabler, toDevice: number): Channel {
  return CHANNEL.at(t, toDevice ? enabler.writeChannel : enabler.readChannel);
}

/** The numbers are KMDF's, which are parameter 3 of its bug check. */
export enum State {
  Created = 1,
  Reserved,
  Initialized,
  /** It includes waiting for the adapter. */
  Transfer,
  TransferCompleted,
  TransferFailed,
  Released,
  Deleted,
}

export const TRANSACTION = new ObjectType("WDFDMATRANSACTION", [
  "enabler",
  "dmaState",
  "transferContext",
  /** 0 again once it has given its resources back, as in KMDF. */
  "channel",
  "toDevice",
  /** It has asked for the adapter, and the HAL's routine has not begun. */
  "waiting",
  /** EvtProgramDma or EvtReserveDma, and its context. */
  "callback",
  "context",
  "request",
  "holdsRequest",
  "immediate",
  "singleTransfer",

  "mdl",
  "offset",
  "length",
  "transferred",
  "fragmentLimit",
  /** The length of the fragment that starts after `transferred`. */
  "fragment",

  // Scatter/gather: the list that must be put, and the memory that lists are built in.
  "list",
  "listBuffer",
  "listBytes",

  // Packet and system.
  "base",
  "hasBase",
  "registers",
  "reserved",
  /** A thread is mapping a fragment, and does what others leave to it in the next two. */
  "staging",
  "stageAgain",
  /** One more than the DMA_COMPLETION_STATUS, or 0. */
  "pendingCompletion",

  // System.
  "stopped",
  "deviceOffset",
  "configure",
  "configureContext",
  "complete",
  "completeContext",

  /** Each change is a plain write of it and each query a read, so that a race between them shows. */
  "access",
]);
export type Transaction = ObjectOf<typeof TRANSACTION>;

export function enablerOf(t: WdmThread, transaction: Transaction): Enabler {
  return ENABLER.at(t, transaction.enabler);
}

/** What differs between the kinds of profile. */
export interface Transfers {
  /** Asks for the first fragment's resources. Gives a status, as the next two do. */
  start(t: WdmThread, transaction: Transaction): Promise<number>;
  next(t: WdmThread, transaction: Transaction): Promise<number>;
  /** Puts or flushes the fragment that began at `offset`, of which `length` bytes were moved. */
  endFragment(
    t: WdmThread,
    transaction: Transaction,
    offset: number,
    length: number,
  ): Promise<number>;
  /** Gives back what it holds. A reservation is kept unless `all` is set. */
  release(t: WdmThread, transaction: Transaction, all: boolean): Promise<void>;
}

export async function atDispatchLevel<T>(t: WdmThread, work: () => Promise<T>): Promise<T> {
  const { context } = t;
  const { irql } = context;
  context.irql = DISPATCH_LEVEL;
  const result = await work();
  context.irql = irql;
  return result;
}

/** Makes a call of the table at DISPATCH_LEVEL, and tells the machine that it is KMDF's. */
export async function callTable<T>(t: WdmThread, call: () => Promise<T>): Promise<T> {
  const { context } = t;
  context.framework = true;
  const result = await atDispatchLevel(t, call);
  context.framework = false;
  return result;
}

/** Whether the driver was built for at least KMDF 1.`minor`. */
export function builtFor(t: WdmThread, minor: number): boolean {
  const version = t.instance.symbol("DmadKmdfMinorVersion");
  return version === undefined || t.u32(version) >= minor;
}
