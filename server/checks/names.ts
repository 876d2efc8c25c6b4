/** The checks of a driver, in the order in which reports list them. The names stay as they are. */
export const CHECK_NAMES = [
  "load",
  "race",
  "repeat",
  "buffers",
  "sleep",
  "restart",
  "remove",
  "close",
  "faults",
  "interrupts",
  "platforms",
  "reorder",
] as const;

/** The name of a check, for `only` and `skip`. */
export type CheckName = (typeof CHECK_NAMES)[number];
