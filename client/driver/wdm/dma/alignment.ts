// ARM64's alignment faults. Windows maps uncached memory as Device memory, on which the processor
// allows only naturally aligned accesses. An interlocked access must be aligned in any memory.
import { MISALIGNED_ACCESS } from "../../compiler/program.js";
import { hex } from "../../runtime/errors.js";
import type { WdmThread } from "../context.js";
import { atAnyIrql, type Family } from "../family.js";
import { get, set } from "../fields.js";
import { backingOf } from "./backing.js";
import { BACKING } from "./records.js";

/** Notes whether the block at an address, which may be NULL, is uncached. Gives the address back. */
export function withCaching(t: WdmThread, address: number, uncached: boolean): number {
  if (address !== 0 && uncached) set(t, backingOf(t, address), BACKING.uncached, true);
  return address;
}

function misalignedAccess(
  t: WdmThread,
  address: number,
  alignment: number,
  interlocked: number,
): void {
  const block = t.blockAt(address);
  // The access itself then reports the bad pointer.
  if (!block) return;
  const backing = t.attached(address);
  if (!interlocked && !(backing && get(t, backing, BACKING.uncached))) return;
  const why = interlocked ? "the access is interlocked" : "the memory is uncached";
  t.fail(
    "misaligned-access",
    `An access at offset ${hex(address - block.address)} of the ${block.storage === "heap" ? block.kind : `variable \`${block.kind}\``} is not aligned to ${alignment} bytes. ARM64 faults on that, since ${why}.`,
  );
}

export const ALIGNMENT: Family = {
  title: "Alignment",
  functions: { [MISALIGNED_ACCESS]: atAnyIrql(misalignedAccess) },
  rules: {
    "misaligned-access":
      "On ARM64, an access to uncached memory, or an interlocked one, is not aligned to its size.",
  },
};
