// The driver's accesses to bytes that the machine holds.
//
// Between two of its calls a thread cannot tell that anything else has run. So its plain stores go
// to the machine together, ahead of its next call, and a plain load fetches its surroundings too,
// which serve until that call. A volatile or interlocked access is one call of its own, and a loop
// of them is what the explorer recognises as polling.
//
// Stores also go to the driver's own memory, where the kernel's accessors find them.
import { PAGE_SIZE } from "../../../protocol/constants.js";
import type { Thread } from "../../../thread.js";
import type { Access, Awaitable, Watch } from "../../runtime/index.js";
import { bytesOf, fromBytes } from "../../runtime/values.js";
import { type Context, defineLocal, type WdmThread } from "../context.js";
import {
  CHUNK_BYTES,
  chunksOf,
  machineAddressOf,
  overlaps,
  type Range,
  sharedRanges,
  subtract,
  union,
} from "./records.js";

const MAX_PIECES = 4096;
const MAX_SURROUNDINGS = CHUNK_BYTES / 4;
/**
 * A later fetch may see what the device did after an earlier one, so the earlier is dropped. After
 * this many the thread is taken to be comparing or copying, and keeps them.
 */
const ORDERED_FETCHES = 3;

/** What a thread has done since its last call. */
interface Batch {
  stores: { address: number; end: number }[];
  fetched: { address: number; bytes: Uint8Array }[];
  fetches: number;
  /** Calls that could not be made at a point where nothing can wait. */
  postponed: ((k: Thread) => Promise<unknown>)[];
}

const localBatch = defineLocal<Batch>(() => ({
  stores: [],
  fetched: [],
  fetches: 0,
  postponed: [],
}));

function openBatch(t: WdmThread): Batch {
  t.context.beforeNextCall ??= () => closeBatch(t);
  return localBatch(t);
}

function closeBatch(t: WdmThread): Promise<void> | undefined {
  const batch = localBatch(t);
  const { stores, postponed } = batch;
  Object.assign(batch, { stores: [], fetched: [], fetches: 0, postponed: [] });
  if (stores.length === 0 && postponed.length === 0) return undefined;
  return (async () => {
    const pieces = piecesOf(t, union(stores));
    await sendPieces(t, pieces, false);
    // Another thread may have taken the bytes back meanwhile, as they were before these stores.
    for (const piece of pieces) {
      if (!t.blockAt(piece.address)) continue;
      for (const { address, end } of subtract(piece, sharedRanges(t, t.attached(piece.address))))
        t.setBytes(address, piece.data.subarray(address - piece.address, end - piece.address));
    }
    for (const call of postponed) await call(t.k);
  })();
}

export interface Piece extends Range {
  readonly virtualAddress: bigint;
  readonly data: Uint8Array;
}

/** What the driver's own memory holds in these ranges, each of which lies in a backed block. */
export function piecesOf(t: WdmThread, ranges: readonly Range[]): Piece[] {
  return ranges.flatMap(chunksOf).map(({ address, end }) => ({
    address,
    end,
    virtualAddress: machineAddressOf(t, t.attached(address), address),
    data: t.bytes(address, end - address),
  }));
}

export async function sendPieces(t: WdmThread, all: Piece[], movesIn: boolean): Promise<void> {
  for (let next = 0; next < all.length; ) {
    const pieces: Omit<Piece, keyof Range>[] = [];
    for (let room = CHUNK_BYTES; next < all.length && pieces.length < MAX_PIECES; next++) {
      const { virtualAddress, data } = all[next] as Piece;
      room -= data.length;
      if (room < 0) break;
      pieces.push({ virtualAddress, data });
    }
    await t.k.storeMemory({ pieces, movesIn });
  }
}

/** Makes a call ahead of the thread's next one. */
export function postpone(t: WdmThread, call: (k: Thread) => Promise<unknown>): void {
  openBatch(t).postponed.push(call);
}

/** The block is ending, so what this thread has stored there need go nowhere. */
export function discardStores(t: WdmThread, block: Range): void {
  const batch = localBatch(t);
  batch.stores = batch.stores.filter((store) => !overlaps(store, block));
}

function isShared(t: WdmThread, address: number): boolean {
  return sharedRanges(t, t.attached(address)).some((r) => r.address <= address && address < r.end);
}

function read(t: WdmThread, address: number, length: number): Awaitable<Uint8Array> {
  for (const fetched of localBatch(t).fetched) {
    const offset = address - fetched.address;
    if (offset >= 0 && offset + length <= fetched.bytes.length)
      return fetched.bytes.slice(offset, offset + length);
  }
  return length > CHUNK_BYTES ? readChunks(t, address, length) : fetch(t, address, length);
}

async function readChunks(t: WdmThread, start: number, length: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(length);
  for (const { address, end } of chunksOf({ address: start, end: start + length }))
    bytes.set(await fetch(t, address, end - address), address - start);
  return bytes;
}

async function fetch(t: WdmThread, address: number, length: number): Promise<Uint8Array> {
  const { fetched, fetches } = localBatch(t);
  const { data, before } = await t.k.loadMemory({
    virtualAddress: machineAddressOf(t, t.attached(address), address),
    length,
    surroundings: Math.min(PAGE_SIZE * 2 ** fetches, MAX_SURROUNDINGS),
  });
  if (!isShared(t, address)) return t.bytes(address, length);
  const bytes = new Uint8Array(data);
  const batch = openBatch(t);
  batch.fetches = fetches + 1;
  batch.fetched = [
    { address: address - before, bytes },
    ...(batch.fetches < ORDERED_FETCHES ? [] : fetched),
  ];
  return bytes.slice(before, before + length);
}

function written(t: WdmThread, address: number, length: number): void {
  const { stores, fetched } = openBatch(t);
  const end = address + length;
  const last = stores.at(-1);
  if (last && address >= last.address && address <= last.end) last.end = Math.max(last.end, end);
  else stores.push({ address, end });
  for (const copy of fetched) {
    const from = Math.max(address, copy.address);
    const to = Math.min(end, copy.address + copy.bytes.length);
    if (from < to) copy.bytes.set(t.bytes(from, to - from), from - copy.address);
  }
}

async function atomic(
  t: WdmThread,
  { address, size, kind }: Access,
  change: (old: bigint) => bigint | undefined,
): Promise<bigint> {
  const virtualAddress = machineAddressOf(t, t.attached(address), address);
  /** Writes the driver's own copy, and sends nothing again. */
  const keep = (value: bigint): void => {
    t.setBytes(address, bytesOf(value, size));
    localBatch(t).stores = [];
  };

  if (kind === "write") {
    const value = change(0n) as bigint;
    await t.k.storeMemory({ pieces: [{ virtualAddress, data: bytesOf(value, size) }] });
    keep(value);
    return 0n;
  }
  // An update first supposes that the device has left the last stored value alone.
  let old = kind === "update" ? fromBytes(t.bytes(address, size)) : 0n;
  for (;;) {
    const value = change(old);
    const seen =
      value === undefined
        ? (await t.k.loadMemory({ virtualAddress, length: size })).data
        : (
            await t.k.exchangeMemory({
              virtualAddress,
              expected: bytesOf(old, size),
              data: bytesOf(value, size),
            })
          ).previous;
    if (!isShared(t, address)) {
      const own = fromBytes(t.bytes(address, size));
      const changed = change(own);
      if (changed !== undefined) keep(changed);
      return own;
    }
    const current = fromBytes(seen);
    if (value === undefined ? change(current) === undefined : current === old) {
      if (value !== undefined) keep(value);
      return current;
    }
    old = current;
  }
}

export const SHARED_BYTES: Watch<Context> = { read, written, atomic };
