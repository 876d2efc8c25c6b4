// Integers that the kernel reads or writes on the driver's behalf, so that guards and races apply.
import type { Awaitable, DriverMemory, Value } from "../../runtime/index.js";
import { fromBytes, split, toBytes } from "../../runtime/values.js";

export function store(t: DriverMemory, to: number, bytes: number, value: Value): Awaitable<void> {
  const halves = { low: 0, high: 0 };
  split(value, halves);
  return t.write(to, toBytes(bytes, halves.low, halves.high));
}

export async function load(t: DriverMemory, from: number, bytes: number): Promise<bigint> {
  return fromBytes(await t.read(from, bytes));
}

export async function loadPointer(t: DriverMemory, from: number): Promise<number> {
  return Number(BigInt.asIntN(64, await load(t, from, 8)));
}
