// Integers that the kernel reads or writes on the driver's behalf, so that guards and races apply.
import type { Awaitable, DriverMemory, Value } from "../runtime/index.js";
import { bytesOf, fromBytes } from "../runtime/values.js";

export function store(t: DriverMemory, to: number, bytes: number, value: Value): Awaitable<void> {
  return t.write(to, bytesOf(value, bytes));
}

export async function load(t: DriverMemory, from: number, bytes: number): Promise<bigint> {
  return fromBytes(await t.read(from, bytes));
}

export async function loadPointer(t: DriverMemory, from: number): Promise<number> {
  return Number(BigInt.asIntN(64, await load(t, from, 8)));
}
