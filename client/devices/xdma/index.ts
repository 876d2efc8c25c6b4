import { requireKnownKeys } from "../../spelling.js";
import type { Thread } from "../../thread.js";
import { countingBytes, pack, unpack } from "../bytes.js";
import type { ModelContext } from "../context.js";
import { createModelDevice, type DeviceAction, type RegisterRead } from "../model.js";
import type { RegisterMap } from "../register-map.js";
import {
  type Channel,
  canFetch,
  type Engine,
  MEMORY_BYTES,
  moveBlocks,
  receive,
} from "./engine.js";
import {
  CHANNEL_REGISTERS,
  COMMON_REGISTERS,
  CONFIGURATION_REGISTERS,
  DESCRIPTOR_REGISTERS,
  INTERRUPT_REGISTERS,
  requestsOf,
  Target,
  type XdmaState,
} from "./registers.js";

// Xilinx's DMA subsystem for PCI Express, as its product guide PG195 describes it. registers.ts has its
// registers, and engine.ts what a channel does with its descriptors.

const USER_BLOCK = 0;
const CORE_BLOCK = 1;
const MAX_CHANNELS = 4;
/** Where the RAM behind the user's BAR lies in the device's storage. */
const USER_RAM = MAX_CHANNELS * MEMORY_BYTES;
const IDENTIFIER = { xdma: 0x1fc0_0000, stream: 0x8000, version: 6 };

/** Options for `xdma`. */
export interface XdmaOptions {
  /** In each direction, 1 to 4. Default 1. */
  channels?: number | undefined;
  /** The channels are AXI4-Stream, and not memory-mapped. */
  stream?: boolean | undefined;
  /** With `stream`: what the card sends on C2H channel 0. Default: one packet of the bytes 0 to 63. */
  packets?: readonly Uint8Array[] | undefined;
}

type Context = ModelContext<XdmaState>;

/** Creates an XDMA card. Its memory is the first 4 GiB of its storage. */
export async function xdma(k: Thread, options: XdmaOptions = {}): Promise<{ device: bigint }> {
  requireKnownKeys("xdma's options", options, { channels: true, stream: true, packets: true });
  const { channels = 1, stream = false, packets = [countingBytes(64)] } = options;
  if (!Number.isInteger(channels) || channels < 1 || channels > MAX_CHANNELS)
    throw new RangeError(`channels is ${channels}; it must be from 1 to ${MAX_CHANNELS}.`);
  if (options.packets && !stream) throw new TypeError("packets needs stream: true.");
  if (!packets.every((packet) => packet instanceof Uint8Array && packet.length > 0))
    throw new TypeError("Each of packets must be a Uint8Array that is not empty.");
  const core = new Core(channels, stream);
  const arrival: DeviceAction<XdmaState> = {
    when: (state) => state.packets < packets.length && canFetch(core.channelOf(state, channels)),
    run: (context, work) =>
      core.change(context, async () => {
        const { state } = context;
        const channel = { context, ...core.channelOf(state, channels) };
        if (await receive(channel, packets[state.packets] as Uint8Array, work)) state.packets++;
      }),
    times: Infinity,
    transfer: true,
  };
  return createModelDevice<XdmaState>(k, {
    pci: {
      vendorId: 0x10ee,
      deviceId: 0x7028,
      subsystemVendorId: 0x10ee,
      subsystemId: 7,
      classCode: 0x070001,
    },
    registerBlocks: [{ length: 2 ** 20 }, { length: 2 ** 16 }],
    capabilities: {
      power: true,
      msiMessages: 32,
      msiX: { entries: 32, block: CORE_BLOCK, tableOffset: 0x8000, pendingOffset: 0x8fe0 },
      express: true,
    },
    state: powerOn(2 * channels),
    async read(context, access) {
      if (access.block !== USER_BLOCK) return core.read(context, access);
      return unpack(await context.readStorage(USER_RAM + access.offset, access.width));
    },
    async write(context, { block, offset, width, value }) {
      if (block === USER_BLOCK)
        return context.writeStorage(USER_RAM + offset, pack([width, value]));
      const bank = core.bankAt(context, offset);
      const access = { block: 0, offset: offset & 0xff, width, value };
      await core.change(context, async () => bank?.map.write(bank.values, bank.scope, access));
    },
    work: (context, work) =>
      core.change(context, () => {
        const channel = { context, ...core.channelOf(context.state, work.work) };
        channel.engine.queued = false;
        return moveBlocks(channel, work);
      }),
    interrupting: (state) => requestsOf(state) !== 0,
    actions: stream ? [arrival] : [],
  });
}

function powerOn(engines: number): XdmaState {
  const engine = (): Engine => ({
    ...CHANNEL_REGISTERS.resetValues<Engine>(),
    ...DESCRIPTOR_REGISTERS.resetValues<Engine>(),
    next: 0n,
    queued: false,
    streamed: 0,
  });
  return {
    ...INTERRUPT_REGISTERS.resetValues<XdmaState>(),
    ...CONFIGURATION_REGISTERS.resetValues<XdmaState>(),
    ...COMMON_REGISTERS.resetValues<XdmaState>(),
    engines: Array.from({ length: engines }, engine),
    packets: 0,
  };
}

/** The registers of one target and channel, with the object that has their values. */
interface Bank {
  readonly map: RegisterMap<unknown>;
  readonly values: object;
  readonly scope: unknown;
}

const SHARED_REGISTERS: Partial<Record<number, RegisterMap<Context>>> = {
  [Target.INTERRUPTS]: INTERRUPT_REGISTERS,
  [Target.CONFIGURATION]: CONFIGURATION_REGISTERS,
  [Target.COMMON]: COMMON_REGISTERS,
};

/** The subsystem as it was built into the card. It has no state of its own. */
class Core {
  constructor(
    private readonly channels: number,
    private readonly stream: boolean,
  ) {}

  /** By its index among the engines. */
  channelOf(state: XdmaState, index: number): Omit<Channel, "context"> {
    const toCard = index < this.channels;
    const number = index % this.channels;
    const bit = 1 << (number + (toCard ? 0 : 16));
    return {
      engine: state.engines[index] as Engine,
      toCard,
      number,
      stream: this.stream,
      usesCredits: (state.creditModes & bit) !== 0,
      halted: (state.halts & bit) !== 0,
    };
  }

  /** Undefined where the card has nothing. Drivers probe for channels there, and read zeros. */
  bankAt(context: Context, offset: number): Bank | undefined {
    const [target, number] = [offset >> 12, (offset >> 8) & 0xf];
    const shared = SHARED_REGISTERS[target];
    if (shared)
      return number === 0 ? { map: shared, values: context.state, scope: context } : undefined;
    if (target > Target.COMMON || number >= this.channels) return undefined;
    const engine = context.state.engines[(target & 1) * this.channels + number] as Engine;
    const map = target < Target.INTERRUPTS ? CHANNEL_REGISTERS : DESCRIPTOR_REGISTERS;
    return { map, values: engine, scope: engine };
  }

  async read(context: Context, { offset, width }: RegisterRead): Promise<number | bigint> {
    const bank = this.bankAt(context, offset);
    const access = { block: 0, offset: offset & 0xff, width };
    if (!bank) return 0;
    if (access.offset >= 4) return (await bank.map.read(bank.values, bank.scope, access)) ?? 0;
    const stream = this.stream && bank.scope !== context ? IDENTIFIER.stream : 0;
    const place = ((offset >> 12) << 16) | (offset & 0xf00);
    return (IDENTIFIER.xdma | place | stream | IDENTIFIER.version) >>> (8 * access.offset);
  }

  /** Makes a change. Then each engine that can go on has its work queued, and each new request its message. */
  async change(context: Context, make: () => Promise<unknown>): Promise<void> {
    const { state } = context;
    const before = requestsOf(state);
    await make();
    const raised = requestsOf(state) & ~before;
    for (const [index, engine] of state.engines.entries()) {
      const channel = this.channelOf(state, index);
      // A stream from the card moves when a packet arrives. What has been fetched cannot be halted.
      if (!engine.queued && canFetch(channel) && (channel.toCard || !this.stream)) {
        engine.queued = true;
        await context.queueWork(index, { transfer: true });
      }
      if (raised & (1 << index))
        await context.sendMessage(Number((state.channelVectors >> BigInt(8 * index)) & 0x1fn));
    }
  }
}
