import { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import { hex } from "../protocol/notation.js";
import { pack } from "./bytes.js";
import type { ModelContext } from "./context.js";
import type { DeviceWork } from "./model.js";

// What a DMA channel of the PLX 9656 does once it is started. A whole chain is one piece of work.

export const SRAM_BYTES = 0x20000;

export const MODE = {
  scatterGather: 1 << 9,
  doneInterrupt: 1 << 10,
  clearCount: 1 << 16,
  interruptsPci: 1 << 17,
  dacChainLoad: 1 << 18,
  /** A constant local address, demand mode and ring management. They need logic on the local bus. */
  notModelled: (1 << 11) | (1 << 12) | (1 << 20),
};

/** The low bits of a descriptor pointer. The rest is the address of the next descriptor. */
const POINTER = { inHostMemory: 1, last: 2, interrupts: 4, toHost: 8 };
const SIZE_MASK = 0x7f_ffff;
const SIZE_OFFSET = 8;
const MAX_DESCRIPTORS = 4096;

/** One block to move. A descriptor in memory has these five words, in this order. */
interface Descriptor {
  pciAddress: number;
  localAddress: number;
  size: number;
  pointer: number;
  highAddress: number;
}

/** In block mode its own registers are the one descriptor. */
export interface Channel extends Descriptor {
  mode: number;
  enabled: boolean;
  done: boolean;
  interrupted: boolean;
  /** Its latest transfer ended in a master or target abort. */
  busError: boolean;
}

export interface PlxState {
  interruptEnables: number;
  control: number;
  channels: [Channel, Channel];
  /** The registers that only hold a value, by offset. Those that are 0 are left out. */
  others: Record<number, number | undefined>;
}

export type Context = ModelContext<PlxState>;

export async function runChannel(
  context: Context,
  channel: Channel,
  { fault, faultAmount }: DeviceWork,
): Promise<void> {
  const { mode } = channel;
  if (mode & MODE.notModelled) {
    return context.report(
      "device-feature-not-modelled",
      `dmad's PLX 9656 lacks what bits ${hex(mode & MODE.notModelled)} of the DMA mode ask for.`,
    );
  }
  channel.busError = fault === FaultKind.DMA_ERROR;
  if (channel.busError) return;
  const chained = (mode & MODE.scatterGather) !== 0;
  const clearsCount = chained && (mode & MODE.clearCount) !== 0;
  // In any other mode nothing would tell the driver, which would be blamed for the missing bytes.
  const isShort = fault === FaultKind.SHORT_TRANSFER && clearsCount;
  /** How many more bytes may move. A short transfer of no stated size ends halfway through a block. */
  let allowed = isShort ? Number(faultAmount) || undefined : Infinity;
  let { pointer } = channel;
  for (let count = 0; count < MAX_DESCRIPTORS; count++) {
    const descriptor = chained ? await fetchDescriptor(context, channel, pointer) : channel;
    if (!descriptor) return;
    const size = descriptor.size & SIZE_MASK;
    allowed ??= size >> 1;
    const length = Math.min(size, allowed);
    allowed -= length;
    if (!(await moveBlock(context, channel, descriptor, length))) return;
    if (clearsCount) await storeSize(context, pointer, size - length);
    if (length < size) return;
    pointer = descriptor.pointer;
    if (pointer & POINTER.interrupts) channel.interrupted = true;
    if (!chained || pointer & POINTER.last) return;
  }
  await context.report(
    "bad-device-command",
    `the PLX 9656 has followed ${MAX_DESCRIPTORS} descriptors, and none has ended the chain.`,
  );
}

/** Descriptors in host memory lie below 4 GiB: a pointer has no upper half. */
function addressIn(pointer: number): number {
  return (pointer & ~0xf) >>> 0;
}

async function fetchDescriptor(
  context: Context,
  channel: Channel,
  pointer: number,
): Promise<Descriptor | undefined> {
  const hasHighAddress = (channel.mode & MODE.dacChainLoad) !== 0;
  const length = hasHighAddress ? 20 : 16;
  const address = addressIn(pointer);
  const inHost = pointer & POINTER.inHostMemory;
  if (!inHost && !(await isInSram(context, address, length))) return undefined;
  const bytes = inHost
    ? await context.readMemory(BigInt(address), length)
    : await context.readStorage(address, length);
  channel.busError = bytes.length < length;
  if (channel.busError) return undefined;
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  const word = (index: number): number => view.getUint32(4 * index, true);
  return {
    pciAddress: word(0),
    localAddress: word(1),
    size: word(2),
    pointer: word(3),
    highAddress: hasHighAddress ? word(4) : channel.highAddress,
  };
}

/** Clear count mode: the descriptor's size becomes the number of its bytes that were not moved. */
async function storeSize(context: Context, pointer: number, size: number): Promise<void> {
  const bytes = pack([4, size]);
  const address = addressIn(pointer) + SIZE_OFFSET;
  if (pointer & POINTER.inHostMemory) await context.writeMemory(BigInt(address), bytes);
  else await context.writeStorage(address, bytes);
}

/** False if the transfer cannot go on. */
async function moveBlock(
  context: Context,
  channel: Channel,
  { pciAddress, highAddress, localAddress, pointer }: Descriptor,
  length: number,
): Promise<boolean> {
  if (!(await isInSram(context, localAddress, length))) return false;
  const address = (BigInt(highAddress) << 32n) | BigInt(pciAddress);
  if (pointer & POINTER.toHost) {
    const data = await context.readStorage(localAddress, length);
    channel.busError = !(await context.writeMemory(address, data));
  } else {
    const data = await context.readMemory(address, length);
    await context.writeStorage(localAddress, data);
    channel.busError = data.length < length;
  }
  return !channel.busError;
}

async function isInSram(context: Context, address: number, length: number): Promise<boolean> {
  if (address + length <= SRAM_BYTES) return true;
  await context.report(
    "bad-device-command",
    `the ${length} bytes at local address ${hex(address)} do not lie within the ` +
      `${hex(SRAM_BYTES)} bytes of the PLX 9656's SRAM.`,
  );
  return false;
}
