// Lists of resource requirements: a WDFIORESREQLIST has alternatives, each of which is a WDFIORESLIST.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { allocationFails } from "../../wdm/enter.js";
import { type Family, upToDispatch } from "../../wdm/family.js";
import { get } from "../../wdm/fields.js";
import { alternativesOf, encodeRequirements } from "../../wdm/pnp/child-resources.js";
import { allocatePrivate, freePrivate } from "../../wdm/records.js";
import { keepCopy } from "../../wdm/views.js";
import { type ObjectOf, ObjectType } from "../handles.js";
import { createObject, newObject } from "../objects.js";
import { breakIn } from "../refusals.js";
import { required } from "../violations.js";

const { IO_RESOURCE_DESCRIPTOR: DESCRIPTOR, IO_RESOURCE_REQUIREMENTS_LIST: WDM } = nt;

/** `items` is an array of `count` pointers: to WDFIORESLISTs, or to copies of descriptors. */
const ARRAY = ["items", "count"] as const;
const REQUIREMENTS = new ObjectType("WDFIORESREQLIST", [
  ...ARRAY,
  "interfaceType",
  "busNumber",
  "slotNumber",
]);
const ALTERNATIVE = new ObjectType("WDFIORESLIST", ARRAY);
export type Requirements = ObjectOf<typeof REQUIREMENTS>;
type List = Record<(typeof ARRAY)[number], number>;

function itemsOf(t: WdmThread, { items, count }: List): number[] {
  return Array.from({ length: count }, (_, index) => t.pointer(items + 8 * index));
}

function setItems(t: WdmThread, list: List, items: readonly number[]): void {
  if (list.items) freePrivate(t, list.items);
  Object.assign(list, {
    count: items.length,
    items: items.length && allocatePrivate(t, 8 * items.length),
  });
  for (const [index, item] of items.entries()) t.setPointer(list.items + 8 * index, item);
}

REQUIREMENTS.behaves({ undeletable: true, destroy: (t, list) => setItems(t, list, []) });
ALTERNATIVE.behaves({
  destroy(t, list) {
    for (const descriptor of itemsOf(t, list)) freePrivate(t, descriptor);
    setItems(t, list, []);
  },
});

/** `from` is an IO_RESOURCE_REQUIREMENTS_LIST, or 0 for an empty one. The caller deletes it. */
export function newRequirements(t: WdmThread, parent: number, from: number): Requirements {
  const requirements = newObject(t, REQUIREMENTS, parent);
  if (!from) return requirements;
  const alternatives = alternativesOf(t, from).map((descriptors) => {
    const list = newObject(t, ALTERNATIVE, requirements.address);
    setItems(
      t,
      list,
      descriptors.map((each) => keepCopy(t, each, DESCRIPTOR.bytes)),
    );
    return list.address;
  });
  setItems(t, requirements, alternatives);
  return Object.assign(requirements, {
    interfaceType: get(t, from, WDM.InterfaceType),
    busNumber: get(t, from, WDM.BusNumber),
    slotNumber: get(t, from, WDM.SlotNumber),
  });
}

/** The bytes of the same list as an IO_RESOURCE_REQUIREMENTS_LIST. */
export function requirementBytes(t: WdmThread, requirements: Requirements): Uint8Array {
  const { interfaceType, busNumber, slotNumber } = requirements;
  const alternatives = itemsOf(t, requirements).map((handle) =>
    itemsOf(t, ALTERNATIVE.of(t, handle)).map((each) => t.bytes(each, DESCRIPTOR.bytes)),
  );
  return encodeRequirements({ interfaceType, busNumber, slotNumber }, alternatives);
}

async function insert(
  t: WdmThread,
  list: List,
  index: number,
  make: () => number,
): Promise<number> {
  const at = index === wdf.WDF_INSERT_AT_END ? list.count : index;
  if (at > list.count) return nt.STATUS_ARRAY_BOUNDS_EXCEEDED;
  if (await allocationFails(t, "an entry of a resource list"))
    return nt.STATUS_INSUFFICIENT_RESOURCES;
  setItems(t, list, itemsOf(t, list).toSpliced(at, 0, make()));
  return nt.STATUS_SUCCESS;
}

function itemAt(t: WdmThread, list: List, index: number): number {
  return (
    itemsOf(t, list)[index] ??
    breakIn(t, `was given the index ${index}, and the list has ${list.count} entries`)
  );
}

function remove(t: WdmThread, list: List, matches: (item: number) => boolean): number[] {
  const items = itemsOf(t, list);
  const gone = items.filter(matches);
  setItems(
    t,
    list,
    items.filter((item) => !gone.includes(item)),
  );
  return gone;
}

function insertAlternative(
  t: WdmThread,
  requirements: Requirements,
  handle: number,
  index: number = wdf.WDF_INSERT_AT_END,
) {
  if (ALTERNATIVE.of(t, handle).parent !== requirements.address)
    return nt.STATUS_INVALID_DEVICE_REQUEST;
  return insert(t, requirements, index, () => handle);
}

function insertDescriptor(
  t: WdmThread,
  list: List,
  from: number,
  index: number = wdf.WDF_INSERT_AT_END,
) {
  return insert(t, list, index, () =>
    keepCopy(t, required(t, from, "Descriptor"), DESCRIPTOR.bytes),
  );
}

function removeDescriptors(t: WdmThread, list: List, matches: (item: number) => boolean): void {
  for (const descriptor of remove(t, list, matches)) freePrivate(t, descriptor);
}

export const REQUIREMENT_FUNCTIONS: Family["functions"] = Object.fromEntries(
  Object.entries({
    WdfIoResourceRequirementsListGetCount: REQUIREMENTS.method((_, list) => list.count),
    WdfIoResourceRequirementsListGetIoResList: REQUIREMENTS.method(
      (t, list, index: number) => itemsOf(t, list)[index] ?? 0,
    ),
    WdfIoResourceRequirementsListAppendIoResList: REQUIREMENTS.method(insertAlternative),
    WdfIoResourceRequirementsListInsertIoResList: REQUIREMENTS.method(insertAlternative),
    WdfIoResourceRequirementsListRemove: REQUIREMENTS.method((t, list, index: number) => {
      const handle = itemAt(t, list, index);
      remove(t, list, (item) => item === handle);
    }),
    WdfIoResourceRequirementsListRemoveByIoResList: REQUIREMENTS.method(
      (t, list, handle: number) => {
        remove(t, list, (item) => item === ALTERNATIVE.of(t, handle).address);
      },
    ),
    WdfIoResourceRequirementsListSetSlotNumber: REQUIREMENTS.method((_, list, slot: number) => {
      list.slotNumber = slot;
    }),
    WdfIoResourceRequirementsListSetInterfaceType: REQUIREMENTS.method((_, list, type: number) => {
      list.interfaceType = type;
    }),

    WdfIoResourceListCreate: REQUIREMENTS.method(
      (t, { address }, attributes: number, result: number) =>
        createObject(t, ALTERNATIVE, {
          attributes,
          result: required(t, result, "ResourceList"),
          parent: address,
          parentObject: "forbidden",
        }),
    ),
    WdfIoResourceListGetCount: ALTERNATIVE.method((_, list) => list.count),
    WdfIoResourceListGetDescriptor: ALTERNATIVE.method(
      (t, list, index: number) => itemsOf(t, list)[index] ?? 0,
    ),
    WdfIoResourceListAppendDescriptor: ALTERNATIVE.method(insertDescriptor),
    WdfIoResourceListInsertDescriptor: ALTERNATIVE.method(insertDescriptor),
    WdfIoResourceListUpdateDescriptor: ALTERNATIVE.method((t, list, from: number, index: number) =>
      t.setBytes(
        itemAt(t, list, index),
        t.bytes(required(t, from, "Descriptor"), DESCRIPTOR.bytes),
      ),
    ),
    WdfIoResourceListRemove: ALTERNATIVE.method((t, list, index: number) => {
      const descriptor = itemAt(t, list, index);
      removeDescriptors(t, list, (item) => item === descriptor);
    }),
    WdfIoResourceListRemoveByDescriptor: ALTERNATIVE.method((t, list, from: number) => {
      const wanted = t.bytes(required(t, from, "Descriptor"), DESCRIPTOR.bytes);
      removeDescriptors(
        t,
        list,
        (item) => Buffer.compare(t.bytes(item, DESCRIPTOR.bytes), wanted) === 0,
      );
    }),
  }).map(([name, run]) => [name, upToDispatch(run)]),
);
