import type { BlockInfo } from "../../runtime/index.js";

/** The kind of block that MmMapIoSpace makes of registers. Its tag is its bus address. */
export const MAPPING = "register mapping";

export function physicalAddressOfRegister(
  block: BlockInfo | undefined,
  address: number,
): bigint | undefined {
  return block?.kind === MAPPING
    ? BigInt((block.tag as number) + (address - block.address))
    : undefined;
}
