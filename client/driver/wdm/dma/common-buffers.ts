// Common buffers and their vectors.
import { DMA_COMMON_BUFFER_EXTENDED_CONFIGURATION as CONFIGURATION } from "../../../../gen/wdm/layouts.js";
import { isTrue, output64 } from "../arguments.js";
import type { WdmThread } from "../context.js";
import { get, get64, setAll, succeeded } from "../fields.js";
import { privateLayout } from "../records.js";
import { adapterHandle, handleFrom } from "./adapter.js";
import { withCaching } from "./alignment.js";
import { blockForBuffer, type MachineBuffer } from "./backing.js";
import { chainOf, whileMapping } from "./mdl.js";
import { BACKING, machineAddressOf } from "./records.js";

export const COMMON_BUFFER = "common buffer";
export const VECTOR_BLOCK = "common buffer vector";
/** A pointer for each element follows. It is NULL until the driver asks for that element. */
const VECTOR = privateLayout("handle", "elementBytes", "count");

type Allocated = MachineBuffer & { readonly logicalAddress: bigint; readonly uncached: boolean };

function blockFor(t: WdmThread, made: MachineBuffer, size: number): Promise<number> {
  return blockForBuffer(t, made, { size, kind: COMMON_BUFFER });
}

/** Gives the virtual address, or NULL if the machine had no memory. */
async function publish(
  t: WdmThread,
  made: Allocated,
  length: number,
  logicalOut: number,
): Promise<number> {
  if (made.virtualAddress === 0n) return 0;
  output64(t, logicalOut, made.logicalAddress);
  return withCaching(t, await blockFor(t, made, length), made.uncached);
}

function optional64(t: WdmThread, pointer: number): bigint | undefined {
  return pointer === 0 ? undefined : t.u64(pointer);
}

function optional32(t: WdmThread, pointer: number): number | undefined {
  return pointer === 0 ? undefined : t.u32(pointer);
}

export async function allocateCommonBuffer(
  t: WdmThread,
  adapter: number,
  length: number,
  logicalOut: number,
  cached: number,
): Promise<number> {
  const request = { adapter: adapterHandle(t, adapter), length, cacheEnabled: isTrue(cached) };
  return publish(t, await t.k.allocateCommonBuffer(request), length, logicalOut);
}

export async function allocateCommonBufferEx(
  t: WdmThread,
  adapter: number,
  maximum: number,
  length: number,
  logicalOut: number,
  cached: number,
  preferredNode: number,
): Promise<number> {
  const made = await t.k.allocateCommonBufferEx({
    adapter: adapterHandle(t, adapter),
    maximumAddress: optional64(t, maximum),
    length,
    cacheEnabled: isTrue(cached),
    preferredNode,
  });
  return publish(t, made, length, logicalOut);
}

export async function allocateCommonBufferWithBounds(
  t: WdmThread,
  adapter: number,
  minimum: number,
  maximum: number,
  length: number,
  flags: number,
  cacheType: number,
  preferredNode: number,
  logicalOut: number,
): Promise<number> {
  const made = await t.k.allocateCommonBufferWithBounds({
    adapter: adapterHandle(t, adapter),
    minimumAddress: optional64(t, minimum),
    maximumAddress: optional64(t, maximum),
    length,
    flags,
    cacheType: optional32(t, cacheType),
    preferredNode,
  });
  return publish(t, made, length, logicalOut);
}

export async function allocateDomainCommonBuffer(
  t: WdmThread,
  adapter: number,
  domain: number,
  maximum: number,
  length: number,
  flags: number,
  cacheType: number,
  preferredNode: number,
  logicalOut: number,
  virtualOut: number,
): Promise<number> {
  const made = await t.k.allocateDomainCommonBuffer({
    adapter: adapterHandle(t, adapter),
    domain: handleFrom(domain),
    maximumAddress: optional64(t, maximum),
    length,
    flags,
    cacheType: optional32(t, cacheType),
    preferredNode,
  });
  if (succeeded(made.status)) output64(t, virtualOut, await publish(t, made, length, logicalOut));
  return made.status;
}

export async function createCommonBufferFromMdl(
  t: WdmThread,
  adapter: number,
  mdl: number,
  configurations: number,
  count: number,
  logicalOut: number,
): Promise<number> {
  const { ConfigType, LogicalAddressLimits, SubSection, HardwareAccessType } = CONFIGURATION;
  const extendedConfigs = Array.from({ length: count }, (_, index) => {
    const at = configurations + index * CONFIGURATION.bytes;
    const type = get(t, at, ConfigType);
    const members = [
      {
        minimumAddress: get64(t, at, LogicalAddressLimits.MinimumAddress),
        maximumAddress: get64(t, at, LogicalAddressLimits.MaximumAddress),
      },
      { offset: get64(t, at, SubSection.Offset), length: get(t, at, SubSection.Length) },
      { access: get(t, at, HardwareAccessType) },
    ];
    return { type, ...members[type] };
  });
  const request = { adapter: adapterHandle(t, adapter), extendedConfigs };
  const length = chainOf(t, mdl).reduce((sum, { address, end }) => sum + end - address, 0);
  const { status, logicalAddress } = await whileMapping(
    t,
    { mdl, offset: 0, length },
    false,
    (chain) => t.k.createCommonBufferFromMdl({ ...request, mdl: chain.mdl }),
  );
  if (succeeded(status)) output64(t, logicalOut, logicalAddress);
  return status;
}

export async function freeCommonBuffer(
  t: WdmThread,
  adapter: number,
  length: number,
  logicalAddress: bigint,
  address: number,
  cached: number,
): Promise<void> {
  const backing = t.attached(address);
  // No common buffer is there. The allocator knows what is, and who freed it if it has gone.
  if (backing === 0) t.free(address, COMMON_BUFFER);
  // One that was made from an MDL stays the driver's memory.
  const ownedByMachine = get(t, backing, BACKING.ownedByMachine);
  await t.k.freeCommonBuffer({
    adapter: adapterHandle(t, adapter),
    length,
    logicalAddress,
    virtualAddress: machineAddressOf(t, backing, address),
    cacheEnabled: isTrue(cached),
    cacheEnabledStated: true,
  });
  if (ownedByMachine) t.free(address, COMMON_BUFFER);
}

export async function allocateCommonBufferVector(
  t: WdmThread,
  adapter: number,
  lowAddress: bigint,
  highAddress: bigint,
  cacheType: number,
  idealNode: number,
  flags: number,
  count: number,
  elementBytes: bigint,
  vectorOut: number,
): Promise<number> {
  const { status, vector: handle } = await t.k.allocateCommonBufferVector({
    adapter: adapterHandle(t, adapter),
    lowAddress,
    highAddress,
    cacheType,
    idealNode,
    flags,
    numberOfElements: count,
    sizeOfElements: elementBytes,
  });
  if (!succeeded(status)) return status;
  const vector = t.allocate(VECTOR.bytes + 8 * count, { kind: VECTOR_BLOCK, zero: true });
  setAll(t, vector, VECTOR, { handle, elementBytes, count });
  output64(t, vectorOut, vector);
  return status;
}

function vectorOf(
  t: WdmThread,
  adapter: number,
  vector: number,
): { adapter: bigint; vector: bigint } {
  t.check(vector, VECTOR.bytes);
  if (t.blockAt(vector)?.kind !== VECTOR_BLOCK)
    t.fail("not-a-dma-object", "The vector did not come from AllocateCommonBufferVector.");
  return { adapter: adapterHandle(t, adapter), vector: get64(t, vector, VECTOR.handle) };
}

function slotOf(vector: number, index: number): number {
  return vector + VECTOR.bytes + 8 * index;
}

function freeElement(t: WdmThread, vector: number, index: number): void {
  const address = t.pointer(slotOf(vector, index));
  if (address !== 0) t.free(address, COMMON_BUFFER);
  t.setPointer(slotOf(vector, index), 0);
}

export async function getCommonBufferFromVectorByIndex(
  t: WdmThread,
  adapter: number,
  vector: number,
  index: number,
  virtualOut: number,
  logicalOut: number,
): Promise<void> {
  const made = await t.k.getCommonBufferFromVectorByIndex({
    ...vectorOf(t, adapter, vector),
    index,
  });
  const slot = slotOf(vector, index);
  if (t.pointer(slot) === 0)
    t.setPointer(
      slot,
      withCaching(t, await blockFor(t, made, get(t, vector, VECTOR.elementBytes)), made.uncached),
    );
  output64(t, virtualOut, t.pointer(slot));
  output64(t, logicalOut, made.logicalAddress);
}

export async function freeCommonBufferFromVector(
  t: WdmThread,
  adapter: number,
  vector: number,
  index: number,
): Promise<void> {
  await t.k.freeCommonBufferFromVector({ ...vectorOf(t, adapter, vector), index });
  freeElement(t, vector, index);
}

export async function freeCommonBufferVector(
  t: WdmThread,
  adapter: number,
  vector: number,
): Promise<void> {
  await t.k.freeCommonBufferVector(vectorOf(t, adapter, vector));
  for (let index = get(t, vector, VECTOR.count); index-- > 0; ) freeElement(t, vector, index);
  t.free(vector, VECTOR_BLOCK);
}
