// WDFCOLLECTION objects: lists of other objects.
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { allocationFails } from "../wdm/enter.js";
import { type Family, upToDispatch, type WdmFunction } from "../wdm/family.js";
import { freePrivate } from "../wdm/records.js";
import { defineRecord, listFrom } from "../wdm/views.js";
import { OBJECT, type ObjectOf, ObjectType } from "./handles.js";
import { createObject, dereference, reference } from "./objects.js";
import { calledFunction, required } from "./violations.js";

const ENTRY = defineRecord("next", "item");
type Entry = ReturnType<typeof ENTRY.at>;

/** It holds a reference to each of its items, and counts them in `used`. See `reading`. */
export const COLLECTION = new ObjectType("WDFCOLLECTION", ["first"]);
type Collection = ObjectOf<typeof COLLECTION>;
COLLECTION.behaves({
  async destroy(t, collection) {
    while (collection.first) await removeAt(t, collection, 0);
  },
});

export function itemsOf(t: WdmThread, collection: Collection): number[] {
  return listFrom(t, ENTRY, collection.first).map(({ item }) => item);
}

export function addItem(t: WdmThread, collection: Collection, item: number): void {
  reference(OBJECT.of(t, item));
  const { address } = Object.assign(ENTRY.allocate(t), { item });
  const last = listFrom(t, ENTRY, collection.first).at(-1);
  if (last) last.next = address;
  else collection.first = address;
  collection.used++;
}

function removeAt(t: WdmThread, collection: Collection, index: number): Promise<void> {
  const entries: (Entry | undefined)[] = listFrom(t, ENTRY, collection.first);
  const [before, entry] = [entries[index - 1], entries[index]];
  if (!entry) t.fail("invalid-parameter", `${calledFunction(t)} finds no such item.`);
  if (before) before.next = entry.next;
  else collection.first = entry.next;
  collection.used--;
  const { item } = entry;
  freePrivate(t, entry.address);
  return dereference(t, OBJECT.at(t, item));
}

/** Each call is atomic, as it is in KMDF, and a series of them needs the driver's own lock. */
function changing(
  run: (t: WdmThread, collection: Collection, argument: number) => number | Promise<unknown>,
): WdmFunction {
  return upToDispatch(async (t, handle: number, argument: number) => {
    const collection = await COLLECTION.enter(t, handle, "use the collection");
    return Number((await run(t, collection, argument)) ?? 0);
  });
}

/**
 * Drivers walk long collections, mostly under a lock of their own. So a read gives other threads a turn
 * only where the search has seen one change the collection meanwhile. It sees that because each use of
 * a handle reads `used`, and each change writes it.
 */
function reading(
  run: (t: WdmThread, collection: Collection, index: number) => number | undefined,
): WdmFunction {
  return upToDispatch(
    COLLECTION.method((t, collection, index: number) => {
      t.mayBePolling();
      return run(t, collection, index) ?? 0;
    }),
  );
}

function itemAt(t: WdmThread, collection: Collection, index: number): number | undefined {
  if (index < 0 || index >= collection.used) return undefined;
  let entry = ENTRY.at(t, collection.first);
  for (let left = index; left > 0; left--) entry = ENTRY.at(t, entry.next);
  return entry.item;
}

export const WDF_COLLECTIONS: Family = {
  title: "KMDF collections",
  functions: {
    WdfCollectionCreate: upToDispatch((t, attributes: number, result: number) =>
      createObject(t, COLLECTION, { attributes, result: required(t, result, "Collection") }),
    ),
    WdfCollectionAdd: changing(async (t, collection, item) => {
      if (await allocationFails(t, "a collection's entry")) return nt.STATUS_UNSUCCESSFUL;
      addItem(t, collection, item);
      return nt.STATUS_SUCCESS;
    }),
    WdfCollectionRemove: changing((t, collection, item) =>
      removeAt(t, collection, itemsOf(t, collection).indexOf(item)),
    ),
    WdfCollectionRemoveItem: changing(removeAt),
    WdfCollectionGetCount: reading((_, all) => all.used),
    WdfCollectionGetItem: reading(itemAt),
    WdfCollectionGetFirstItem: reading((t, all) => itemAt(t, all, 0)),
    WdfCollectionGetLastItem: reading((t, all) => itemAt(t, all, all.used - 1)),
  },
};
