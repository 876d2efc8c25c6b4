// The functions that compiled code may call although its source does not, and the intrinsics that
// clang leaves as calls. The kernel layer can replace any of them by name.
import type { Awaitable, CThread, KernelFunction } from "./api.js";
import { andThen } from "./driver-access.js";
import { bytesOf, fromBytes } from "./values.js";

function copy<C>(t: CThread<C>, to: number, from: number, length: bigint): Awaitable<number> {
  return andThen(t.copy(to, from, Number(length)), () => to);
}

function fill<C>(t: CThread<C>, to: number, byte: number, length: bigint): Awaitable<number> {
  return andThen(t.fill(to, Number(length), byte & 0xff), () => to);
}

function compare<C>(t: CThread<C>, a: number, b: number, length: bigint): Awaitable<number> {
  return andThen(t.read(a, Number(length)), (left) =>
    andThen(t.read(b, Number(length)), (right) => Buffer.compare(left, right)),
  );
}

function swapBytes(value: number | bigint, size: number): bigint {
  return fromBytes(bytesOf(value, size).reverse());
}

export function builtins<C>(): Record<string, KernelFunction<C>> {
  return {
    memcpy: copy,
    memmove: copy,
    memset: fill,
    memcmp: compare,
    _byteswap_ushort: (_, value: number) => swapBytes(value, 2),
    _byteswap_ulong: (_, value: number) => swapBytes(value, 4),
    _byteswap_uint64: (_, value: bigint) => swapBytes(value, 8),
    // A hint to the processor. The access that the loop around it polls is the switch point.
    _mm_pause: () => {},
    __debugbreak: (t) =>
      t.fail("breakpoint", "A breakpoint stops a machine that has no debugger attached."),
    __int2c: (t) => t.fail("assertion-failed", "An assertion failed."),
    __fastfail: (t, code: number) => t.fail("fast-fail", `__fastfail(${code}) was called.`),
  };
}

/** The new value of an interlocked operation, by LLVM's name for it. Undefined leaves the old. */
export const UPDATES: Readonly<
  Record<string, (old: bigint, operand: bigint, expected: bigint) => bigint | undefined>
> = {
  xchg: (_, operand) => operand,
  add: (old, operand) => old + operand,
  sub: (old, operand) => old - operand,
  and: (old, operand) => old & operand,
  nand: (old, operand) => ~(old & operand),
  or: (old, operand) => old | operand,
  xor: (old, operand) => old ^ operand,
  cmpxchg: (old, operand, expected) => (old === expected ? operand : undefined),
};
