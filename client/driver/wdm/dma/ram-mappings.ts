// MmMapIoSpace of the driver's own memory. Like an MDL's mapping, it has the address of that memory.
import { hex } from "../../runtime/errors.js";
import type { WdmThread } from "../context.js";
import { allocationFails } from "../enter.js";
import { defineTable } from "../records.js";
import { isLocked } from "./backing.js";
import { isPageable } from "./kinds.js";

/** The kind of allocation that stands for a mapping, so that one which is left is a leak. */
export const RAM_MAPPING = "mapping of memory";
export const RAM_MAPPINGS = defineTable<{ address: number; length: number; token: number }>();

export async function mapRam(
  t: WdmThread,
  physicalAddress: bigint,
  length: number,
): Promise<number> {
  const { address, bufferAddress } = await t.k.findMemory({
    memory: t.instance.memory,
    physicalAddress,
    length: Math.min(length, 2 ** 32 - 1),
  });
  const block = t.blockAt(bufferAddress);
  if (!block) {
    return t.fail(
      "not-a-device-address",
      `The device has no register at the physical address ${hex(Number(physicalAddress))}. Nor are the ${length} bytes there consecutive pages of the driver's own memory.`,
    );
  }
  if (isPageable(t, block) && !isLocked(t, Math.max(address, block.address))) {
    t.fail(
      "not-a-device-address",
      "This physical address is of pageable memory that no MDL has locked, so its page can go to another use.",
    );
  }
  if (length === 0 || (await allocationFails(t, RAM_MAPPING))) return 0;
  RAM_MAPPINGS.add(t, { address, length, token: t.allocate(1, { kind: RAM_MAPPING }) });
  return address;
}

/** Ends a mapping that starts at `address`, of that length if there are several. Gives its length. */
export function unmapRam(t: WdmThread, address: number, length: number): number | undefined {
  const rows = RAM_MAPPINGS.rows(t).filter((row) => row.address === address);
  const found = rows.find((row) => row.length === length) ?? rows[0];
  if (!found) return undefined;
  RAM_MAPPINGS.remove(t, (row) => row.token === found.token);
  t.free(found.token, RAM_MAPPING);
  return found.length;
}
