// A device's registers and ports. A mapping is a block whose every access goes to the device, so a
// plain pointer works as READ_REGISTER does.
import * as nt from "../../../../gen/wdm/layouts.js";
import { PAGE_SIZE } from "../../../protocol/constants.js";
import { hex } from "../../runtime/errors.js";
import type { Awaitable, Guard, Watch } from "../../runtime/index.js";
import { bytesOf, fromBytes } from "../../runtime/values.js";
import type { Context, WdmThread } from "../context.js";
import { allocationFails } from "../enter.js";
import { atAnyIrql, type Family, upToDispatch, type WdmFunction } from "../family.js";
import { deviceOf } from "./adapter.js";
import { withCaching } from "./alignment.js";
import { mapRam, RAM_MAPPING, unmapRam } from "./ram-mappings.js";
import { MAPPING, physicalAddressOfRegister } from "./register-mappings.js";
import { requireTranslatedAddress } from "./resource-lists.js";
import { type RegisterBlock, registerBlocksOf } from "./resources.js";

const WIDTHS = { UCHAR: 1, USHORT: 2, ULONG: 4, ULONG64: 8 };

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
  readonly offsetHigh: number;
  readonly width: number;
}

function registerAt(t: WdmThread, address: number, width: number, port: boolean): Register {
  const device = deviceOf(t);
  const block = blockHolding(t, address, port);
  if (!block) {
    const what = port ? "port" : "register at the physical address";
    return t.fail("not-a-device-address", `The device has no ${what} ${hex(address)}.`);
  }
  if (port) requireTranslatedAddress(t);
  const offset = address - block.address;
  const offsetHigh = Math.floor(offset / 2 ** 32);
  return { device, block: block.index, offset: offset % 2 ** 32, offsetHigh, width };
}

async function readRegister(t: WdmThread, register: Register): Promise<bigint> {
  const { value } = await t.k.readRegister(register);
  return value;
}

async function writeRegister(t: WdmThread, register: Register, value: bigint): Promise<void> {
  await t.k.writeRegister({ ...register, value });
}

/** A copy, such as RtlCopyMemory makes, is 32-bit accesses as far as it is aligned. */
function* accessesOf(t: WdmThread, address: number, length: number): Generator<[number, Register]> {
  const start = Number(physicalAddressOfRegister(t.blockAt(address), address));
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

const READ_ONLY: Guard<Context> = {
  rule: "read-only-mapping-written",
  message: "MmMapIoSpaceEx mapped it with no write access, so this is a page fault.",
  when: (_, { kind }) => kind !== "read",
};

async function mmMapIoSpace(
  t: WdmThread,
  physical: bigint,
  bytes: bigint,
  uncached: boolean,
): Promise<number> {
  const [start, length] = [Number(physical), Number(bytes)];
  const block = blockHolding(t, start, false)?.index;
  if (block === undefined) return mapRam(t, physical, length);
  if (length > 0 && blockHolding(t, start + length - 1, false)?.index !== block) {
    const { address, length: has } = registerBlocksOf(t)[block] as RegisterBlock;
    t.fail(
      "not-a-device-address",
      `The ${length} bytes at ${hex(start)} go past the end of the device's block, which has ${has} bytes at ${hex(address)}.`,
    );
  }
  requireTranslatedAddress(t);
  if (length === 0 || (await allocationFails(t, MAPPING))) return 0;
  const address = t.allocate(length, {
    kind: MAPPING,
    tag: start,
    pageOffset: start % PAGE_SIZE,
    unbacked: true,
  });
  if (address === 0) return 0;
  t.watch(address, length, REGISTERS);
  return withCaching(t, address, uncached);
}

async function mmMapIoSpaceEx(
  t: WdmThread,
  physical: bigint,
  bytes: bigint,
  protect: number,
): Promise<number> {
  const caching = nt.PAGE_NOCACHE | nt.PAGE_WRITECOMBINE;
  const access = protect & ~caching;
  const writable = access === nt.PAGE_READWRITE || access === nt.PAGE_EXECUTE_READWRITE;
  const readOnly = [nt.PAGE_READONLY, nt.PAGE_EXECUTE, nt.PAGE_EXECUTE_READ].includes(access);
  if (!(writable || readOnly) || (protect & caching) === caching) {
    t.fail(
      "invalid-parameter",
      `Protect is ${hex(protect)}. It must be one access, such as PAGE_READWRITE, with PAGE_NOCACHE or PAGE_WRITECOMBINE or neither. It is no MEMORY_CACHING_TYPE.`,
    );
  }
  const address = await mmMapIoSpace(t, physical, bytes, (protect & nt.PAGE_NOCACHE) !== 0);
  if (readOnly && t.blockAt(address)?.kind === MAPPING) t.guard(address, Number(bytes), READ_ONLY);
  return address;
}

function mmUnmapIoSpace(t: WdmThread, address: number, bytes: bigint): void {
  const block = t.blockAt(address);
  const pages = (length: number): number => Math.ceil(((address % PAGE_SIZE) + length) / PAGE_SIZE);
  const ofRam = block?.kind === MAPPING ? undefined : unmapRam(t, address, Number(bytes));
  const mapped = block?.kind === MAPPING ? block.size : ofRam;
  if (mapped !== undefined && pages(mapped) !== pages(Number(bytes)))
    t.fail("unmap-length-mismatch", `${mapped} bytes were mapped here, and not ${bytes}.`);
  if (ofRam === undefined) t.free(address, MAPPING);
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
    MmMapIoSpace: upToDispatch((t, physical: bigint, bytes: bigint, type: number) =>
      mmMapIoSpace(t, physical, bytes, type === nt.MmNonCached),
    ),
    MmMapIoSpaceEx: upToDispatch(mmMapIoSpaceEx),
    MmUnmapIoSpace: upToDispatch(mmUnmapIoSpace),
    ...Object.fromEntries(
      accessors("REGISTER", MEMORY_SPACE, ["UCHAR", "USHORT", "ULONG", "ULONG64"]),
    ),
    ...Object.fromEntries(accessors("PORT", PORT_SPACE, ["UCHAR", "USHORT", "ULONG"])),
  },
  rules: {
    "not-a-device-address":
      "A port, or a part of a range to map, is neither the device's nor locked memory of the driver's.",
    "raw-resource-used": "An address from the raw resources is mapped, or used as a port.",
    [READ_ONLY.rule]: "Registers that were mapped read-only are written.",
    "unmap-length-mismatch": "MmUnmapIoSpace is given another number of pages than was mapped.",
  },
  leaks: [MAPPING, RAM_MAPPING],
};
