import type { Kernel } from "./kernel.js";

/** What every object of the DmaKernel service can do. */
export interface KernelObject {
  readonly handle: bigint;
  /** A line for the machine's status, unless it is at rest. */
  status?(): string | undefined;
  /** Its handle is about to be freed. Throws a refusal if it is in use. */
  free?(m: Kernel): void;
}
