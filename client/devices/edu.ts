import { Severity } from "../../gen/dma/v1/common_pb.js";
import { hex } from "../protocol/notation.js";
import { requireKnownKeys } from "../spelling.js";
import type { Thread } from "../thread.js";
import type { ModelContext } from "./context.js";
import {
  createModelDevice,
  type DeviceWork,
  type RegisterRead,
  type RegisterWrite,
} from "./model.js";

// QEMU's educational device, as docs/specs/edu.rst in QEMU describes it. It has no way to tell a
// driver of a failed or short transfer, so DMA_ERROR and SHORT_TRANSFER have no effect on it.

enum Register {
  IDENTIFICATION = 0x00,
  LIVENESS = 0x04,
  FACTORIAL = 0x08,
  STATUS = 0x20,
  INTERRUPT_STATUS = 0x24,
  INTERRUPT_RAISE = 0x60,
  INTERRUPT_ACKNOWLEDGE = 0x64,
  DMA_SOURCE = 0x80,
  DMA_DESTINATION = 0x88,
  DMA_COUNT = 0x90,
  DMA_COMMAND = 0x98,
}

enum Work {
  FACTORIAL,
  DMA,
}

const VERSION_1_0 = 0x0100_00ed;
const STATUS = { computing: 0x01, interrupts: 0x80 };
const COMMAND = { start: 0x01, toMemory: 0x02, interrupts: 0x04 };
const CAUSE = { factorial: 0x001, dma: 0x100 };
const ALL_ONES = -1;

/** The buffer lies at this address for the DMA engine, and at offset 0 of the device's storage. */
const BUFFER_ADDRESS = 0x40000n;
const BUFFER_BYTES = 4096n;

const POWER_ON = {
  liveness: 0,
  factorial: 0,
  status: 0,
  causes: 0,
  source: 0n,
  destination: 0n,
  count: 0n,
  command: 0,
};

type Context = ModelContext<typeof POWER_ON>;

/** Options for `edu`. */
export interface EduOptions {
  /** The address bits that its DMA drives: the lowest 24 to 64. Default 28, which is 0xfffffff. */
  dmaMask?: bigint | number | undefined;
}

/** Creates QEMU's `edu` device. Its DMA buffer is the first 4,096 bytes of its storage. */
export async function edu(k: Thread, options: EduOptions = {}): Promise<{ device: bigint }> {
  requireKnownKeys("edu's options", options, { dmaMask: true });
  const { dmaMask = 0xfff_ffff } = options;
  const bits = dmaMask.toString(2);
  if (!/^1{24,64}$/.test(bits))
    throw new RangeError(`dmaMask is ${hex(dmaMask)}; it must be the lowest 24 to 64 bits.`);
  return createModelDevice(k, {
    // The hardware would drop the other bits and reach the wrong memory. This names the mistake.
    addressWidth: bits.length,
    registerBlocks: [{ length: 2 ** 20 }],
    pci: {
      vendorId: 0x1234,
      deviceId: 0x11e8,
      subsystemVendorId: 0x1af4,
      subsystemId: 0x1100,
      classCode: 0x00ff00,
      revisionId: 0x10,
    },
    capabilities: { msiMessages: 1 },
    state: POWER_ON,
    read,
    write,
    work,
    interrupting: ({ causes }) => causes !== 0,
  });
}

async function read(context: Context, access: RegisterRead): Promise<number | bigint> {
  if (!(await hasAllowedWidth(context, access))) return ALL_ONES;
  const { state } = context;
  switch (access.offset) {
    case Register.IDENTIFICATION:
      return VERSION_1_0;
    case Register.LIVENESS:
      return state.liveness;
    case Register.FACTORIAL:
      return state.factorial;
    case Register.STATUS:
      return state.status;
    case Register.INTERRUPT_STATUS:
      return state.causes;
    case Register.DMA_SOURCE:
      return state.source;
    case Register.DMA_DESTINATION:
      return state.destination;
    case Register.DMA_COUNT:
      return state.count;
    case Register.DMA_COMMAND:
      return state.command;
    default:
      await warnOfUnknown(context, `read at ${hex(access.offset)}, so this gives all ones`);
      return ALL_ONES;
  }
}

async function write(context: Context, access: RegisterWrite): Promise<void> {
  if (!(await hasAllowedWidth(context, access))) return;
  const { state } = context;
  const value = Number(BigInt.asUintN(32, access.value));
  switch (access.offset) {
    case Register.LIVENESS:
      state.liveness = ~value >>> 0;
      return;
    case Register.FACTORIAL:
      if (state.status & STATUS.computing) return;
      state.factorial = value;
      state.status |= STATUS.computing;
      return context.queueWork(Work.FACTORIAL);
    case Register.STATUS:
      state.status = (state.status & STATUS.computing) | (value & STATUS.interrupts);
      return;
    case Register.INTERRUPT_RAISE:
      return raise(context, value);
    case Register.INTERRUPT_ACKNOWLEDGE:
      state.causes = (state.causes & ~value) >>> 0;
      return;
    case Register.DMA_SOURCE:
      return program(context, "source", access.value);
    case Register.DMA_DESTINATION:
      return program(context, "destination", access.value);
    case Register.DMA_COUNT:
      return program(context, "count", access.value);
    case Register.DMA_COMMAND:
      // Nothing stops a transfer, so a command that starts none does nothing.
      return value & COMMAND.start ? startDma(context, value) : undefined;
    default:
      return warnOfUnknown(context, `write at ${hex(access.offset)}, so this is dropped`);
  }
}

async function hasAllowedWidth(
  context: Context,
  { offset, width }: RegisterRead,
): Promise<boolean> {
  const wide = offset >= Register.DMA_SOURCE;
  if (width === 4 || (wide && width === 8)) return true;
  await context.report(
    "bad-register-width",
    `edu takes ${wide ? "4 or 8" : "4"} bytes at ${hex(offset)}, not ${width}.`,
  );
  return false;
}

function warnOfUnknown(context: Context, what: string): Promise<void> {
  return context.report("unknown-register", `edu has no register to ${what}.`, Severity.WARNING);
}

async function isIdle(context: Context): Promise<boolean> {
  if (!(context.state.command & COMMAND.start)) return true;
  await context.report("device-busy", "edu's DMA is still running, so it drops this write.");
  return false;
}

async function program(
  context: Context,
  register: "source" | "destination" | "count",
  value: bigint,
): Promise<void> {
  if (await isIdle(context)) context.state[register] = value;
}

async function startDma(context: Context, command: number): Promise<void> {
  if (!(await isIdle(context))) return;
  const { state } = context;
  const { count } = state;
  const inside = command & COMMAND.toMemory ? state.source : state.destination;
  if (inside < BUFFER_ADDRESS || inside + count > BUFFER_ADDRESS + BUFFER_BYTES) {
    return context.report(
      "bad-device-command",
      `the ${count} bytes at ${hex(inside)} do not lie within edu's buffer, which has ` +
        `${BUFFER_BYTES} bytes at ${hex(BUFFER_ADDRESS)}.`,
    );
  }
  state.command = command;
  await context.queueWork(Work.DMA, { transfer: true });
}

async function work(context: Context, { work }: DeviceWork): Promise<void> {
  const { state } = context;
  if (work === Work.FACTORIAL) {
    state.factorial = factorial(state.factorial);
    state.status &= ~STATUS.computing;
    if (state.status & STATUS.interrupts) await raise(context, CAUSE.factorial);
    return;
  }
  const { source, destination, command } = state;
  const count = Number(state.count);
  if (command & COMMAND.toMemory) {
    const data = await context.readStorage(Number(source - BUFFER_ADDRESS), count);
    await context.writeMemory(destination, data);
  } else {
    const data = await context.readMemory(source, count);
    await context.writeStorage(Number(destination - BUFFER_ADDRESS), data);
  }
  state.command = (command & ~COMMAND.start) >>> 0;
  if (command & COMMAND.interrupts) await raise(context, CAUSE.dma);
}

/** With MSI each cause sends the one message, even if earlier causes have not been acknowledged. */
async function raise(context: Context, causes: number): Promise<void> {
  context.state.causes = (context.state.causes | causes) >>> 0;
  if (context.state.causes !== 0) await context.sendMessage();
}

/** Modulo 2^32, which makes it 0 from 34 on. */
function factorial(n: number): number {
  let product = 1;
  for (let factor = 2; factor <= n && product !== 0; factor++) product = Math.imul(product, factor);
  return product >>> 0;
}
