// Memory objects and lookaside lists.

import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { optionalOutput64 } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { flagsOf } from "../wdm/dma/mdl.js";
import { ioFreeMdl, mmUnlockPages } from "../wdm/dma/mdl-functions.js";
import { warn } from "../wdm/enter.js";
import { atAnyIrql, type Family, upToDispatch, type WdmFunction } from "../wdm/family.js";
import { hasEntered } from "../wdm/io/pnp.js";
import { allocatePool, freePool } from "../wdm/io/pool.js";
import { requireIrqlAtMost } from "../wdm/sync/irql.js";
import { keepCopy } from "../wdm/views.js";
import { readAttributes } from "./attributes.js";
import { type ObjectOf, ObjectType } from "./handles.js";
import { childrenOfType, createObject, framework } from "./objects.js";
import { DRIVER } from "./types.js";
import { required } from "./violations.js";

/** 'FxDr', which a driver gets that names no tag. */
const DEFAULT_TAG = 0x72447846;

/** `pool` says that it owns the buffer. `mdl` is one that it has locked. An `orphan` was
 * created after DriverEntry with no parent, and so is the driver object's. */
export const MEMORY = new ObjectType("WDFMEMORY", [
  "buffer",
  "size",
  "pool",
  "preallocated",
  "mdl",
  "orphan",
]).behaves({
  async dispose(t, { mdl }) {
    if (mdl && flagsOf(t, mdl) & nt.MDL_PAGES_LOCKED) await mmUnlockPages(t, mdl);
    if (mdl) await ioFreeMdl(t, mdl);
  },
  destroy: (t, memory) => memory.pool && freePool(t, memory.buffer),
});
type Memory = ObjectOf<typeof MEMORY>;

const LOOKASIDE = new ObjectType("WDFLOOKASIDE", ["size", "type", "tag", "attributes"]);

export async function createMemory(
  t: WdmThread,
  attributes: number,
  type: number,
  tag: number,
  bytes: bigint | number,
  result: number,
  bufferTo = 0,
): Promise<number> {
  required(t, result, "Memory");
  const [size, paged] = [Number(bytes), (type & nt.PagedPool) !== 0];
  if (size === 0) return nt.STATUS_INVALID_PARAMETER;
  return createObject(t, MEMORY, { attributes, result }, async (memory, { parent }) => {
    memory.orphan = Number(!parent && hasEntered(t));
    const buffer = await allocatePool(t, { size, paged, tag: tag || DEFAULT_TAG });
    if (!buffer) return nt.STATUS_INSUFFICIENT_RESOURCES;
    // Paged pool cannot be freed at DISPATCH_LEVEL.
    Object.assign(memory, { buffer, size, pool: 1, passive: Number(paged) });
    optionalOutput64(t, bufferTo, buffer);
    return nt.STATUS_SUCCESS;
  });
}

/** At the unload. Such memory grows with each device or request, and no leak check of Windows sees it. */
export async function warnOfKeptMemory(t: WdmThread): Promise<void> {
  const memories = childrenOfType(t, DRIVER.at(t, framework(t).driver), MEMORY);
  const kept = memories.find(({ orphan }) => orphan);
  if (!kept) return;
  const message = `A WDFMEMORY of ${kept.size} bytes has lasted until the unload. Delete it, or give it a ParentObject.`;
  await warn(t, "wdf-memory-kept", message, t.history(kept.address)?.events[0]?.frames);
}

function copying(toMemory: boolean): WdmFunction {
  return atAnyIrql(
    MEMORY.method(async (t, memory, offset: bigint, buffer: number, count: bigint) => {
      required(t, buffer, "Buffer");
      if (count === 0n) return nt.STATUS_INVALID_PARAMETER;
      if (offset >= memory.size)
        return toMemory ? nt.STATUS_INVALID_BUFFER_SIZE : nt.STATUS_BUFFER_TOO_SMALL;
      if (offset + count > memory.size) return nt.STATUS_BUFFER_TOO_SMALL;
      const inside = memory.buffer + Number(offset);
      const [from, to] = toMemory ? [buffer, inside] : [inside, buffer];
      await t.write(to, await t.read(from, Number(count)));
      return nt.STATUS_SUCCESS;
    }),
  );
}

function assignBuffer(t: WdmThread, memory: Memory, buffer: number, size: bigint): number {
  required(t, buffer, "Buffer");
  if (size === 0n) return nt.STATUS_INVALID_PARAMETER;
  Object.assign(memory, { buffer, size: Number(size), preallocated: 1 });
  return nt.STATUS_SUCCESS;
}

function createLookaside(
  t: WdmThread,
  attributes: number,
  size: bigint,
  ...[type, memoryAttributes, tag, result]: [number, number, number, number]
): number | Promise<number> {
  required(t, result, "Lookaside");
  if (size === 0n) return nt.STATUS_INVALID_PARAMETER;
  if (type & nt.PagedPool) requireIrqlAtMost(t, nt.PASSIVE_LEVEL, "A lookaside list of paged pool");
  const checked = readAttributes(t, memoryAttributes, {});
  if (typeof checked === "number") return checked;
  return createObject(t, LOOKASIDE, { attributes, result }, (list) => {
    Object.assign(list, { size: Number(size), type, tag });
    list.attributes = keepCopy(t, memoryAttributes, wdf.WDF_OBJECT_ATTRIBUTES.bytes);
  });
}

export const WDF_MEMORY: Family = {
  title: "KMDF memory",
  functions: {
    WdfMemoryCreate: upToDispatch(createMemory),
    WdfMemoryCreatePreallocated: upToDispatch(
      (t, attributes: number, buffer: number, size: bigint, result: number) =>
        createObject(t, MEMORY, { attributes, result: required(t, result, "Memory") }, (memory) =>
          assignBuffer(t, memory, buffer, size),
        ),
    ),
    WdfMemoryAssignBuffer: atAnyIrql(
      MEMORY.method((t, memory, buffer: number, size: bigint) =>
        memory.preallocated
          ? assignBuffer(t, memory, buffer, size)
          : t.fail("wdf-wrong-handle", "The WDFMEMORY is not from WdfMemoryCreatePreallocated."),
      ),
    ),
    WdfMemoryGetBuffer: atAnyIrql(
      MEMORY.method((t, memory, sizeTo: number) => {
        optionalOutput64(t, sizeTo, memory.size);
        return memory.buffer;
      }),
    ),
    WdfMemoryCopyToBuffer: copying(false),
    WdfMemoryCopyFromBuffer: copying(true),
    WdfLookasideListCreate: upToDispatch(createLookaside),
    WdfMemoryCreateFromLookaside: upToDispatch(
      LOOKASIDE.method((t, { attributes, type, tag, size }, result: number) =>
        createMemory(t, attributes, type, tag, size, result),
      ),
    ),
  },
  rules: {
    "wdf-memory-kept":
      "A warning: memory with no parent, made after DriverEntry, lasts until the unload.",
  },
};
