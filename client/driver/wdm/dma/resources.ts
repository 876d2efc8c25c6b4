// The device's resources, and the bus that it is on. The machine is asked for them once, at load.
import {
  BUS_INTERFACE_STANDARD,
  CM_FULL_RESOURCE_DESCRIPTOR,
  CM_RESOURCE_DMA_V3,
  CM_RESOURCE_INTERRUPT_LATCHED,
  CM_RESOURCE_INTERRUPT_LEVEL_SENSITIVE,
  CM_RESOURCE_LIST,
  CM_RESOURCE_MEMORY_BAR,
  CM_RESOURCE_PORT_16_BIT_DECODE,
  CM_RESOURCE_PORT_BAR,
  CM_RESOURCE_PORT_IO,
  CmResourceShareDeviceExclusive,
  CmResourceShareShared,
  CmResourceTypeDma,
  CmResourceTypeInterrupt,
  CmResourceTypeMemory,
  CmResourceTypePort,
  CM_PARTIAL_RESOURCE_DESCRIPTOR as DESCRIPTOR,
  Internal,
  PCI_WHICHSPACE_CONFIG,
  PCIBus,
  PCIConfiguration,
} from "../../../../gen/wdm/layouts.js";
import { output64 } from "../arguments.js";
import { defineShared, type WdmThread } from "../context.js";
import { atAnyIrql, atPassive, type Family, upToDispatch, withoutEffect } from "../family.js";
import { get, set, setAll } from "../fields.js";
import { privateLayout } from "../records.js";
import { deviceOf } from "./adapter.js";
import { ioGetDmaAdapter } from "./operations.js";

const RESOURCE_LIST = "resource list";
const CONFIG_BYTES = 4096;
const MAX_BLOCKS = 6;
/** The affinity of the interrupt. */
const ALL_PROCESSORS = 0xff;

const RESOURCES = privateLayout("blocks", "vector", "irql", "levelSensitive", "requestLine", "pci");
const BLOCK = privateLayout("address", "length", "port");
const resourcesOf = defineShared(RESOURCES.bytes + MAX_BLOCKS * BLOCK.bytes);

export interface RegisterBlock {
  readonly index: number;
  readonly address: number;
  readonly length: number;
  readonly port: boolean;
}

async function loadResources(t: WdmThread): Promise<void> {
  const { device } = t.context.driver;
  if (device === 0n) return;
  const { blocks, interrupt, requestLine, pci } = await t.k.getDeviceResources({ device });
  const { vector = 0, irql = 0, levelSensitive = false } = interrupt ?? {};
  const at = resourcesOf(t);
  setAll(t, at, RESOURCES, {
    blocks: blocks.length,
    vector,
    irql,
    levelSensitive,
    requestLine,
    pci: !!pci,
  });
  blocks.forEach(({ address, length, port }, index) => {
    setAll(t, at + RESOURCES.bytes + index * BLOCK.bytes, BLOCK, { address, length, port });
  });
}

export function registerBlocksOf(t: WdmThread): RegisterBlock[] {
  return Array.from({ length: get(t, resourcesOf(t), RESOURCES.blocks) }, (_, index) => {
    const at = resourcesOf(t) + RESOURCES.bytes + index * BLOCK.bytes;
    const [address, length] = [get(t, at, BLOCK.address), get(t, at, BLOCK.length)];
    return { index, address, length, port: !!get(t, at, BLOCK.port) };
  });
}

export function interruptOf(t: WdmThread): { vector: number; irql: number } {
  const at = resourcesOf(t);
  return { vector: get(t, at, RESOURCES.vector), irql: get(t, at, RESOURCES.irql) };
}

/** Register blocks in order, then the interrupt. A device that is not on PCI also has a DMA resource. */
function createResourceList(t: WdmThread, translated: boolean): number {
  const resource = (
    name: keyof typeof RESOURCES & ("levelSensitive" | "requestLine" | "pci"),
  ): number => get(t, resourcesOf(t), RESOURCES[name]);
  const blocks = registerBlocksOf(t);
  const pci = resource("pci");
  const count = blocks.length + (pci ? 1 : 2);
  const list = t.allocate(CM_RESOURCE_LIST.bytes + (count - 1) * DESCRIPTOR.bytes, {
    kind: RESOURCE_LIST,
    zero: true,
  });
  const full = list + CM_RESOURCE_LIST.List.offset;
  const { InterfaceType, PartialResourceList } = CM_FULL_RESOURCE_DESCRIPTOR;
  set(t, list, CM_RESOURCE_LIST.Count, 1);
  set(t, full, InterfaceType, pci ? PCIBus : Internal);
  setAll(t, full, PartialResourceList, { Version: 1, Revision: 1, Count: count });

  let next = full + PartialResourceList.PartialDescriptors.offset;
  const add = (
    Type: number,
    Flags: number,
    ShareDisposition: number = CmResourceShareDeviceExclusive,
  ): number => {
    setAll(t, next, DESCRIPTOR, { Type, Flags, ShareDisposition });
    next += DESCRIPTOR.bytes;
    return next - DESCRIPTOR.bytes;
  };
  for (const { address, length, port } of blocks) {
    const at = port
      ? add(
          CmResourceTypePort,
          CM_RESOURCE_PORT_IO | CM_RESOURCE_PORT_16_BIT_DECODE | CM_RESOURCE_PORT_BAR,
        )
      : add(CmResourceTypeMemory, CM_RESOURCE_MEMORY_BAR);
    setAll(t, at, DESCRIPTOR.u.Generic, { Start: address, Length: length });
  }
  const { vector, irql } = interruptOf(t);
  const line = resource("levelSensitive")
    ? add(CmResourceTypeInterrupt, CM_RESOURCE_INTERRUPT_LEVEL_SENSITIVE, CmResourceShareShared)
    : add(CmResourceTypeInterrupt, CM_RESOURCE_INTERRUPT_LATCHED);
  setAll(t, line, DESCRIPTOR.u.Interrupt, {
    Level: translated ? irql : vector,
    Vector: vector,
    Affinity: ALL_PROCESSORS,
  });
  if (!pci)
    set(
      t,
      add(CmResourceTypeDma, CM_RESOURCE_DMA_V3),
      DESCRIPTOR.u.DmaV3.RequestLine,
      resource("requestLine"),
    );
  return list;
}

/** The CM_RESOURCE_LISTs of `t.context.driver.device`, for IRP_MN_START_DEVICE. 0 is none. */
export function createResourceLists(t: WdmThread): { raw: number; translated: number } {
  if (t.context.driver.device === 0n) return { raw: 0, translated: 0 };
  return { raw: createResourceList(t, false), translated: createResourceList(t, true) };
}

/** Fills a BUS_INTERFACE_STANDARD for the device, whose physical device object is `pdo`. */
export function fillBusInterface(t: WdmThread, address: number, pdo: number): void {
  t.check(address, BUS_INTERFACE_STANDARD.bytes, "write");
  setAll(t, address, BUS_INTERFACE_STANDARD, {
    Size: BUS_INTERFACE_STANDARD.bytes,
    Version: 1,
    Context: pdo,
  });
  for (const name of Object.keys(BUS_ROUTINES) as (keyof typeof BUS_ROUTINES)[])
    set(
      t,
      address,
      BUS_INTERFACE_STANDARD[name],
      t.instance.pointerTo(`BusInterface.${name}`) as number,
    );
}

/** Gives the number of bytes moved, as `writeConfig` does. */
async function readConfig(
  t: WdmThread,
  buffer: number,
  offset: number,
  wanted: number,
): Promise<number> {
  const length = Math.min(wanted, CONFIG_BYTES - offset);
  if (length <= 0) return 0;
  await t.write(buffer, (await t.k.readPciConfig({ device: deviceOf(t), offset, length })).data);
  return length;
}

async function writeConfig(
  t: WdmThread,
  buffer: number,
  offset: number,
  wanted: number,
): Promise<number> {
  const length = Math.min(wanted, CONFIG_BYTES - offset);
  if (length <= 0) return 0;
  await t.k.writePciConfig({ device: deviceOf(t), offset, data: await t.read(buffer, length) });
  return length;
}

/** Bus addresses are the processor's own, as on x64. */
function translate(t: WdmThread, address: bigint, space: number, out: number): boolean {
  const port = t.u32(space) !== 0;
  const holds = (block: RegisterBlock): boolean =>
    block.port === port && address >= block.address && address < block.address + block.length;
  if (!registerBlocksOf(t).some(holds)) return false;
  output64(t, out, address);
  return true;
}

const BUS_ROUTINES = {
  InterfaceReference: withoutEffect(atAnyIrql(() => {})),
  InterfaceDereference: withoutEffect(atAnyIrql(() => {})),
  TranslateBusAddress: atPassive(
    (t, _pdo: number, address: bigint, _length: number, space: number, out: number) =>
      translate(t, address, space, out),
  ),
  GetDmaAdapter: upToDispatch(async (t, pdo: number, description: number, registersOut: number) => {
    // This is how a driver gets an adapter at DISPATCH_LEVEL, which IoGetDmaAdapter forbids.
    const { irql } = t.context;
    t.context.irql = 0;
    const adapter = await ioGetDmaAdapter(t, pdo, description, registersOut);
    t.context.irql = irql;
    return adapter;
  }),
  GetBusData: upToDispatch(
    (t, _pdo: number, space: number, buffer: number, offset: number, length: number) =>
      space === PCI_WHICHSPACE_CONFIG ? readConfig(t, buffer, offset, length) : 0,
  ),
  SetBusData: upToDispatch(
    (t, _pdo: number, space: number, buffer: number, offset: number, length: number) =>
      space === PCI_WHICHSPACE_CONFIG ? writeConfig(t, buffer, offset, length) : 0,
  ),
};

/** The device is in slot 0 of bus 0. An empty slot gives only an invalid vendor. */
async function halGetBusData(
  t: WdmThread,
  type: number,
  bus: number,
  slot: number,
  buffer: number,
  offset: number,
  length: number,
): Promise<number> {
  if (type !== PCIConfiguration || bus !== 0) return 0;
  if (slot === 0 && t.context.driver.device !== 0n) return readConfig(t, buffer, offset, length);
  await t.write(buffer, new Uint8Array(Math.min(length, 2)).fill(0xff));
  return 2;
}

async function halSetBusData(
  t: WdmThread,
  type: number,
  bus: number,
  slot: number,
  buffer: number,
  offset: number,
  length: number,
): Promise<number> {
  return type === PCIConfiguration && bus === 0 && slot === 0
    ? writeConfig(t, buffer, offset, length)
    : 0;
}

export const BUS: Family = {
  title: "PCI and the bus interface",
  functions: {
    ...Object.fromEntries(
      Object.entries(BUS_ROUTINES).map(([name, f]) => [`BusInterface.${name}`, f]),
    ),
    HalGetBusDataByOffset: upToDispatch(halGetBusData),
    HalSetBusDataByOffset: upToDispatch(halSetBusData),
    HalGetBusData: upToDispatch(
      (t, type: number, bus: number, slot: number, buffer: number, length: number) =>
        halGetBusData(t, type, bus, slot, buffer, 0, length),
    ),
    HalSetBusData: upToDispatch(
      (t, type: number, bus: number, slot: number, buffer: number, length: number) =>
        halSetBusData(t, type, bus, slot, buffer, 0, length),
    ),
    HalTranslateBusAddress: atPassive(
      (t, _type: number, _bus: number, address: bigint, space: number, out: number) =>
        translate(t, address, space, out),
    ),
  },
  load: loadResources,
};
