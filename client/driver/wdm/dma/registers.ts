// A device's registers and ports. A mapping is a block whose every access goes to the device, so a
// plain pointer works as READ_REGISTER does. The block's tag is its bus address.
import { PAGE_SIZE } from "../../../protocol/constants.js";
import { hex } from "../../runtime/errors.js";
import type { Awaitable, BlockInfo, Watch } from "../../runtime/index.js";
import { bytesOf, fromBytes } from "../../runtime/values.js";
import type { Context, WdmThread } from "../context.js";
import { allocationFails } from "../enter.js";
import { atAnyIrql, type Family, upToDispatch, type WdmFunction } from "../family.js";
import { deviceOf } from "./adapter.js";
import { type RegisterBlock, registerBlocksOf } from "./resources.js";

const MAPPING = "register mapping";
const WIDTHS = { UCHAR: 1, USHORT: 2, ULONG: 4, ULONG64: 8 };

/**
 * The race detector's key for the device. What comes before a register write happens before the
 * interrupts and the register reads that follow it.
 */
export const DEVICE_ORDER = "device";

/** The rest of a memory block's last page counts as its own, and the verifier judges an access there. */
function blockHolding(t: WdmThread, address: number, port: boolean): RegisterBlock | undefined {
  return registerBlocksOf(t).find((block) => {
    const span = port ? block.length : Math.ceil(block.length / PAGE_SIZE) * PAGE_SIZE;
    return block.port === port && address >= block.address && address < block.address + span;
  });
}

interface Register {
  readonly device: bigint;
  readonly block: number;
  readonly offset: number;
  readonly width: number;
}

function registerAt(t: WdmThread, address: number, width: number, port: boolean): Register {
  const device = deviceOf(t);
  const block = blockHolding(t, address, port);
  if (block) return { device, block: block.index, offset: address - block.address, width };
  const what = port ? "port" : "register at the physical address";
  return t.fail("not-a-device-address", `The device has no ${what} ${hex(address)}.`);
}

async function readRegister(t: WdmThread, register: Register): Promise<bigint> {
  const { value } = await t.k.readRegister(register);
  t.acquire(DEVICE_ORDER);
  return value;
}

async function writeRegister(t: WdmThread, register: Register, value: bigint): Promise<void> {
  t.release(DEVICE_ORDER);
  await t.k.writeRegister({ ...register, value });
}

export function physicalAddressOfRegister(block: BlockInfo, address: number): bigint | undefined {
  return block.kind === MAPPING
    ? BigInt((block.tag as number) + address - block.address)
    : undefined;
}

/** A copy, such as RtlCopyMemory makes, is 32-bit accesses as far as it is aligned. */
function* accessesOf(t: WdmThread, address: number, length: number): Generator<[number, Register]> {
  const start = Number(physicalAddressOfRegister(t.blockAt(address) as BlockInfo, address));
  const single = Object.values(WIDTHS).includes(length);
  for (let done = 0; done < length; ) {
    const width = single ? length : (start + done) % 4 === 0 && length - done >= 4 ? 4 : 1;
    yield [done, registerAt(t, start + done, width, false)];
    done += width;
    // Another thread may have unmapped the registers before the access took effect.
    t.check(address, 1);
  }
}

const REGISTERS: Watch<Context> = {
  registers: true,
  async read(t, address, length) {
    const bytes = new Uint8Array(length);
    for (const [at, register] of accessesOf(t, address, length))
      bytes.set(bytesOf(await readRegister(t, register), register.width), at);
    return bytes;
  },
  async write(t, address, bytes) {
    for (const [at, register] of accessesOf(t, address, bytes.length))
      await writeRegister(t, register, fromBytes(bytes.subarray(at, at + register.width)));
  },
};

async function mmMapIoSpace(t: WdmThread, physical: bigint, bytes: bigint): Promise<number> {
  const [start, length] = [Number(physical), Number(bytes)];
  registerAt(t, start, 1, false);
  if (length === 0 || (await allocationFails(t, MAPPING))) return 0;
  const address = t.allocate(length, { kind: MAPPING, tag: start, pageOffset: start % PAGE_SIZE });
  if (address === 0) return 0;
  t.watch(address, length, REGISTERS);
  return address;
}

function mmUnmapIoSpace(t: WdmThread, address: number, bytes: bigint): void {
  const block = t.blockAt(address);
  const pages = (length: number): number => Math.ceil(((address % PAGE_SIZE) + length) / PAGE_SIZE);
  if (block?.kind === MAPPING && pages(block.size) !== pages(Number(bytes)))
    t.fail("unmap-length-mismatch", `${block.size} bytes were mapped here, and not ${bytes}.`);
  t.free(address, MAPPING);
}

/** One of the two address spaces. */
interface Space {
  read(t: WdmThread, address: number, width: number): Awaitable<bigint>;
  write(t: WdmThread, address: number, width: number, value: bigint): Awaitable<void>;
  /** Whether a BUFFER form moves on from one address to the next. */
  readonly advances: boolean;
}

/** On x64 these are volatile accesses, so they work on any memory. */
const MEMORY_SPACE: Space = {
  read: (t, address, width) => t.readVolatile(address, width),
  write: (t, address, width, value) => t.writeVolatile(address, width, value),
  advances: true,
};

const PORT_SPACE: Space = {
  read: (t, port, width) => readRegister(t, registerAt(t, port, width, true)),
  write: (t, port, width, value) => writeRegister(t, registerAt(t, port, width, true), value),
  advances: false,
};

function accessors(
  noun: string,
  space: Space,
  types: (keyof typeof WIDTHS)[],
): [string, WdmFunction][] {
  return types.flatMap((type) => {
    const width = WIDTHS[type];
    const step = space.advances ? width : 0;
    return Object.entries({
      [`READ_${noun}_${type}`]: atAnyIrql((t, address: number) => space.read(t, address, width)),
      [`WRITE_${noun}_${type}`]: atAnyIrql((t, address: number, value: number | bigint) =>
        space.write(t, address, width, BigInt(value)),
      ),
      [`READ_${noun}_BUFFER_${type}`]: atAnyIrql(
        async (t, address: number, buffer: number, count: number) => {
          for (let i = 0; i < count; i++)
            await t.write(
              buffer + i * width,
              bytesOf(await space.read(t, address + i * step, width), width),
            );
        },
      ),
      [`WRITE_${noun}_BUFFER_${type}`]: atAnyIrql(
        async (t, address: number, buffer: number, count: number) => {
          for (let i = 0; i < count; i++)
            await space.write(
              t,
              address + i * step,
              width,
              fromBytes(await t.read(buffer + i * width, width)),
            );
        },
      ),
    });
  });
}

export const DEVICE_REGISTERS: Family = {
  title: "Registers and ports",
  functions: {
    MmMapIoSpace: upToDispatch(mmMapIoSpace),
    MmMapIoSpaceEx: upToDispatch(mmMapIoSpace),
    MmUnmapIoSpace: upToDispatch(mmUnmapIoSpace),
    ...Object.fromEntries(
      accessors("REGISTER", MEMORY_SPACE, ["UCHAR", "USHORT", "ULONG", "ULONG64"]),
    ),
    ...Object.fromEntries(accessors("PORT", PORT_SPACE, ["UCHAR", "USHORT", "ULONG"])),
  },
  rules: {
    "not-a-device-address": "A port or a physical address is none of the device's.",
    "unmap-length-mismatch": "MmUnmapIoSpace is given another number of pages than was mapped.",
  },
  leaks: [MAPPING],
};
