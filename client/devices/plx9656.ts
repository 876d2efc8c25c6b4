import { requireKnownKeys } from "../spelling.js";
import type { Thread } from "../thread.js";
import { pack, unpack } from "./bytes.js";
import {
  createModelDevice,
  type DeviceWork,
  type RegisterRead,
  type RegisterWrite,
} from "./model.js";
import {
  type Channel,
  type Context,
  MODE,
  type PlxState,
  runChannel,
  SRAM_BYTES,
} from "./plx9656-dma.js";

// A board with a PLX PCI 9656 bridge and 128 KiB of SRAM on its local bus: the registers are here,
// and the two DMA channels in plx9656-dma.ts. A register that is not named here holds what was
// written to it and does nothing else, as the mailboxes, doorbells and bus timings do.

/** Blocks 0 and 1 are the bridge's registers, in memory and in port space. */
const SRAM_BLOCK = 2;

const INTERRUPT_CSR = 0x68;
const CONTROL = 0x6c;
const HARDWIRED_ID = 0x70;
const HARDWIRED_REVISION = 0x74;
/** A byte for each channel. */
const DMA_CSR = 0xa8;

/** Where each register of a channel lies. */
const CHANNEL_REGISTERS: Readonly<Record<number, [0 | 1, ChannelRegister]>> = Object.fromEntries([
  ...(["mode", "pciAddress", "localAddress", "size", "pointer"] as const).flatMap((name, at) => [
    [0x80 + 4 * at, [0, name]],
    [0x94 + 4 * at, [1, name]],
  ]),
  [0xb4, [0, "highAddress"]],
  [0xb8, [1, "highAddress"]],
]);
type ChannelRegister = "mode" | "pciAddress" | "localAddress" | "size" | "pointer" | "highAddress";

/** Of the bits that exist for each channel, these are channel 0's. Channel 1's is the next up. */
const INTERRUPT = {
  pciEnable: 1 << 8,
  busError: 1 << 14,
  channelEnable: 1 << 18,
  channelActive: 1 << 21,
  channelHadNoBusError: 1 << 25,
  writable: 0x000f_1f5f,
  /** No other master of the bridge ever meets a bus error. */
  alwaysSet: 0x0900_0000,
};
const CSR = { enable: 0x01, start: 0x02, abort: 0x04, clearInterrupt: 0x08, done: 0x10 };
const SOFTWARE_RESET = 1 << 30;
const EEPROM_PRESENT = 1 << 28;
const REVISION = 0xba;

/** Options for `plx9656`. */
export interface Plx9656Options {
  /**
   * Whether both channels come out of reset with DAC chain load on, so that a descriptor's fifth word
   * is the upper half of its address. Default true. The chip by itself has it off.
   */
  dacChainLoad?: boolean | undefined;
}

/** Creates a PLX 9656 board. Its SRAM is the first 128 KiB of its storage. */
export async function plx9656(
  k: Thread,
  options: Plx9656Options = {},
): Promise<{ device: bigint }> {
  requireKnownKeys("plx9656's options", options, { dacChainLoad: true });
  const { dacChainLoad = true } = options;
  const resetMode = 0x43 | (dacChainLoad ? MODE.dacChainLoad : 0);
  return createModelDevice<PlxState>(k, {
    registerBlocks: [{ length: 0x200 }, { length: 0x100, port: true }, { length: SRAM_BYTES }],
    pci: {
      vendorId: 0x10b5,
      deviceId: 0x9601,
      subsystemVendorId: 0x10b5,
      subsystemId: 0x9656,
      classCode: 0x068000,
      revisionId: REVISION,
    },
    state: {
      interruptEnables: 0x0001_0100,
      control: 0x000f_767e,
      channels: [idleChannel(resetMode), idleChannel(resetMode)],
      others: {},
    },
    read,
    write: (context, access) => write(context, access, resetMode),
    work,
    interrupting,
  });
}

function idleChannel(mode: number): Channel {
  const flags = { enabled: false, done: true, interrupted: false, busError: false };
  return { mode, pciAddress: 0, localAddress: 0, size: 0, pointer: 0, highAddress: 0, ...flags };
}

function interrupting({ interruptEnables, channels }: PlxState): boolean {
  const reachesPci = ({ interrupted, mode }: Channel, index: number): unknown =>
    interrupted &&
    mode & MODE.interruptsPci &&
    interruptEnables & (INTERRUPT.channelEnable << index);
  return (interruptEnables & INTERRUPT.pciEnable) !== 0 && channels.some(reachesPci);
}

async function read(context: Context, { block, offset, width }: RegisterRead): Promise<bigint> {
  const bytes =
    block === SRAM_BLOCK
      ? await context.readStorage(offset, width)
      : Uint8Array.from({ length: width }, (_, index) => {
          const at = offset + index;
          return readWord(context.state, at & ~3) >>> (8 * (at & 3));
        });
  return unpack(bytes);
}

function readWord(state: PlxState, offset: number): number {
  const { channels } = state;
  const place = CHANNEL_REGISTERS[offset];
  if (place) return channels[place[0]][place[1]];
  switch (offset) {
    case INTERRUPT_CSR:
      return channels.reduce(
        (word, { interrupted, busError }, index) =>
          word |
          (interrupted ? INTERRUPT.channelActive << index : 0) |
          (busError ? INTERRUPT.busError : INTERRUPT.channelHadNoBusError << index),
        state.interruptEnables | INTERRUPT.alwaysSet,
      );
    case CONTROL:
      return state.control | EEPROM_PRESENT;
    case HARDWIRED_ID:
      return 0x9656_10b5;
    case HARDWIRED_REVISION:
      return REVISION;
    case DMA_CSR:
      return readCsr(channels[0]) | (readCsr(channels[1]) << 8);
    default:
      return state.others[offset] ?? 0;
  }
}

function readCsr({ enabled, done }: Channel): number {
  return (enabled ? CSR.enable : 0) | (done ? CSR.done : 0);
}

/** The bridge takes any bytes of a register, so a write is applied one byte at a time. */
async function write(context: Context, access: RegisterWrite, resetMode: number): Promise<void> {
  const { block, offset, width, value } = access;
  const bytes = pack([width, value]);
  if (block === SRAM_BLOCK) return context.writeStorage(offset, bytes);
  const { state } = context;
  for (const [index, byte] of bytes.entries()) {
    const at = offset + index;
    const shift = 8 * (at & 3);
    const word = ((readWord(state, at & ~3) & ~(0xff << shift)) | (byte << shift)) >>> 0;
    if (at === DMA_CSR || at === DMA_CSR + 1) await writeCsr(context, at === DMA_CSR ? 0 : 1, byte);
    else writeWord(state, at & ~3, word);
  }
  // The channels stay in reset for as long as the bit is set.
  if (!(state.control & SOFTWARE_RESET)) return;
  for (const [index, { done }] of state.channels.entries())
    if (!done) await context.withdrawWork(index);
  state.channels = [idleChannel(resetMode), idleChannel(resetMode)];
}

function writeWord(state: PlxState, offset: number, word: number): void {
  const place = CHANNEL_REGISTERS[offset];
  if (place) state.channels[place[0]][place[1]] = word;
  else if (offset === INTERRUPT_CSR) state.interruptEnables = word & INTERRUPT.writable;
  else if (offset === CONTROL) state.control = (word & ~EEPROM_PRESENT) >>> 0;
  else if (![HARDWIRED_ID, HARDWIRED_REVISION, DMA_CSR].includes(offset))
    state.others[offset] = word || undefined;
}

/** A channel that is not done runs while it is enabled, and is paused while it is not. */
async function writeCsr(context: Context, index: 0 | 1, byte: number): Promise<void> {
  const channel = context.state.channels[index];
  const wasRunning = channel.enabled && !channel.done;
  channel.enabled = (byte & CSR.enable) !== 0;
  if (byte & CSR.clearInterrupt) channel.interrupted = false;
  if (byte & CSR.abort && !channel.enabled && !channel.done) {
    finish(channel);
  } else if (byte & CSR.start && wasRunning && channel.enabled) {
    await context.report("device-busy", `DMA channel ${index} of the PLX 9656 is still running.`);
  } else if (byte & CSR.start && channel.enabled) {
    channel.done = channel.busError = false;
  }
  const running = channel.enabled && !channel.done;
  if (running && !wasRunning) await context.queueWork(index, { transfer: true });
  else if (wasRunning && !running) await context.withdrawWork(index);
}

async function work(context: Context, job: DeviceWork): Promise<void> {
  const channel = context.state.channels[job.work as 0 | 1];
  await runChannel(context, channel, job);
  finish(channel);
}

function finish(channel: Channel): void {
  channel.done = true;
  if (channel.mode & MODE.doneInterrupt) channel.interrupted = true;
}
