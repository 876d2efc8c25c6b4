// Common buffers. They come from the adapter for reading, even where there are two.
import { WDF_COMMON_BUFFER_CONFIG as CONFIG } from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { PAGE_SIZE } from "../../../protocol/constants.js";
import type { WdmThread } from "../../wdm/context.js";
import { allocateCommonBuffer, freeCommonBuffer } from "../../wdm/dma/common-buffers.js";
import { atPassive, type Family, upToDispatch } from "../../wdm/family.js";
import { get } from "../../wdm/fields.js";
import { withScratch } from "../../wdm/records.js";
import { type ObjectOf, ObjectType } from "../handles.js";
import { createObject } from "../objects.js";
import { required } from "../violations.js";
import { configuredChannel, failCall } from "./misuse.js";
import { builtFor, ENABLER, type Enabler } from "./types.js";

const CACHED = 1;

const COMMON_BUFFER = new ObjectType("WDFCOMMONBUFFER", [
  "adapter",
  "length",
  /** The whole allocation, in which the driver's part starts after `padding` bytes. */
  "allocatedLength",
  "virtualAddress",
  "logicalLow",
  "logicalHigh",
  "padding",
]).behaves({
  dispose: (t, buffer) =>
    freeCommonBuffer(
      t,
      buffer.adapter,
      buffer.allocatedLength,
      logicalAddressOf(buffer),
      buffer.virtualAddress,
      CACHED,
    ),
});

function logicalAddressOf(buffer: { logicalLow: number; logicalHigh: number }): bigint {
  return (BigInt(buffer.logicalHigh) << 32n) | BigInt(buffer.logicalLow);
}

/** `alignment` is a mask. An allocation starts on a page, so only a larger one needs padding. */
function create(
  t: WdmThread,
  enabler: Enabler,
  length: number,
  alignment: number,
  attributes: number,
  result: number,
): Promise<number> {
  required(t, result, "CommonBuffer");
  const allocate = async (buffer: ObjectOf<typeof COMMON_BUFFER>): Promise<number> => {
    if (length === 0) return nt.STATUS_INVALID_PARAMETER;
    const allocatedLength = length + (alignment >= PAGE_SIZE || !builtFor(t, 11) ? alignment : 0);
    if (allocatedLength >= 2 ** 32) failCall(t, "a common buffer must be under 4 GiB");
    const { adapter } = configuredChannel(t, enabler, 0);
    return withScratch(t, 8, async (out) => {
      const virtualAddress = await allocateCommonBuffer(t, adapter, allocatedLength, out, CACHED);
      if (virtualAddress === 0) return nt.STATUS_INSUFFICIENT_RESOURCES;
      const [logical, mask] = [t.u64(out), BigInt(alignment)];
      Object.assign(buffer, {
        adapter,
        length,
        allocatedLength,
        virtualAddress,
        logicalLow: t.u32(out),
        logicalHigh: t.u32(out + 4),
        padding: Number(((logical + mask) & ~mask) - logical),
      });
      return nt.STATUS_SUCCESS;
    });
  };
  const creation = { attributes, result, parent: enabler.address };
  return createObject(t, COMMON_BUFFER, { ...creation, parentObject: "forbidden" }, allocate);
}

export const COMMON_BUFFER_FUNCTIONS: Family["functions"] = {
  WdfCommonBufferCreate: atPassive(
    ENABLER.method((t, enabler, length: bigint, attributes: number, result: number) =>
      create(t, enabler, Number(length), enabler.alignment, attributes, result),
    ),
  ),
  WdfCommonBufferCreateWithConfig: atPassive(
    ENABLER.method(
      (t, enabler, length: bigint, config: number, attributes: number, result: number) => {
        if (get(t, required(t, config, "Config"), CONFIG.Size) !== CONFIG.bytes)
          return nt.STATUS_INFO_LENGTH_MISMATCH;
        const alignment = get(t, config, CONFIG.AlignmentRequirement);
        return create(t, enabler, Number(length), alignment, attributes, result);
      },
    ),
  ),
  WdfCommonBufferGetAlignedVirtualAddress: upToDispatch(
    COMMON_BUFFER.method((_, buffer) => buffer.virtualAddress + buffer.padding),
  ),
  WdfCommonBufferGetAlignedLogicalAddress: upToDispatch(
    COMMON_BUFFER.method((_, buffer) => logicalAddressOf(buffer) + BigInt(buffer.padding)),
  ),
  WdfCommonBufferGetLength: upToDispatch(COMMON_BUFFER.method((_, buffer) => buffer.length)),
};
