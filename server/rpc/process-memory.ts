import { totalmem } from "node:os";
import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

// What this process holds and may hold, as V8 and the host tell it.

const MIB = 2 ** 20;
/** V8's limit includes its young generation, which is at least this and keeps nothing for long. */
const YOUNG_GENERATION_BYTES = 48 * MIB;

/** Both include garbage, until `collectGarbage` has run. */
export interface Usage {
  readonly heapBytes: number;
  /** Array buffers: emulated memory, messages, and a search's states. */
  readonly externalBytes: number;
}

export function usage(): Usage {
  let heapBytes = 0;
  for (const { space_name: name, space_used_size: used } of getHeapSpaceStatistics())
    if (name !== "new_space") heapBytes += used;
  return { heapBytes, externalBytes: getHeapStatistics().external_memory };
}

/** Node dies when its heap passes this. */
export function heapLimitBytes(): number {
  const flags = `${process.env.NODE_OPTIONS ?? ""} ${process.execArgv.join(" ")}`;
  const stated = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=([1-9]\d*)/g)].at(-1)?.[1];
  const reported = getHeapStatistics().heap_size_limit - YOUNG_GENERATION_BYTES;
  return stated ? Math.min(Number(stated) * MIB, reported) : reported;
}

/** The computer's memory, or its container's. */
export function hostBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
}

/**
 * A trace keeps some messages for a while, from which V8 concludes that all should start in the old
 * generation: one line of the protobuf library makes them all. That costs a stream a quarter of its time.
 */
export function keepNewObjectsYoung(): void {
  setFlagsFromString("--no-allocation-site-pretenuring");
}

let collect: ((options?: { type: "minor" }) => void) | undefined;

export function collectGarbage(): void {
  if (!collect) {
    // Only a context that is made after this gets the function.
    setFlagsFromString("--expose-gc");
    collect = runInNewContext("gc") as NonNullable<typeof collect>;
  }
  collect();
  // Dead array buffers are freed in the background. The next collection waits for that.
  collect({ type: "minor" });
}
