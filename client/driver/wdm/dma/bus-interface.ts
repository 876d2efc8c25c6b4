// BUS_INTERFACE_STANDARD, and the HAL's older functions that do the same.
import {
  APC_LEVEL,
  BUS_INTERFACE_STANDARD,
  PCI_WHICHSPACE_CONFIG,
  PCI_WHICHSPACE_ROM,
  PCIConfiguration,
} from "../../../../gen/wdm/layouts.js";
import { output64 } from "../arguments.js";
import { defineShared, type WdmThread } from "../context.js";
import { warn } from "../enter.js";
import { atAnyIrql, atPassive, type Family, upToDispatch, type WdmFunction } from "../family.js";
import { set, setAll } from "../fields.js";
import { requireIrqlAtMost } from "../sync/irql.js";
import { deviceOf } from "./adapter.js";
import { HIGHEST_DEVICE_IRQL } from "./interrupts.js";
import { ioGetDmaAdapter } from "./operations.js";
import { noteTranslation } from "./resource-lists.js";
import { loadResources, type RegisterBlock, registerBlocksOf } from "./resources.js";

const CONFIG_BYTES = 4096;

/** Each query that succeeds gives the driver one. PCI's routines work without, so a slip only warns. */
const references = defineShared(4);
/** The event, in the history of the shared block, since which the driver has had a reference. */
const QUERIED = "given a bus interface";
const UNBALANCED = "bus-interface-unbalanced";

function addReferences(t: WdmThread, amount: number): void {
  t.setU32(references(t), t.u32(references(t)) + amount);
}

/** A routine of the interface, which the driver may call only while it holds a reference. */
function referenced(declared: WdmFunction): WdmFunction {
  return {
    ...declared,
    run(t, ...args) {
      if (t.u32(references(t)) > 0) return declared.run(t, ...args);
      const message = `${t.context.inside} is called after the bus interface's last InterfaceDereference.`;
      return warn(t, UNBALANCED, message).then(() => declared.run(t, ...args));
    },
  };
}

/** Fills a BUS_INTERFACE_STANDARD for the device, whose physical device object is `pdo`. */
export function fillBusInterface(t: WdmThread, address: number, pdo: number): void {
  t.check(address, BUS_INTERFACE_STANDARD.bytes, "write");
  if (t.u32(references(t)) === 0) t.remember(t.context.driver.shared, QUERIED);
  addReferences(t, 1);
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
  noteTranslation(t);
  return true;
}

/** GetBusData or SetBusData. An ISR may use configuration space. The device has no ROM. */
function busData(access: typeof readConfig): WdmFunction {
  const declared = atAnyIrql(
    (t, _pdo: number, space: number, buffer: number, offset: number, length: number) => {
      if (space === PCI_WHICHSPACE_ROM)
        requireIrqlAtMost(t, APC_LEVEL, `${t.context.inside} with PCI_WHICHSPACE_ROM`);
      return space === PCI_WHICHSPACE_CONFIG ? access(t, buffer, offset, length) : 0;
    },
  );
  return { ...declared, highest: HIGHEST_DEVICE_IRQL };
}

const BUS_ROUTINES = {
  InterfaceReference: atAnyIrql((t) => addReferences(t, 1)),
  InterfaceDereference: atAnyIrql((t) => addReferences(t, t.u32(references(t)) > 0 ? -1 : 0)),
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
  GetBusData: busData(readConfig),
  SetBusData: busData(writeConfig),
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
      Object.entries(BUS_ROUTINES).map(([name, f]) => [`BusInterface.${name}`, referenced(f)]),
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
  rules: {
    [UNBALANCED]:
      "A warning: the bus interface is used with no reference, or keeps one at the unload.",
  },
  load: loadResources,
  async unload(t) {
    if (t.u32(references(t)) === 0) return;
    const { events = [] } = t.history(t.context.driver.shared) ?? {};
    await warn(
      t,
      UNBALANCED,
      "The driver has got the bus interface here, and has unloaded without calling its InterfaceDereference. The page of INTERFACE asks for that call, also after WdfFdoQueryForInterface.",
      events.find(({ what }) => what.includes(QUERIED))?.frames,
    );
  },
};
