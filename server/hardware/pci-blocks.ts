import type { RegisterBlock } from "../../gen/dma/v1/models_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import type { Key } from "../base/footprint.js";
import type { Hardware } from "./hardware.js";

// Where a device's register blocks lie on the bus, and which BARs describe them.

const BARS = 6;

const PORT_SPACE = { start: 0x1000, end: 0x1_0000, smallest: 4, largest: 256 };
const LOW_MEMORY = { start: 0xe000_0000, end: 0xfec0_0000, smallest: 4096, largest: 2 ** 28 };
/** Every 64-bit BAR lies above 4 GiB, which exposes a driver that keeps only half of the address. */
const HIGH_MEMORY = { start: 0x3800_0000_0000, end: 2 ** 46, smallest: 4096, largest: 2 ** 40 };

/** Stands in footprints for which bus addresses are taken. */
export const BUS_ADDRESSES: Key = "bus addresses";

export interface PlacedBlock {
  readonly address: number;
  readonly length: number;
  readonly port: boolean;
  /** Its BAR has 64 bits, and so takes the next one too. */
  readonly wide: boolean;
  readonly prefetchable: boolean;
  readonly bar: number;
  /** What its BAR decodes: a power of two, to which the address is aligned. */
  readonly span: number;
}

export function placeBlocks(m: Hardware, wanted: readonly RegisterBlock[]): PlacedBlock[] {
  inRange("The number of register_blocks", wanted.length, 0, BARS);
  const blocks: PlacedBlock[] = [];
  let freeBar = 0;
  for (const [index, block] of wanted.entries()) {
    const { port, prefetchable, bar = freeBar } = block;
    const length = block.lengthHigh * 2 ** 32 + block.length;
    if (port && (block.wide || prefetchable))
      throw malformed(`Register block ${index} has ports, so it cannot be wide or prefetchable.`);
    const wide = !port && (block.wide || length > LOW_MEMORY.largest);
    const space = port ? PORT_SPACE : wide ? HIGH_MEMORY : LOW_MEMORY;
    inRange(
      "The length of a register block",
      length,
      1,
      port ? space.largest : HIGH_MEMORY.largest,
    );
    if (bar < freeBar)
      throw malformed(
        `Register block ${index} cannot have BAR ${bar}: ${freeBar} is the next free.`,
      );
    freeBar = bar + (wide ? 2 : 1);
    if (freeBar > BARS) {
      throw malformed(
        `Register block ${index} needs BAR ${freeBar - 1}, and the last is ${BARS - 1}. A wide block takes two.`,
      );
    }
    m.footprint?.write(BUS_ADDRESSES);
    const span = Math.max(space.smallest, 2 ** Math.ceil(Math.log2(length)));
    const others = [...[...m.devices].flatMap(({ pci }) => pci.blocks), ...blocks];
    const address = lowestFreeAddress(others, space, span);
    if (address + span > space.end)
      throw malformed(`The bus has no room for another register block of ${length} bytes.`);
    blocks.push({ address, length, port, wide, prefetchable, bar, span });
  }
  return blocks;
}

function lowestFreeAddress(
  others: readonly PlacedBlock[],
  { start, end }: typeof PORT_SPACE,
  span: number,
): number {
  const taken = others
    .filter(({ address }) => address >= start && address < end)
    .sort((a, b) => a.address - b.address);
  let address = start;
  for (const other of taken) {
    if (address + span <= other.address) break;
    address = Math.ceil((other.address + other.span) / span) * span;
  }
  return address;
}
