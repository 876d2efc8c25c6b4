import type { Extent } from "../page-data.js";

export const ROW_HEIGHT = 24;

/** Where the part of an extent that is on the screen goes. */
export function heightOf(extent: Extent, shown: Extent): { top: number; height: number } {
  const from = Math.max(extent.from, shown.from);
  const to = Math.min(extent.to, shown.to);
  return { top: (from - shown.from) * ROW_HEIGHT, height: (to - from) * ROW_HEIGHT };
}
