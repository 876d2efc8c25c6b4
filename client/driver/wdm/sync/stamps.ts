// A kernel object that lives in the driver's memory has a stamp in one of its opaque words: its
// type, a hash of its address, and the handle of its twin in the machine. So memory that was never
// initialised, or was overwritten or copied, is told from an object. A stamp never changes, and
// reading it makes no thread depend on another.

import { DISPATCH_LEVEL } from "../../../../gen/wdm/layouts.js";
import { hex } from "../../../protocol/notation.js";
import type { Thread } from "../../../thread.js";
import { type BlockInfo, DriverError, type EndHook, type Location } from "../../runtime/index.js";
import { type Context, defineShared, SHARED_STATE, type WdmThread } from "../context.js";
import { definePostponed } from "../postponed.js";

export interface ObjectType {
  /** As messages have it, such as `event`. */
  readonly name: string;
  readonly code: number;
  /** Where the stamp is. */
  readonly offset: number;
  readonly initializer: string;
  /** Says how the kernel is still using one, if it is, as in "is still queued". */
  readonly use?: (t: WdmThread, address: number) => string | undefined;
  /** A use that can end unseen in memory. `end` ends it, and tells whether it had lasted until then. */
  readonly lapsing?: { readonly use: string; end(k: Thread, handle: bigint): Promise<boolean> };
  readonly onEnd: EndHook<Context>;
}

const HANDLE_BITS = 44n;
const TYPES: ObjectType[] = [];

/** Call it at the top of a module. */
export function defineObjectType(type: Omit<ObjectType, "code" | "onEnd">): ObjectType {
  const defined: ObjectType = {
    ...type,
    code: TYPES.length,
    onEnd: (t, { storage }, registered) =>
      checkEnd(t, defined, registered - type.offset - 1, storage),
  };
  TYPES.push(defined);
  return defined;
}

function markOf({ code }: ObjectType, address: number): bigint {
  return BigInt(((0x10 + code) << 12) | (Math.imul(address, 0x9e3779b1) >>> 20));
}

/** The handle of the object at `address`, if one of that type is there. */
export function findHandle(t: WdmThread, type: ObjectType, address: number): bigint | undefined {
  const word = t.u64(address + type.offset);
  if (word >> HANDLE_BITS !== markOf(type, address)) return undefined;
  return BigInt.asUintN(Number(HANDLE_BITS), word);
}

/** Whether the memory holds an object of that type that was initialised elsewhere. */
export function isCopy(t: WdmThread, type: ObjectType, address: number): boolean {
  return t.u8(address + type.offset + 7) === 0x10 + type.code;
}

export function handleOf(t: WdmThread, type: ObjectType, address: number): bigint {
  t.check(address + type.offset, 8, "write");
  return findHandle(t, type, address) ?? failUninitialized(t, type, address);
}

/** The kernel touches some objects at DISPATCH_LEVEL, whatever the IRQL of the call is. */
export function requireResident(
  t: WdmThread,
  { name }: Pick<ObjectType, "name">,
  address: number,
): void {
  const { irql } = t.context;
  t.context.irql = Math.max(irql, DISPATCH_LEVEL);
  try {
    t.check(address, 1, "write");
  } catch (error) {
    if (!(error instanceof DriverError)) throw error;
    const message = `${error.message} The kernel uses the ${name} at DISPATCH_LEVEL.`;
    throw new DriverError(error.rule, message, error.frames, error.related);
  } finally {
    t.context.irql = irql;
  }
}

export function failUninitialized(
  t: WdmThread,
  { name, initializer }: Pick<ObjectType, "name" | "initializer">,
  address: number,
): never {
  return t.fail(
    "uninitialized-object",
    `There is no ${name} at ${placeOf(t, address)}. ${initializer} was never called for it, or it has been overwritten or copied since.`,
  );
}

/** Whether that very object is still there. The memory may have ended. */
export function exists(t: WdmThread, type: ObjectType, address: number, handle?: bigint): boolean {
  const block = t.blockAt(address);
  if (!block || address + type.offset + 8 > block.address + block.size) return false;
  const found = findHandle(t, type, address);
  return found !== undefined && found === (handle ?? found);
}

/** Other threads move between the reading of a stamp and the machine's answer. Call this after it. */
export function requireStillThere(
  t: WdmThread,
  type: ObjectType,
  address: number,
  handle: bigint,
): void {
  if (exists(t, type, address, handle)) return;
  // Where the memory has ended, the runtime's own error also says which line ended it.
  t.check(address + type.offset, 8, "write");
  t.fail(
    "object-overwritten-in-use",
    `The ${type.name} at ${placeOf(t, address)} was overwritten or initialised again while it was in use.`,
  );
}

/** For a call that initialises. Gives the handle of the object that is there already, if any. */
export function beforeInitializing(
  t: WdmThread,
  type: ObjectType,
  address: number,
  bytes: number,
): bigint | undefined {
  t.check(address, bytes, "write");
  const handle = findHandle(t, type, address);
  const use = handle === undefined ? undefined : type.use?.(t, address);
  if (handle === undefined || !use) return handle;
  const message = `The ${type.name} at ${placeOf(t, address)} is initialised again, but it ${use}.`;
  failIfInUse(t, type, handle, use, "object-overwritten-in-use", message);
  return handle;
}

/** If only the machine knows, it is asked ahead of the thread's next call, and this line is blamed. */
function failIfInUse(
  t: WdmThread,
  { code, lapsing }: ObjectType,
  handle: bigint,
  use: string,
  rule: string,
  message: string,
): void {
  if (lapsing?.use !== use) t.fail(rule, message);
  failLaterIfLasting(t, code, handle, { rule, message, frames: t.stack() });
}

const failLaterIfLasting = definePostponed(
  async (
    t,
    code: number,
    handle: bigint,
    error: { rule: string; message: string; frames: Location[] },
  ) => {
    if (await TYPES[code]?.lapsing?.end(t.k, handle))
      throw new DriverError(error.rule, error.message, error.frames);
  },
);

export function stamp(t: WdmThread, type: ObjectType, address: number, handle: bigint): void {
  if (handle >> HANDLE_BITS) throw new RangeError(`The handle ${handle} does not fit in a stamp.`);
  t.setU64(address + type.offset, (markOf(type, address) << HANDLE_BITS) | handle);
  // At an odd address, so that it does not replace a registration for the structure around it.
  t.register(address + type.offset + 1, type.onEnd);
}

function checkEnd(
  t: WdmThread,
  type: ObjectType,
  address: number,
  storage: BlockInfo["storage"],
): void {
  const handle = findHandle(t, type, address);
  const use = handle === undefined ? undefined : type.use?.(t, address);
  if (handle === undefined || !use) return;
  const [rule, event] =
    storage === "stack"
      ? ["object-left-on-stack", "Its function returns"]
      : storage === "heap"
        ? ["object-freed-in-use", "That memory is being freed"]
        : ["active-at-unload", "The driver has unloaded"];
  failIfInUse(
    t,
    type,
    handle,
    use,
    rule,
    `The ${type.name} at ${placeOf(t, address)} ${use}. ${event}.`,
  );
}

/** The head of a list of the objects in global variables that can act by themselves. */
const globalObjects = defineShared(8);
const NODE = { next: 0, address: 8, code: 16, bytes: 24 };

/** A global variable ends only with the driver, so `checkGlobalObjects` must be told of it. */
export function checkAtUnload(t: WdmThread, type: ObjectType, address: number): void {
  if (t.blockAt(address)?.storage === "global") outlivesDriver(t, type, address);
}

/** For an object whose memory is never freed, and which must be idle when the driver unloads. */
export function outlivesDriver(t: WdmThread, type: ObjectType, address: number): void {
  const node = t.allocate(NODE.bytes, { kind: SHARED_STATE, zero: true });
  t.setPointer(node + NODE.next, t.pointer(globalObjects(t)));
  t.setPointer(node + NODE.address, address);
  t.setU32(node + NODE.code, type.code);
  t.setPointer(globalObjects(t), node);
}

export function checkGlobalObjects(t: WdmThread): void {
  for (let node = t.pointer(globalObjects(t)); node; node = t.pointer(node + NODE.next)) {
    const address = t.pointer(node + NODE.address);
    const type = TYPES[t.u32(node + NODE.code)] as ObjectType;
    checkEnd(t, type, address, "global");
  }
}

/** What schedules call an object, such as `Done` or `pool block+16`. */
export function nameOf(t: WdmThread, address: number): string {
  const block = t.blockAt(address);
  if (!block) return "";
  const kind = block.kind.slice(0, 48);
  return address === block.address ? kind : `${kind}+${address - block.address}`;
}

export function placeOf(t: WdmThread, address: number): string {
  const block = t.blockAt(address);
  if (!block) return hex(address);
  const article = /^[aeio]/.test(block.kind) ? "an" : "a";
  const what =
    block.storage === "heap" ? `${article} ${block.kind}` : `the variable \`${block.kind}\``;
  return `offset ${address - block.address} of ${what}`;
}

/** Adds to a LONG of the kernel's, and gives the sum. */
export function add(t: WdmThread, address: number, amount: number): number {
  const sum = t.i32(address) + amount;
  t.setU32(address, sum);
  return sum;
}
