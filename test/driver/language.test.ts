import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { compileFixture, lineOf, setUp } from "./c-support.js";

const program = await compileFixture("language.c", "second.c");
const u32 = (value: number) => value >>> 0;
const u64 = (value: bigint) => BigInt.asUintN(64, value);

async function logOf(name: string, ...args: (number | bigint)[]) {
  const { call, log } = setUp(program);
  await call(name, ...args);
  return log;
}

describe("C as x64 Windows has it", () => {
  test("types have Windows' layout, and variables their first values", async () => {
    expect(program.warnings).toBe("");
    expect(await logOf("Layout")).toEqual([
      [0],
      [4n, 2n, 24n, 8n],
      [0x1122334455667788n, 5, 88, 1],
      [6, 8, 255, 121],
    ]);
  });

  test("files share tentative, inline and selectany definitions, and keep their statics", async () => {
    expect(await logOf("Linking")).toEqual([[1, 27, 3, 9]]);
  });

  test("integers wrap, extend and shift", async () => {
    expect(await logOf("Integers", -7, 2, -(2n ** 60n) - 1n)).toEqual([
      [u32(-3), u32(-1), 0x7ffffffc, u32(-4), 0x3ffffffe, u32(-24)],
      [7n * 2n ** 60n + 7n, (2n ** 60n + 1n) / 7n, 14n, 1, 0],
    ]);
  });

  test("floating point", async () => {
    expect(await logOf("Floats", -7)).toEqual([[-5.25, 3, 1]]);
  });

  test("switch, continue, and a goto into a loop", async () => {
    const { call } = setUp(program);
    expect([await call("Branches", 8), await call("Branches", 7)]).toEqual([1839, 1839]);
    expect(await call("Branches", 2)).toBe(1407);
  });

  test("structures pass and return by value", async () => {
    expect(await logOf("Structures")).toEqual([[0x7ffffff100000000n, 0x7ffffff0, 2, 3]]);
  });

  test("a variadic function reads its arguments, and the kernel its va_list", async () => {
    expect(await logOf("Variadics")).toEqual([
      [1, u64(-2n), 2.5],
      [1, u64(-2n)],
    ]);
  });

  test("a call through a pointer of another type works, and what it leaves out is garbage", async () => {
    expect(await logOf("Mismatched")).toEqual([[5, 6], [1], [8, 0xcdcdcdcd]]);
  });

  test("C calls a pointer to a TypeScript function", async () => {
    const functions = { "Table.Triple": async (_: unknown, value: number) => 3 * value };
    const { call, instance } = setUp(program, { functions });
    const pointer = instance.pointerTo("Table.Triple") as number;
    expect(await call("CallPointer", pointer, 5)).toBe(16);
    expect(instance.functionName(pointer)).toBe("Table.Triple");
  });

  test("a pointer with any 64 bits comes back from TypeScript unchanged", async () => {
    const { thread, symbol, instance } = setUp(program, {
      functions: { Echo: (_, pointer: number) => pointer },
    });
    for (const bits of [
      0xdeadbeefdeadbeefn,
      0xdeadbeefdeadbeeen,
      2n ** 53n + 1n,
      2n ** 63n,
      u64(-1n),
    ])
      expect(await thread().call64(symbol("Cookie"), instance.pointerTo("Echo"), bits)).toBe(bits);
  });

  test("the kernel calls back into C, and each level waits", async () => {
    expect(await setUp(program).call("Recurse", 20)).toBe(210);
  });

  test("MSVC's intrinsics", async () => {
    expect(await logOf("Intrinsics")).toEqual([
      ...[[1], [1], [1], [8], [0], [1]],
      [0xffffffffn, 3],
      [1, 2, 0x100000000n, 0],
      [4, 40, 0, 2],
      [0x3412, 0x78563412, 0xf012n << 48n],
      [0x18, 1n << 60n, 40 << 24],
      [u64(-3n), u64(-0x100000001n)],
      [0x100000000n],
    ]);
  });

  test("overflow checks agree with exact arithmetic", async () => {
    const near = fc.tuple(fc.integer({ min: 0, max: 64 }), fc.bigInt(-2n, 2n), fc.boolean());
    const value = near.map(([bit, by, minus]) =>
      BigInt.asIntN(64, (minus ? -1n : 1n) * 2n ** BigInt(bit) + by),
    );
    const { call, log } = setUp(program);
    const property = fc.asyncProperty(value, value, async (a, b) => {
      await call("Overflows", a, b);
      const all = (x: bigint, y: bigint) => [x + y, x - y, x * y];
      expect(log.pop()).toEqual([
        ...all(a, b).map((exact) => Number(exact !== BigInt.asIntN(64, exact))),
        ...all(u64(a), u64(b)).map((exact) => Number(exact !== u64(exact))),
      ]);
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
  });

  test("uninitialised memory holds the pattern, whatever was there before", async () => {
    const { call, log } = setUp(program);
    await call("Uninitialized", 0);
    await call("Uninitialized", 0);
    expect(log).toEqual(Array(2).fill([0xcdcdcdcd, 0xcdcdcdcd, 0xcdcdcdcd]));
  });

  test("alloc_text and code_seg reach the kernel", async () => {
    const seen: unknown[] = [];
    const { call } = setUp(program, {
      enterSection: (t, section) => seen.push([section, t.location?.function]),
      functions: { Wait: (t) => void seen.push(t.section) },
    });
    await call("Init");
    expect(program.globals.filter(({ section }) => section)).toMatchObject([
      { name: "PagedData", section: "PAGEDATA" },
    ]);
    expect(seen).toEqual([["INIT", "Init"], ["PAGE", "Paged"], "PAGE"]);
  });
});

describe("structured exceptions", () => {
  test.each([0, 1])(
    "filters run before __finally blocks (through the kernel: %i)",
    async (through) => {
      const { call, log } = setUp(program);
      expect(await call("Exceptions", 0xc0000005, through)).toBe(0xc0000005);
      expect(log).toEqual([[1], [2], [3, 1]]);
    },
  );

  test("a kernel function may raise after it has waited", async () => {
    const { call } = setUp(program, {
      functions: { Raise: (t, status: number) => Promise.resolve().then(() => t.raise(status)) },
    });
    expect(await call("Exceptions", 0xc0000005, 1)).toBe(0xc0000005);
  });

  test("with no exception, only the __finally block runs", async () => {
    expect(await logOf("Exceptions", 0, 0)).toEqual([[3, 0], [4], [5]]);
  });

  test("one that no filter takes fails where it was raised, with nothing unwound", async () => {
    const { call, log } = setUp(program);
    await expect(call("Exceptions", 0xc000000d, 1)).rejects.toMatchObject({
      rule: "unhandled-exception",
      frames: [
        { function: "Inner", line: lineOf("language.c", "raise") },
        { function: "Exceptions" },
      ],
    });
    expect(log).toEqual([[1], [2]]);
  });

  test.each([
    ["falling out", 0, 111, 0],
    ["__leave", 1, 110, 0],
    ["return", 2, 20, 1],
    ["goto", 3, 10, 1],
  ])("%s of a __try runs its __finally", async (_, how, result, abnormal) => {
    const { call, log } = setUp(program);
    expect([await call("Jumps", how), log]).toEqual([result, [[abnormal]]]);
  });

  test("a __finally block may catch an exception of its own, or replace the first", async () => {
    const { call, log } = setUp(program);
    expect([await call("Collided", 0), await call("Collided", 2)]).toEqual([1, 2]);
    expect(log).toEqual([[7], [7]]);
  });
});
