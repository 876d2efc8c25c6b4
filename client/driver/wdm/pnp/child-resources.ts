// The hardware resources of a child. Nothing competes for them, so it gets what it asks for first.

import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { descriptorsIn } from "../dma/resource-lists.js";
import { get, get64, set, setAll } from "../fields.js";
import { allocatePrivate } from "../records.js";
import { query } from "./queries.js";

const { IO_RESOURCE_DESCRIPTOR: WANTED, CM_PARTIAL_RESOURCE_DESCRIPTOR: GIVEN } = nt;
const { PartialResourceList: PARTIAL } = nt.CM_FULL_RESOURCE_DESCRIPTOR;
const FULL = nt.CM_RESOURCE_LIST.List.offset;
/** Where the descriptors of a CM_RESOURCE_LIST begin. */
export const FIRST_RESOURCE = FULL + PARTIAL.PartialDescriptors.offset;

/** A CM_RESOURCE_LIST of the kernel's own, with that many zeroed descriptors. */
export function newResourceList(t: WdmThread, count: number): number {
  const list = allocatePrivate(t, FIRST_RESOURCE + count * GIVEN.bytes);
  set(t, list, nt.CM_RESOURCE_LIST.Count, 1);
  setAll(t, list + FULL, PARTIAL, { Version: 1, Revision: 1, Count: count });
  return list;
}

/** The descriptors of each alternative in an IO_RESOURCE_REQUIREMENTS_LIST. */
export function alternativesOf(t: WdmThread, requirements: number): number[][] {
  const { AlternativeLists, List } = nt.IO_RESOURCE_REQUIREMENTS_LIST;
  const alternatives: number[][] = [];
  let list = requirements + List.offset;
  for (let left = get(t, requirements, AlternativeLists); left > 0; left--) {
    const first = list + nt.IO_RESOURCE_LIST.Descriptors.offset;
    const length = get(t, list, nt.IO_RESOURCE_LIST.Count);
    t.check(list, first - list + length * WANTED.bytes);
    alternatives.push(Array.from({ length }, (_, i) => first + i * WANTED.bytes));
    list = first + length * WANTED.bytes;
  }
  return alternatives;
}

function grant(t: WdmThread, wanted: number, given: number): void {
  const Type = get(t, wanted, WANTED.Type);
  const ShareDisposition = get(t, wanted, WANTED.ShareDisposition);
  setAll(t, given, GIVEN, { Type, ShareDisposition, Flags: get(t, wanted, WANTED.Flags) });
  const { Generic, Interrupt } = WANTED.u;
  if (
    [nt.CmResourceTypePort, nt.CmResourceTypeMemory, nt.CmResourceTypeMemoryLarge].includes(Type)
  ) {
    const Start = get64(t, wanted, Generic.MinimumAddress);
    setAll(t, given, GIVEN.u.Generic, { Start, Length: get(t, wanted, Generic.Length) });
  } else if (Type === nt.CmResourceTypeInterrupt) {
    const Vector = get(t, wanted, Interrupt.MinimumVector);
    setAll(t, given, GIVEN.u.Interrupt, { Level: Vector, Vector, Affinity: -1 });
  } else {
    // A channel's number and private data are in the same place in both.
    t.setBytes(given + GIVEN.u.offset, t.bytes(wanted + WANTED.u.offset, 12));
  }
}

/** Its boot configuration if it has one, or else its first requirements. 0 if it has neither. */
export async function assignResources(t: WdmThread, pdo: number): Promise<number> {
  const boot = await query(t, pdo, nt.IRP_MN_QUERY_RESOURCES, (answer) => {
    const count = descriptorsIn(t, answer).length;
    const bytes = t.bytes(answer, FIRST_RESOURCE + count * GIVEN.bytes);
    const list = newResourceList(t, count);
    t.setBytes(list, bytes);
    return list;
  });
  const granted = await query(t, pdo, nt.IRP_MN_QUERY_RESOURCE_REQUIREMENTS, (answer) => {
    const wanted = (alternativesOf(t, answer)[0] ?? []).filter(
      (descriptor) => !(get(t, descriptor, WANTED.Option) & nt.IO_RESOURCE_ALTERNATIVE),
    );
    if (boot || wanted.length === 0) return 0;
    const list = newResourceList(t, wanted.length);
    for (const [i, each] of wanted.entries())
      grant(t, each, list + FIRST_RESOURCE + i * GIVEN.bytes);
    return list;
  });
  return boot ?? granted ?? 0;
}

/** An IO_RESOURCE_REQUIREMENTS_LIST, from the bytes of each alternative's descriptors. */
export function encodeRequirements(
  {
    interfaceType,
    busNumber,
    slotNumber,
  }: Record<"interfaceType" | "busNumber" | "slotNumber", number>,
  alternatives: readonly (readonly Uint8Array[])[],
): Uint8Array {
  const ulongs = (...values: number[]): Uint8Array =>
    new Uint8Array(Uint32Array.from(values).buffer);
  const VERSION_AND_REVISION = 0x10001;
  const lists = Buffer.concat(
    alternatives.flatMap((each) => [ulongs(VERSION_AND_REVISION, each.length), ...each]),
  );
  const size = nt.IO_RESOURCE_REQUIREMENTS_LIST.List.offset + lists.length;
  return Buffer.concat([
    ulongs(size, interfaceType, busNumber, slotNumber, 0, 0, 0, alternatives.length),
    lists,
  ]);
}
