// The CM_RESOURCE_LISTs that a start hands to the driver.
import { InterruptKind } from "../../../../gen/dma/v1/pci_pb.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { Watch } from "../../runtime/index.js";
import { type Context, defineShared, type WdmThread } from "../context.js";
import { get, set, setAll } from "../fields.js";
import {
  ALL_PROCESSORS,
  interruptOf,
  type RegisterBlock,
  registerBlocksOf,
  requestLineOf,
} from "./resources.js";

const { CM_RESOURCE_LIST: LIST, CM_PARTIAL_RESOURCE_DESCRIPTOR: DESCRIPTOR } = nt;
const { InterfaceType, PartialResourceList } = nt.CM_FULL_RESOURCE_DESCRIPTOR;
const { Generic, Interrupt, MessageInterrupt, DmaV3 } = DESCRIPTOR.u;

const RESOURCE_LIST = "resource list";
/** PCI lines are wired to the inputs of the interrupt controller from here up. */
const FIRST_PCI_IRQ = 16;

export interface ResourceLists {
  /** 0 is none. */
  readonly raw: number;
  readonly translated: number;
}

/** The addresses of a list's descriptors. */
export function descriptorsIn(t: WdmThread, list: number): number[] {
  const full = list + LIST.List.offset;
  return Array.from(
    { length: list && get(t, full, PartialResourceList.Count) },
    (_, index) => full + PartialResourceList.PartialDescriptors.offset + index * DESCRIPTOR.bytes,
  );
}

function allocateList(t: WdmThread, count: number): number {
  return t.allocate(LIST.bytes + (count - 1) * DESCRIPTOR.bytes, {
    kind: RESOURCE_LIST,
    zero: true,
  });
}

/** Register blocks in order, then the interrupts. A device that is not on PCI also has a DMA resource. */
function createList(t: WdmThread, translated: boolean): number {
  const blocks = registerBlocksOf(t);
  const { kind, messages } = interruptOf(t);
  const requestLine = requestLineOf(t);
  // MSI messages share one address, and so one descriptor.
  const interrupts = kind === InterruptKind.MSI_X ? messages : 1;
  const count = blocks.length + interrupts + Number(requestLine !== undefined);
  const list = allocateList(t, count);
  const full = list + LIST.List.offset;
  set(t, list, LIST.Count, 1);
  set(t, full, InterfaceType, requestLine === undefined ? nt.PCIBus : nt.Internal);
  setAll(t, full, PartialResourceList, { Version: 1, Revision: 1, Count: count });
  for (const [index, at] of descriptorsIn(t, list).entries()) {
    const block = blocks[index];
    const number = index - blocks.length;
    set(t, at, DESCRIPTOR.ShareDisposition, nt.CmResourceShareDeviceExclusive);
    if (block) describeBlock(t, at, block);
    else if (number < interrupts) describeInterrupt(t, at, number, translated);
    else {
      setAll(t, at, DESCRIPTOR, { Type: nt.CmResourceTypeDma, Flags: nt.CM_RESOURCE_DMA_V3 });
      set(t, at, DmaV3.RequestLine, requestLine ?? 0);
    }
  }
  watchAddresses(t, list, translated);
  return list;
}

/** What a resource and a requirement both say of a block. A large one's Length is in larger units. */
export function blockFacts(block: RegisterBlock): Record<"Type" | "Flags" | "Length", number> {
  const { length, port, prefetchable } = block;
  const facts = (Type: number, Flags: number, unit = 1) => ({
    Type,
    Flags,
    Length: Math.ceil(length / unit),
  });
  const memory =
    nt.CM_RESOURCE_MEMORY_BAR | (prefetchable ? nt.CM_RESOURCE_MEMORY_PREFETCHABLE : 0);
  const ports =
    nt.CM_RESOURCE_PORT_IO | nt.CM_RESOURCE_PORT_16_BIT_DECODE | nt.CM_RESOURCE_PORT_BAR;
  if (port) return facts(nt.CmResourceTypePort, ports);
  if (length < 2 ** 32) return facts(nt.CmResourceTypeMemory, memory);
  if (length <= 2 ** 40 - 2 ** 8)
    return facts(nt.CmResourceTypeMemoryLarge, memory | nt.CM_RESOURCE_MEMORY_LARGE_40, 2 ** 8);
  return facts(nt.CmResourceTypeMemoryLarge, memory | nt.CM_RESOURCE_MEMORY_LARGE_48, 2 ** 16);
}

function describeBlock(t: WdmThread, at: number, block: RegisterBlock): void {
  const { Length, ...facts } = blockFacts(block);
  setAll(t, at, DESCRIPTOR, facts);
  setAll(t, at, Generic, { Start: block.address, Length });
}

/** A raw descriptor has the bus's numbers, which are no good for connecting. */
function describeInterrupt(t: WdmThread, at: number, number: number, translated: boolean): void {
  const { kind, messages, vector, irql, levelSensitive } = interruptOf(t);
  const trigger = levelSensitive
    ? nt.CM_RESOURCE_INTERRUPT_LEVEL_SENSITIVE
    : nt.CM_RESOURCE_INTERRUPT_LATCHED;
  const Flags = trigger | (messages ? nt.CM_RESOURCE_INTERRUPT_MESSAGE : 0);
  setAll(t, at, DESCRIPTOR, { Type: nt.CmResourceTypeInterrupt, Flags });
  if (levelSensitive) set(t, at, DESCRIPTOR.ShareDisposition, nt.CmResourceShareShared);
  set(t, at, Interrupt.Affinity, ALL_PROCESSORS);
  const irq = FIRST_PCI_IRQ + (vector % 16);
  if (translated) setAll(t, at, Interrupt, { Level: irql, Vector: vector + number });
  else if (!messages) setAll(t, at, Interrupt, { Level: irq, Vector: irq });
  else {
    setAll(t, at, MessageInterrupt.Raw, {
      MessageCount: kind === InterruptKind.MSI ? messages : 1,
      Vector: nt.CM_RESOURCE_INTERRUPT_MESSAGE_TOKEN - number,
    });
  }
}

/** The lists of `t.context.driver.device`, for IRP_MN_START_DEVICE. */
export function createResourceLists(t: WdmThread): ResourceLists {
  if (t.context.driver.device === 0n) return { raw: 0, translated: 0 };
  return { raw: createList(t, false), translated: createList(t, true) };
}

/** For the framework, which keeps the lists beyond their IRP. */
export function copyResourceLists(t: WdmThread, lists: ResourceLists): ResourceLists {
  const copy = (list: number, translated: boolean): number => {
    if (list === 0) return 0;
    const count = descriptorsIn(t, list).length;
    const kept = allocateList(t, Math.max(count, 1));
    t.setBytes(kept, t.bytes(list, LIST.bytes + (count - 1) * DESCRIPTOR.bytes));
    watchAddresses(t, kept, translated);
    return kept;
  };
  return { raw: copy(lists.raw, false), translated: copy(lists.translated, true) };
}

export function freeResourceLists(t: WdmThread, { raw, translated }: ResourceLists): void {
  for (const list of [raw, translated]) if (list !== 0) t.free(list, RESOURCE_LIST);
}

// A raw address is the bus's, and only a translated one may be used. The two are equal here, as they
// are on x64, because drivers that ship compare translated addresses with BARs. So the mistake is
// told by where the address came from: the driver has read a raw one, and never a translated one.

const hasReadRaw = defineShared(8);
const hasReadTranslated = defineShared(8);

function noting(flag: typeof hasReadRaw): Watch<Context> {
  return {
    read(t, address, length) {
      if (!t.u8(flag(t))) t.setU8(flag(t), 1);
      return t.bytes(address, length);
    },
  };
}
const [RAW_ADDRESS, TRANSLATED_ADDRESS] = [noting(hasReadRaw), noting(hasReadTranslated)];

function watchAddresses(t: WdmThread, list: number, translated: boolean): void {
  const types = [nt.CmResourceTypePort, nt.CmResourceTypeMemory, nt.CmResourceTypeMemoryLarge];
  for (const at of descriptorsIn(t, list)) {
    if (types.includes(get(t, at, DESCRIPTOR.Type)))
      t.watch(at + Generic.Start.offset, 8, translated ? TRANSLATED_ADDRESS : RAW_ADDRESS);
  }
}

/** The driver has had an address translated for it. */
export function noteTranslation(t: WdmThread): void {
  t.setU8(hasReadTranslated(t), 1);
}

/** Call when the driver uses an address of the device. */
export function requireTranslatedAddress(t: WdmThread): void {
  if (t.u8(hasReadTranslated(t)) || !t.u8(hasReadRaw(t))) return;
  t.fail(
    "raw-resource-used",
    "This address came from the raw resources: the driver has read none from the translated ones. It is the bus's address, which on some machines is not the processor's.",
  );
}
