import { describe, expect, test } from "vitest";
import { DriverError, RUNTIME_RULES } from "../../client/driver/runtime/index.js";
import { compileFixture, lineOf, POOL, setUp } from "./c-support.js";

const program = await compileFixture("rules.c");
const line = (comment: string) => lineOf("rules.c", comment);

const CASES = [
  ["NullPointer", "null-pointer", "A read of 4 bytes through NULL + 4."],
  ["NullCall", "null-pointer", "A call through NULL."],
  ["HighBits", "wild-pointer", "through the wild pointer 0x1001"],
  ["UnsetPointer", "wild-pointer", "a pointer that was never initialised"],
  ["PoolOverrun", "pool-overrun", "offset 13 of the pool block of 13 bytes with tag 'Test'"],
  ["PoolUnderrun", "pool-overrun", "offset -1 of"],
  ["HugeFill", "pool-overrun", "of 300000 bytes"],
  ["StackOverrun", "stack-overrun", "offset 8 of the local variable `buffer` of 8 bytes"],
  ["AllocaOverrun", "stack-overrun", "A write of 12 bytes"],
  ["GlobalOverrun", "global-overrun", "the variable `Global`"],
  ["WriteToConstant", "write-to-constant", "read-only"],
  ["UseAfterFree", "use-after-free", "which was freed"],
  ["UseAfterReturn", "use-after-return", "`local`"],
  ["DoubleFree", "double-free", "freed already"],
  ["BadFree", "bad-free", "offset 1 of"],
  ["Leak", "memory-leak", "24 bytes with tag 'Test'"],
  ["StackOverflow", "stack-overflow", "24576"],
  ["EndlessLoop", "endless-loop", "for ever"],
  ["DivisionByZero", "division-by-zero", "by zero"],
  ["DivisionOverflow", "division-overflow", "by -1"],
  ["UnsetCondition", "uninitialized-value", "A condition depends"],
  ["UnsetAfterCopies", "uninitialized-value", "A switch depends"],
  ["UnsetIndex", "uninitialized-value", "An address depends"],
  ["UnsetBitField", "uninitialized-value", "A condition depends"],
  ["UnsetBits", "uninitialized-value", "A condition depends"],
  ["Unreachable", "unreachable-code", "unreachable"],
  ["Unhandled", "unhandled-exception", "0xC000009A"],
  ["Breakpoint", "breakpoint", "debugger"],
  ["Assertion", "assertion-failed", "assertion"],
  ["FastFail", "fast-fail", "__fastfail(3)"],
  ["MissingFunction", "missing-function", "Lacking"],
  ["MissingVariable", "missing-variable", "`Absent`"],
  ["UnsupportedCode", "unsupported-code", "wbinvd"],
  ["DeadObject", "in-use", "event holds 5."],
  ["DeadThread", "in-use", "event holds 5."],
];

describe("rules", () => {
  test.each(CASES)("%s is %s, and its twin passes", async (name, rule, words) => {
    const { start } = setUp(program);
    const run = async (broken: number) => {
      const { call, thread } = start();
      await call(name, broken);
      if (name === "Leak") thread().checkLeaks(POOL.kind);
    };
    const error = await run(1).catch((error) => error);
    expect(error).toBeInstanceOf(DriverError);
    expect(error).toMatchObject({ rule, message: expect.stringContaining(words) });
    expect(error.frames[0]).toMatchObject({ file: "/src/rules.c", line: line(name) });
    expect(error.frames.at(-1).function).toBe(name);
    await run(0);
  });

  test("each has a case", () => {
    expect(CASES.map(([, rule]) => rule)).toEqual(expect.arrayContaining([...RUNTIME_RULES]));
  });

  test("a use after free says where the block was allocated and freed", async () => {
    await expect(setUp(program).call("UseAfterFree", 1)).rejects.toMatchObject({
      related: [
        { what: "allocated", frames: [{ line: line("allocation") }] },
        { what: "freed", frames: [{ line: line("release") }] },
      ],
    });
  });

  test("a block is freed only as its own kind and with its own tag", () => {
    const t = setUp(program).thread();
    const block = t.allocate(8, POOL);
    expect(() => t.free(block, "IRP")).toThrow("What was freed as IRP is the pool block");
    expect(() => t.free(block, POOL.kind, 0x41414141)).toThrow("not 'AAAA'");
    t.free(block, POOL.kind, POOL.tag);
    expect(t.blockAt(block)).toBeUndefined();
  });

  test("a stack's addresses are used again in the end", async () => {
    expect(await setUp(program).call("Many", 5000)).toBe(10_000);
  });

  test("a long loop that still counts is past a limit, and breaks no rule", async () => {
    const { call } = setUp(program).start({ maxSteps: 1 });
    await expect(call("CountTo", 2 ** 31)).rejects.toThrow("raise --max-steps");
    expect(await setUp(program).call("CountTo", 3_000_000)).toBe(3_000_000);
  });

  test("endless recursion through the kernel overflows the driver's stack, not Node's", async () => {
    await expect(setUp(program).call("Endless")).rejects.toMatchObject({ rule: "stack-overflow" });
  });

  test("an exception from a plain access is never lost", async () => {
    const { thread, call } = setUp(program);
    const block = thread().allocate(4, POOL);
    thread().watch(block, 4, { read: async (t) => t.raise(0xc0000005) });
    await expect(call("Read", block)).rejects.toMatchObject({ rule: "unhandled-exception" });
  });

  test("what nobody supplies is listed", async () => {
    const { runtime, call } = setUp(program);
    expect(runtime.missing).toEqual(["Absent", "Lacking"]);
    expect(await call("MissingVariable", 0)).toBe(42);
  });
});
