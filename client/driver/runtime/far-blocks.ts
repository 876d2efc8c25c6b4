// Blocks with no bytes behind them, such as a mapping of a device's window of many gigabytes. They lie
// far above the memory, each in a place of its own that is never used again.
import { PAGE_SIZE } from "../../protocol/constants.js";
import { BLANK, FAR, scramble, shadowOf } from "./layout.js";
import type { LoggedMemory } from "./logged-memory.js";

/** Room before a block, so that an underrun is told from a wild pointer. */
const MARGIN = 2 * PAGE_SIZE;

const startOf = (place: number): number => FAR.start + place * FAR.placeSize + MARGIN;

/** The start of a page for such a block, or 0 if it cannot have one. */
export function farAddress<C>(memory: LoggedMemory<C>, task: number, size: number): number {
  if (size > FAR.placeSize - 2 * MARGIN) return 0;
  for (let probe = 0; probe < FAR.places; probe++) {
    const address = startOf((scramble(task) + probe) % FAR.places);
    if (memory.loadWord(shadowOf(address)) === BLANK) return address;
  }
  return 0;
}

/** An address in the place of each one so far. */
export function farAllocations<C>(memory: LoggedMemory<C>): number[] {
  const halves = new Int32Array(memory.loadBytes(8 * FAR.shadow, 16 * FAR.places).buffer);
  const addresses: number[] = [];
  for (let place = 0; place < FAR.places; place++)
    if (halves[4 * place] !== BLANK) addresses.push(startOf(place));
  return addresses;
}
