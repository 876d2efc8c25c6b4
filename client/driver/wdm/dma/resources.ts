import { InterruptKind } from "../../../../gen/dma/v1/pci_pb.js";
import { defineShared, type WdmThread } from "../context.js";
import { get, setAll } from "../fields.js";
import { privateLayout } from "../records.js";

const MAX_BLOCKS = 6;
/** The affinity of every interrupt. */
export const ALL_PROCESSORS = 0xff;

const RESOURCES = privateLayout("blocks", "requestLine", "pci");
const INTERRUPT = privateLayout("vector", "irql", "levelSensitive", "kind", "messages", "asked");
const TABLE = privateLayout("entries", "block", "offset");
const BLOCK = privateLayout("address", "length", "port", "prefetchable");
const resourcesOf = defineShared(RESOURCES.bytes + MAX_BLOCKS * BLOCK.bytes);
const interruptFacts = defineShared(INTERRUPT.bytes);
const tableFacts = defineShared(TABLE.bytes);

export interface RegisterBlock {
  readonly index: number;
  readonly address: number;
  readonly length: number;
  readonly port: boolean;
  readonly prefetchable: boolean;
}

export async function loadResources(t: WdmThread): Promise<void> {
  const { device } = t.context.driver;
  if (device === 0n) return;
  const resources = await t.k.getDeviceResources({ device });
  const { blocks, requestLine, pci, capabilities } = resources;
  const {
    vector = 0,
    irql = 0,
    levelSensitive = false,
    kind = 0,
    messages = 0,
  } = resources.interrupt ?? {};
  const { entries = 0, block = 0, tableOffset = 0 } = capabilities?.msiX ?? {};
  const asked = kind === InterruptKind.MSI_X ? entries : (capabilities?.msiMessages ?? 0);
  const at = resourcesOf(t);
  setAll(t, at, RESOURCES, { blocks: blocks.length, requestLine, pci: !!(pci || capabilities) });
  setAll(t, interruptFacts(t), INTERRUPT, { vector, irql, levelSensitive, kind, messages, asked });
  setAll(t, tableFacts(t), TABLE, { entries, block, offset: tableOffset });
  blocks.forEach(({ address, length, lengthHigh, port, prefetchable }, index) => {
    const facts = { address, length: lengthHigh * 2 ** 32 + length, port, prefetchable };
    setAll(t, at + RESOURCES.bytes + index * BLOCK.bytes, BLOCK, facts);
  });
}

export function registerBlocksOf(t: WdmThread): RegisterBlock[] {
  return Array.from({ length: get(t, resourcesOf(t), RESOURCES.blocks) }, (_, index) => {
    const at = resourcesOf(t) + RESOURCES.bytes + index * BLOCK.bytes;
    const [address, length] = [get(t, at, BLOCK.address), get(t, at, BLOCK.length)];
    const [port, prefetchable] = [!!get(t, at, BLOCK.port), !!get(t, at, BLOCK.prefetchable)];
    return { index, address, length, port, prefetchable };
  });
}

function factsAt<Name extends string>(
  t: WdmThread,
  at: number,
  layout: Record<Name, { offset: number; bytes: 8 }> & { bytes: number },
): Record<Name, number> {
  const names = Object.keys(layout).filter((name) => name !== "bytes") as Name[];
  return Object.fromEntries(names.map((name) => [name, get(t, at, layout[name])])) as Record<
    Name,
    number
  >;
}

/** As the machine's InterruptResource. `messages` is 0 for a line, and may be fewer than the device `asked`. */
export function interruptOf(
  t: WdmThread,
): Record<Exclude<keyof typeof INTERRUPT, "bytes">, number> {
  return factsAt<Exclude<keyof typeof INTERRUPT, "bytes">>(t, interruptFacts(t), INTERRUPT);
}

/** Where the MSI-X table lies. Without one, `entries` is 0. */
export function msiXTableOf(t: WdmThread): Record<"entries" | "block" | "offset", number> {
  return factsAt<"entries" | "block" | "offset">(t, tableFacts(t), TABLE);
}

/** Its line to the system DMA controller. A device on PCI has none. */
export function requestLineOf(t: WdmThread): number | undefined {
  const at = resourcesOf(t);
  return get(t, at, RESOURCES.pci) ? undefined : get(t, at, RESOURCES.requestLine);
}
