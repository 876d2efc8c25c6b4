// Pool and lookaside lists. The runtime finds overruns, double frees and uses after a free.
import * as nt from "../../../../gen/wdm/layouts.js";
import { irqlName } from "../../../protocol/notation.js";
import { type Awaitable, andThen, type Guard } from "../../runtime/index.js";
import type { Context, WdmThread } from "../context.js";
import { isLocked } from "../dma/backing.js";
import { allocationFails, callDriver } from "../enter.js";
import { atPassive, type Family, upToApc, upToDispatch, withoutEffect } from "../family.js";
import { get, setAll } from "../fields.js";

/** The kind of allocation that ExFreePool takes. */
export const POOL_BLOCK = "pool block";

const PAGED: Guard<Context> = {
  rule: "paged-pool-at-high-irql",
  message: "It is paged pool, which may be touched only up to APC_LEVEL.",
  when: (t, { address }) => t.context.irql > nt.APC_LEVEL && !isLocked(t, address),
};
export const CACHE_LINE = 64;
/** 'enoN', which ExAllocatePool gives. */
const NO_TAG = 0x656e6f4e;

export interface PoolRequest {
  readonly size: number;
  readonly tag: number;
  readonly paged?: boolean;
  readonly zero?: boolean;
  readonly cacheAligned?: boolean;
  /** A failure raises STATUS_INSUFFICIENT_RESOURCES. */
  readonly raises?: boolean;
  readonly mustSucceed?: boolean;
}

function failRequest(t: WdmThread, what: string, parameter: string): never {
  return t.fail(
    "bad-pool-request",
    `${what}. That is bug check 0xC2, with parameter 1 = ${parameter}.`,
  );
}

function requireTag(t: WdmThread, tag: number): void {
  const text = Buffer.from(Uint32Array.of(tag).buffer).toString("latin1");
  if (tag === 0) failRequest(t, "The pool tag is 0", "0x9B");
  if (text === "BIG ") failRequest(t, "The pool tag BIG is the system's", "0x9C");
  if (!/[a-z\d]/i.test(text)) failRequest(t, "The pool tag has no letter and no digit", "0x9D");
}

/** Gives 0 if it fails, which the explorer can make it do. */
export function allocatePool(t: WdmThread, request: PoolRequest): Awaitable<number> {
  const { size, tag, paged, zero = false, cacheAligned, raises } = request;
  const { irql } = t.context;
  if (request.mustSucceed) failRequest(t, "Windows no longer has must-succeed pool", "0x9A");
  if (paged && irql > nt.APC_LEVEL)
    t.fail(PAGED.rule, `Paged pool was allocated at ${irqlName(irql)}.`);
  if (size === 0) t.fail("zero-length-allocation", "The driver asked for 0 bytes of pool.");
  requireTag(t, tag);
  return andThen(allocationFails(t, `${size} bytes of pool`), (fails) => {
    const alignment = cacheAligned ? CACHE_LINE : 16;
    const address = fails ? 0 : t.allocate(size, { kind: POOL_BLOCK, tag, zero, alignment });
    if (address === 0 && raises) t.raise(nt.STATUS_INSUFFICIENT_RESOURCES);
    if (address !== 0 && paged) t.guard(address, size, PAGED);
    return address;
  });
}

/** A tag of 0 matches any. */
export function freePool(t: WdmThread, address: number, tag = 0): void {
  const { irql } = t.context;
  if (irql > nt.APC_LEVEL && isPaged(t, address))
    t.fail(PAGED.rule, `Paged pool was freed at ${irqlName(irql)}.`);
  t.free(address, POOL_BLOCK, tag || undefined);
}

export function isPaged(t: WdmThread, address: number): boolean {
  return t.isGuarded(address, PAGED.rule);
}

function ofType(type: number, size: bigint | number, tag: number): PoolRequest {
  return {
    size: Number(size),
    tag,
    paged: (type & nt.PagedPool) !== 0,
    cacheAligned: (type & nt.NonPagedPoolCacheAligned) !== 0,
    mustSucceed: (type & nt.NonPagedPoolMustSucceed) !== 0,
    zero: (type & nt.POOL_ZERO_ALLOCATION) !== 0,
    raises: (type & nt.POOL_RAISE_IF_ALLOCATION_FAILURE) !== 0,
  };
}

function allocator(always: number, quota = false): Family["functions"][string] {
  return upToDispatch((t, type: number, size: bigint, tag: number) => {
    const raises = quota && !(type & nt.POOL_QUOTA_FAIL_INSTEAD_OF_RAISE);
    const flags = type | always | (raises ? nt.POOL_RAISE_IF_ALLOCATION_FAILURE : 0);
    return allocatePool(t, ofType(flags, size, tag));
  });
}

function allocatePool2(t: WdmThread, flags: bigint, size: bigint, tag: number): Awaitable<number> {
  const has = (flag: bigint): boolean => (flags & flag) !== 0n;
  const pools = [nt.POOL_FLAG_NON_PAGED, nt.POOL_FLAG_NON_PAGED_EXECUTE, nt.POOL_FLAG_PAGED];
  if (pools.filter(has).length !== 1 || tag === 0) {
    t.fail(
      "invalid-parameter",
      "ExAllocatePool2 needs a tag, and exactly one of POOL_FLAG_NON_PAGED, POOL_FLAG_NON_PAGED_EXECUTE and POOL_FLAG_PAGED.",
    );
  }
  return allocatePool(t, {
    size: Number(size),
    tag,
    paged: has(nt.POOL_FLAG_PAGED),
    zero: !has(nt.POOL_FLAG_UNINITIALIZED),
    cacheAligned: has(nt.POOL_FLAG_CACHE_ALIGNED),
    raises: has(nt.POOL_FLAG_RAISE_ON_FAILURE),
  });
}

// A lookaside list here keeps no entries, as under Driver Verifier. So each entry is checked as pool
// is, and threads that share a list share no word of it.
const LIST = nt.GENERAL_LOOKASIDE_POOL;
/** An allocation that stands for a list's place in the system's chain of lists. */
const LOOKASIDE = "lookaside list's registration";

function initializeList(
  t: WdmThread,
  list: number,
  fields: Record<"Allocate" | "Free" | "Type" | "Size" | "Tag", number | bigint>,
): void {
  t.check(list, LIST.bytes, "write");
  t.setBytes(list, new Uint8Array(LIST.bytes));
  setAll(t, list, LIST, fields);
  t.setPointer(list + LIST.ListEntry.offset, t.allocate(1, { kind: LOOKASIDE }));
  t.register(list, refuseEnd);
}

function refuseEnd(t: WdmThread): never {
  return t.fail("lookaside-list-not-deleted", "This memory holds a lookaside list that is in use.");
}

function registrationOf(t: WdmThread, list: number): number {
  const registration = t.pointer(list + LIST.ListEntry.offset);
  if (t.blockAt(registration)?.kind === LOOKASIDE) return registration;
  return t.fail("invalid-parameter", "The lookaside list is not initialised, or was deleted.");
}

function allocateFromList(t: WdmThread, list: number): Awaitable<number> {
  registrationOf(t, list);
  const [type, size, tag] = [LIST.Type, LIST.Size, LIST.Tag].map((field) => get(t, list, field));
  const own = get(t, list, LIST.Allocate);
  if (own) return callDriver(t, own, type as number, size as number, tag as number, list);
  return allocatePool(t, ofType(type as number, size as number, tag as number));
}

function freeToList(t: WdmThread, list: number, entry: number): Awaitable<number | undefined> {
  registrationOf(t, list);
  const own = get(t, list, LIST.Free);
  if (own) return callDriver(t, own, entry, list);
  freePool(t, entry);
  return undefined;
}

function deleteList(t: WdmThread, list: number): void {
  t.free(registrationOf(t, list), LOOKASIDE);
  t.unregister(list);
}

function initializer(type: number) {
  return (
    t: WdmThread,
    list: number,
    Allocate: number,
    Free: number,
    flags: number,
    Size: bigint,
    Tag: number,
  ): void => initializeList(t, list, { Allocate, Free, Type: type | flags, Size, Tag });
}

export const POOL: Family = {
  title: "Pool",
  leaks: [POOL_BLOCK, LOOKASIDE],
  rules: {
    [PAGED.rule]: "Paged pool is allocated, touched or freed above APC_LEVEL.",
    "bad-pool-request":
      "The driver asks for must-succeed pool, or its tag is 0, `BIG` or without a letter or digit.",
    "zero-length-allocation": "The driver asks for 0 bytes of pool.",
    "lookaside-list-not-deleted": "Memory ends while it holds a lookaside list that is in use.",
  },
  functions: {
    ExInitializeDriverRuntime: withoutEffect(atPassive(() => {})),
    ExAllocatePool: upToDispatch((t, type: number, size: bigint) =>
      allocatePool(t, ofType(type, size, NO_TAG)),
    ),
    ExAllocatePool2: upToDispatch(allocatePool2),
    ExAllocatePoolWithTag: allocator(0),
    ExAllocatePoolWithTagPriority: allocator(0),
    ExAllocatePoolWithQuotaTag: allocator(0, true),
    ExAllocatePoolZero: allocator(nt.POOL_ZERO_ALLOCATION),
    ExAllocatePoolPriorityZero: allocator(nt.POOL_ZERO_ALLOCATION),
    ExAllocatePoolQuotaZero: allocator(nt.POOL_ZERO_ALLOCATION, true),
    ExFreePool: upToDispatch((t, address: number) => freePool(t, address)),
    ExFreePoolWithTag: upToDispatch(freePool),
    ExInitializeNPagedLookasideList: upToDispatch(initializer(nt.NonPagedPool)),
    ExAllocateFromNPagedLookasideList: upToDispatch(allocateFromList),
    ExFreeToNPagedLookasideList: upToDispatch(freeToList),
    ExDeleteNPagedLookasideList: upToDispatch(deleteList),
    ExInitializePagedLookasideList: upToApc(initializer(nt.PagedPool)),
    ExAllocateFromPagedLookasideList: upToApc(allocateFromList),
    ExFreeToPagedLookasideList: upToApc(freeToList),
    ExDeletePagedLookasideList: upToApc(deleteList),
    ExInitializeLookasideListEx: upToDispatch(
      (
        t,
        list: number,
        Allocate: number,
        Free: number,
        type: number,
        flags: number,
        Size: bigint,
        Tag: number,
      ) => {
        const raises = flags & nt.EX_LOOKASIDE_LIST_EX_FLAGS_RAISE_ON_FAIL;
        const Type = type | (raises ? nt.POOL_RAISE_IF_ALLOCATION_FAILURE : 0);
        initializeList(t, list, { Allocate, Free, Type, Size, Tag });
        return nt.STATUS_SUCCESS;
      },
    ),
    ExAllocateFromLookasideListEx: upToDispatch(allocateFromList),
    ExFreeToLookasideListEx: upToDispatch(freeToList),
    ExFlushLookasideListEx: withoutEffect(
      upToDispatch((t, list: number) => void registrationOf(t, list)),
    ),
    ExDeleteLookasideListEx: upToDispatch(deleteList),
  },
};
