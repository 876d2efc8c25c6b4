import { defineShared, type WdmThread } from "../context.js";
import { load, store } from "../driver-memory.js";
import { callDriver, switchPoint } from "../enter.js";
import { atAnyIrql, type Family, upToApc, type WdmFunction } from "../family.js";
import { parseInteger } from "./scan.js";

/** `fit` gives what the function returns for a value, which may be out of its range. */
function parsing(fit: (value: bigint) => bigint): WdmFunction {
  return atAnyIrql(async (t, text: number, end: number, base: number) => {
    const valid = base === 0 || (base >= 2 && base <= 36);
    const { value, length } = parseInteger(valid ? t.string(text) : "", base);
    if (end) await store(t, end, 8, text + length);
    return fit(value);
  });
}

function unsigned(bits: bigint): (value: bigint) => bigint {
  const most = (1n << bits) - 1n;
  return (value) => (value > most || -value > most ? most : value);
}

const LONG_MAX = 2n ** 31n - 1n;

function signed(value: bigint): bigint {
  return value > LONG_MAX ? LONG_MAX : value < -LONG_MAX ? -LONG_MAX - 1n : value;
}

/** The seed of `rand`, less the 1 that it begins as. */
const seed = defineShared(4);

async function rand(t: WdmThread): Promise<number> {
  await switchPoint(t, "rand");
  const next = Math.imul(t.u32(seed(t)) + 1, 214013) + 2531011;
  t.setU32(seed(t), next - 1);
  return (next >>> 16) & 0x7fff;
}

/** Lehmer's generator. The numbers are not those of Windows. */
async function random(t: WdmThread, state: number): Promise<bigint> {
  const next = ((await load(t, state, 4)) * 48271n + 1n) % LONG_MAX;
  await store(t, state, 4, next);
  return next;
}

/** A heap sort, in place, so that `compare` is given pointers into the array. */
async function qsort(
  t: WdmThread,
  base: number,
  count: bigint,
  size: bigint,
  compare: number,
): Promise<void> {
  const bytes = Number(size);
  t.check(base, Number(count * size), "write");
  const less = async (a: number, b: number): Promise<boolean> =>
    ((await callDriver(t, compare, base + a * bytes, base + b * bytes)) | 0) < 0;
  const swap = async (a: number, b: number): Promise<void> => {
    const first = await t.read(base + a * bytes, bytes);
    await t.write(base + a * bytes, await t.read(base + b * bytes, bytes));
    await t.write(base + b * bytes, first);
  };
  const sink = async (from: number, end: number): Promise<void> => {
    for (let at = from, child = 2 * at + 1; child < end; at = child, child = 2 * at + 1) {
      if (child + 1 < end && (await less(child, child + 1))) child++;
      if (!(await less(at, child))) return;
      await swap(at, child);
    }
  };
  const length = bytes === 0 ? 0 : Number(count);
  for (let at = (length >> 1) - 1; at >= 0; at--) await sink(at, length);
  for (let end = length - 1; end > 0; end--) {
    await swap(0, end);
    await sink(0, end);
  }
}

export const STDLIB: Family = {
  title: "Numbers and sorting",
  functions: {
    strtol: parsing(signed),
    strtoul: parsing(unsigned(32n)),
    _strtoui64: parsing(unsigned(64n)),
    rand: atAnyIrql(rand),
    srand: atAnyIrql((t, value: number) => t.setU32(seed(t), value - 1)),
    RtlRandom: upToApc(random),
    RtlRandomEx: upToApc(random),
    qsort: atAnyIrql(qsort),
  },
};
