import { InterruptKind } from "../../../gen/dma/v1/pci_pb.js";
import type { ModelContext } from "../context.js";
import { RegisterMap } from "../register-map.js";
import { CONTROL, type Engine, startOrStop } from "./engine.js";

// XDMA's own registers. Bits 15:12 of an offset choose a target, bits 11:8 a channel, and the rest a
// register. Offset 0 of each target identifies it, and is not in these maps.

export enum Target {
  H2C_CHANNEL,
  C2H_CHANNEL,
  INTERRUPTS,
  CONFIGURATION,
  H2C_DESCRIPTORS,
  C2H_DESCRIPTORS,
  COMMON,
}

export interface XdmaState {
  /** Those to the card, and then those from it. That is the order of their interrupt bits too. */
  engines: Engine[];
  channelEnables: number;
  /** A byte for each engine, with the number of its message. */
  channelVectors: bigint;
  /** In both, bits 3:0 are for the engines to the card, and bits 19:16 for those from it. */
  halts: number;
  creditModes: number;
  /** How many packets the card's stream has delivered. */
  packets: number;
}

const EVENTS = 0x00ff_fe7e;
const MAX_CREDITS = 0x3ff;

export const CHANNEL_REGISTERS = new RegisterMap<Engine>({
  control: {
    offset: 0x04,
    set: 0x08,
    clear: 0x0c,
    mask: 0x0e00_0000 | EVENTS | CONTROL.run,
    written(engine, value: number, before: number) {
      if ((value ^ before) & CONTROL.run) startOrStop(engine);
    },
  },
  status: { offset: 0x40, access: "write-1-to-clear", readAndClear: 0x44, mask: EVENTS },
  completedCount: { offset: 0x48, access: "read-only" },
  // Any address, any length, and 64 address bits.
  alignments: { offset: 0x4c, read: () => 0x01_01_40 },
  pollAddress: { offset: 0x88, width: 8 },
  interruptMask: { offset: 0x90, set: 0x94, clear: 0x98, mask: EVENTS },
});

export const DESCRIPTOR_REGISTERS = new RegisterMap<Engine>({
  firstDescriptor: { offset: 0x80, width: 8 },
  // How many descriptors may be fetched together. The model fetches one at a time.
  adjacent: { offset: 0x88, mask: 0x3f },
  credits: {
    offset: 0x8c,
    mask: MAX_CREDITS,
    written(engine, added: number, before: number) {
      engine.credits = (before + added) & MAX_CREDITS;
    },
  },
});

/** A bit for each engine that has logged an event which it is to interrupt for. */
function pendingOf({ engines }: XdmaState): number {
  return engines.reduce(
    (bits, { status, interruptMask }, index) => bits | (status & interruptMask ? 1 << index : 0),
    0,
  );
}

export function requestsOf(state: XdmaState): number {
  return pendingOf(state) & state.channelEnables;
}

type Context = ModelContext<XdmaState>;

/** The user's logic never interrupts, so its registers only hold what is written. */
export const INTERRUPT_REGISTERS = new RegisterMap<Context>({
  userEnables: { offset: 0x04, set: 0x08, clear: 0x0c, mask: 0xffff },
  channelEnables: { offset: 0x10, set: 0x14, clear: 0x18, mask: 0xff },
  channelRequests: { offset: 0x44, read: ({ state }) => requestsOf(state) },
  channelsPending: { offset: 0x4c, read: ({ state }) => pendingOf(state) },
  firstUserVectors: { offset: 0x80, width: 8, mask: 0x1f1f_1f1f_1f1f_1f1fn },
  lastUserVectors: { offset: 0x88, width: 8, mask: 0x1f1f_1f1f_1f1f_1f1fn },
  channelVectors: { offset: 0xa0, width: 8, mask: 0x1f1f_1f1f_1f1f_1f1fn },
});

/** Payloads of 256 bytes, read requests of 512, and a data path of 128 bits. */
export const CONFIGURATION_REGISTERS = new RegisterMap<Context>({
  maxPayload: { offset: 0x08, read: () => 1 },
  maxReadRequest: { offset: 0x0c, read: () => 2 },
  systemId: { offset: 0x10, read: () => 0xff01 },
  messagesEnabled: {
    offset: 0x14,
    read: ({ interruptKind: kind }) =>
      (kind === InterruptKind.MSI ? 1 : 0) | (kind === InterruptKind.MSI_X ? 2 : 0),
  },
  dataWidth: { offset: 0x18, read: () => 1 },
  pcieControl: { offset: 0x1c, reset: 1, mask: 1 },
  writeFlushTimeout: { offset: 0x60, mask: 0x1f },
});

export const COMMON_REGISTERS = new RegisterMap<Context>({
  halts: { offset: 0x10, set: 0x14, clear: 0x18, mask: 0x000f_000f },
  creditModes: { offset: 0x20, set: 0x24, clear: 0x28, mask: 0x000f_000f },
});
