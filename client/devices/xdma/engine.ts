import { FaultKind } from "../../../gen/dma/v1/profile_pb.js";
import { hex } from "../../protocol/notation.js";
import { pack, viewOf } from "../bytes.js";
import type { ModelContext } from "../context.js";
import type { DeviceWork } from "../model.js";

// What an XDMA engine does once it runs: it follows a list of descriptors in host memory.

export const CONTROL = { run: 1, fixedAddress: 1 << 25, polled: 1 << 26, noStreamResults: 1 << 27 };
/** Except for `busy`, a bit is logged only if the control register has that bit too. */
export const STATUS = {
  busy: 1,
  stopped: 1 << 1,
  completed: 1 << 2,
  badMagic: 1 << 4,
  badLength: 1 << 5,
  idle: 1 << 6,
  /** Unsupported request or, on the card's side, a decode error. */
  readError: 1 << 9,
  writeError: 1 << 14,
  descriptorError: 1 << 19,
};
const DESCRIPTOR = { bytes: 32, magic: 0xad4b, stop: 1, completed: 2, lengthMask: 0x0fff_ffff };
const STREAM_RESULT = { magic: 0x52b4_0000, endOfPacket: 1 };
const POLLED_ERROR = 0x8000_0000;
const STREAM_UNIT = 64;
/** Card memory is this much of the device's storage. So is what each stream channel has been sent. */
export const MEMORY_BYTES = 2 ** 32;
/** The most descriptors in one piece of work, so that a circular list cannot hold the machine. */
const MAX_RUN = 4096;

export interface Engine {
  control: number;
  status: number;
  completedCount: number;
  pollAddress: bigint;
  interruptMask: number;
  firstDescriptor: bigint;
  credits: number;
  /** The descriptor that it does next. */
  next: bigint;
  /** Its work is queued. */
  queued: boolean;
  /** For a stream: the bytes sent to the card, or those of the current packet that have reached the host. */
  streamed: number;
}

/** One engine, and what is fixed about it. */
export interface Channel {
  readonly context: ModelContext<unknown>;
  readonly engine: Engine;
  readonly toCard: boolean;
  /** Among those of its direction. */
  readonly number: number;
  readonly stream: boolean;
  readonly usesCredits: boolean;
  readonly halted: boolean;
}

interface Descriptor {
  readonly flags: number;
  readonly length: number;
  readonly source: bigint;
  readonly destination: bigint;
  readonly next: bigint;
}

export function canFetch({ engine, usesCredits, halted }: Omit<Channel, "context">): boolean {
  return (engine.status & STATUS.busy) !== 0 && !halted && (!usesCredits || engine.credits > 0);
}

/** The Run bit has changed. An engine that has a descriptor under way finishes it, and is busy until then. */
export function startOrStop(engine: Engine): void {
  if (engine.control & CONTROL.run) {
    engine.status = STATUS.busy;
    engine.completedCount = 0;
    engine.next = engine.firstDescriptor;
  } else if (!engine.queued) {
    goIdle(engine);
  }
}

function goIdle(engine: Engine): void {
  engine.credits = 0;
  stop(engine, STATUS.idle);
}

function stop(engine: Engine, cause: number): void {
  engine.status = (engine.status & ~STATUS.busy) | (cause & engine.control);
}

/**
 * The search need not come between every two descriptors of a long list. So the first is one piece of
 * work, and each piece after it ends before a descriptor that stops the engine or signals.
 */
export async function moveBlocks(channel: Channel, { fault }: DeviceWork): Promise<void> {
  const { engine } = channel;
  const stopping = !(engine.control & CONTROL.run);
  const alone = stopping || engine.completedCount === 0;
  for (let count = 0; count < MAX_RUN && canFetch(channel); count++) {
    const descriptor = await fetch(channel);
    const signals = descriptor && descriptor.flags & (DESCRIPTOR.stop | DESCRIPTOR.completed);
    if (!descriptor || (signals && count > 0)) break;
    const error =
      fault === FaultKind.DMA_ERROR ? STATUS.readError : await move(channel, descriptor);
    await (error ? fail(channel, error) : complete(channel, descriptor));
    if (signals || alone) break;
  }
  if (stopping) goIdle(engine);
}

/** Fills one descriptor of a card-to-host stream. Tells whether that was the end of the packet. */
export async function receive(
  channel: Channel,
  packet: Uint8Array,
  { fault }: DeviceWork,
): Promise<boolean> {
  const { context, engine } = channel;
  const descriptor = await fetch(channel);
  if (!descriptor) return false;
  const { length, source, destination } = descriptor;
  if (length === 0 || length % STREAM_UNIT) {
    await misuse(channel, STATUS.badLength, `has ${length} bytes, which is no multiple of 64`);
    return false;
  }
  const part = packet.subarray(engine.streamed, engine.streamed + length);
  if (fault === FaultKind.DMA_ERROR || !(await context.writeMemory(destination, part))) {
    await fail(channel, STATUS.readError);
    return false;
  }
  const ends = engine.streamed + part.length === packet.length;
  engine.streamed = ends ? 0 : engine.streamed + part.length;
  // A stream has no source, so that field says where the result goes.
  const result = STREAM_RESULT.magic | (ends ? STREAM_RESULT.endOfPacket : 0);
  if (!(engine.control & CONTROL.noStreamResults))
    await context.writeMemory(source, pack([4, result], [4, part.length]));
  await complete(channel, descriptor);
  return ends;
}

/** Undefined if the engine has stopped on it. */
async function fetch(channel: Channel): Promise<Descriptor | undefined> {
  const { context, engine } = channel;
  const bytes = viewOf(await context.readMemory(engine.next, DESCRIPTOR.bytes));
  if (bytes.length < DESCRIPTOR.bytes) return fail(channel, STATUS.descriptorError);
  const magic = bytes.readUInt16LE(2);
  if (magic !== DESCRIPTOR.magic) {
    // A driver may clear the list of an engine that it has stopped.
    if (!(engine.control & CONTROL.run)) return undefined;
    return misuse(channel, STATUS.badMagic, `has ${hex(magic)} for its magic, not 0xad4b`);
  }
  return {
    flags: bytes.readUInt8(0),
    length: bytes.readUInt32LE(4) & DESCRIPTOR.lengthMask,
    source: bytes.readBigUInt64LE(8),
    destination: bytes.readBigUInt64LE(16),
    next: bytes.readBigUInt64LE(24),
  };
}

/** Gives the bit of an error, or 0. */
async function move(channel: Channel, descriptor: Descriptor): Promise<number> {
  const { context, engine, toCard, stream, number } = channel;
  const { length, source, destination } = descriptor;
  if (!stream && engine.control & CONTROL.fixedAddress) {
    await context.report(
      "device-feature-not-modelled",
      "dmad's XDMA lacks non-incrementing addresses.",
    );
    return STATUS.readError;
  }
  const onCard = stream ? engine.streamed : Number(toCard ? destination : source);
  if (onCard + length > MEMORY_BYTES) return toCard ? STATUS.writeError : STATUS.readError;
  if (!toCard) {
    const data = await context.readStorage(onCard, length);
    return (await context.writeMemory(destination, data)) ? 0 : STATUS.readError;
  }
  const data = await context.readMemory(source, length);
  await context.writeStorage(onCard + (stream ? number * MEMORY_BYTES : 0), data);
  if (stream) engine.streamed += data.length;
  return data.length < length ? STATUS.readError : 0;
}

async function complete(channel: Channel, { flags, next }: Descriptor): Promise<void> {
  const { engine, usesCredits } = channel;
  engine.completedCount = (engine.completedCount + 1) >>> 0;
  engine.next = next;
  if (usesCredits) engine.credits--;
  if (flags & DESCRIPTOR.stop) stop(engine, STATUS.stopped);
  if (!(flags & DESCRIPTOR.completed)) return;
  engine.status |= STATUS.completed & engine.control;
  await writeBack(channel, 0);
}

async function fail(channel: Channel, error: number): Promise<undefined> {
  stop(channel.engine, error);
  await writeBack(channel, POLLED_ERROR);
}

/** The hardware only stops, and the driver's request fails. This names the mistake. */
async function misuse(channel: Channel, error: number, what: string): Promise<undefined> {
  const { context, engine, toCard, number } = channel;
  const name = `${toCard ? "H2C" : "C2H"} channel ${number}`;
  await context.report(
    "bad-device-command",
    `XDMA's ${name} is running, and its descriptor at ${hex(engine.next)} ${what}.`,
  );
  return fail(channel, error);
}

async function writeBack({ context, engine }: Channel, error: number): Promise<void> {
  if (engine.control & CONTROL.polled)
    await context.writeMemory(
      engine.pollAddress,
      pack([4, error + (engine.completedCount & 0xff_ffff)]),
    );
}
