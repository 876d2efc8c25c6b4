import { basename } from "node:path";
import type { DataRace, Stack } from "../../gen/dma/v1/common_pb.js";
import { hostingOf, type SegmentPart } from "../hosting.js";
import { shorten } from "../protocol/shorten.js";
import { scramble } from "./runtime/hash.js";
import type { CThread, Location, Race, RacingAccess } from "./runtime/index.js";
import { join64 } from "./runtime/values.js";

const MAX_FRAMES = 64;
const MAX_OUTPUT_LINES = 256;
const MAX_RACES = 16;
const MAX_TEXT = 800;
/** A driver's memory has fewer words than this, so each driver in a schedule gets a range of its own. */
const WORDS_PER_DRIVER = 2 ** 28;
/** A word's number has 32 bits. */
export const MAX_DRIVERS = 2 ** 32 / WORDS_PER_DRIVER;

/** What the kernel layer knows of a thread that the runtime does not. */
export interface ThreadNotes {
  /** Tells its driver from the others of the schedule. It is below `MAX_DRIVERS`. */
  readonly driverNumber: number;
  /** The kernel function that the driver has called, if it is in one. */
  readonly inside: string | undefined;
  /** What the driver has printed. Each frame takes what is there. */
  readonly output: { text: string; source: string; unfinished?: boolean }[];
  /** The races that it has come upon. Frames take these too. */
  readonly races: Race[];
}

/**
 * Makes every frame of a thread's `k` tell the machine what the thread has done in the driver's
 * memory, and where in C it stands. Call it whenever a `k` first enters the driver.
 */
export function describeFrames<C extends ThreadNotes>(thread: CThread<C>): void {
  hostingOf(thread.k).describeWith(thread.instance, (shown) => segmentOf(thread, shown));
}

/** "driver.c:41", or "" outside the driver's code. */
export function sourceOf({ location }: Pick<CThread<unknown>, "location">): string {
  return location ? `${basename(location.file).slice(-80)}:${location.line}` : "";
}

function segmentOf<C extends ThreadNotes>(thread: CThread<C>, shown: boolean): SegmentPart {
  const { driverNumber, inside, output, races } = thread.context;
  const { reads, writes } = thread.takeAccesses();
  const moved = (words: readonly number[]): readonly number[] =>
    driverNumber === 0 ? words : words.map((word) => word + driverNumber * WORDS_PER_DRIVER);
  const memory = {
    reads: moved(reads),
    writes: moved(writes),
    values: thread.valuesOf(writes),
    memoryChange: changeOf(driverNumber, thread.instance.takeMemoryChange()),
    readHash: thread.readHash,
    races: races.length > 0 ? races.splice(0, MAX_RACES).map(toDataRace) : undefined,
  };
  const printed = output.splice(0);
  if (!shown) return memory;
  return {
    ...memory,
    inside,
    source: sourceOf(thread),
    stack: stackOf("", thread.stack()).frames,
    output: printed
      .slice(-MAX_OUTPUT_LINES)
      .map(({ text, source }) => ({ text: text.slice(0, MAX_TEXT).toWellFormed(), source })),
  };
}

/**
 * The search adds up the hashes of all drivers, so two copies of one that had swapped their values
 * would look the same. An odd factor for each keeps them apart, and changes still add up.
 */
function changeOf(driverNumber: number, change: bigint): bigint {
  if (driverNumber === 0) return change;
  const factor = scramble(driverNumber) | 1;
  const times = (half: bigint): number => Math.imul(Number(BigInt.asIntN(32, half)), factor);
  return join64(times(change), times(change >> 32n));
}

function toDataRace({ memory, accesses }: Race): DataRace {
  const kindOf = ({ write }: RacingAccess): string => (write ? "write" : "read");
  const places = accesses.map(
    (access) => `the ${kindOf(access)} in ${access.location.function} (${sourceOf(access)})`,
  );
  return {
    $typeName: "dma.v1.DataRace",
    message: shorten(`Nothing orders ${places.join(" and ")}, at ${memory}.`, MAX_TEXT),
    stacks: accesses.map((access) => stackOf(kindOf(access), [access.location])),
    switchSites: accesses.map(({ site }) => site),
  };
}

/** Cut to the sizes that the machine takes. */
export function stackOf(what: string, frames: readonly Location[]): Stack {
  return {
    $typeName: "dma.v1.Stack",
    what: what.slice(0, 200),
    frames: frames.slice(0, MAX_FRAMES).map(({ function: name, file, line }) => ({
      $typeName: "dma.v1.StackFrame",
      function: name.slice(0, 200),
      file: file.slice(-MAX_TEXT),
      line,
    })),
  };
}
