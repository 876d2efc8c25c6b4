import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { lcov } from "../../client/driver/runtime/index.js";
import { AccessLog } from "../../client/protocol/memory/access-log.js";
import { compileFixture, gate, lineOf, POOL, setUp, type TestThread } from "./c-support.js";

const program = await compileFixture("rules.c");
const line = (comment: string) => lineOf("rules.c", comment);
const hashOf = ({ pages }) => `${pages.hash.low} ${pages.hash.high}`;

describe("memory", () => {
  test("allocations are placed as pool is, and what is too large fails", () => {
    const t = setUp(program).thread();
    for (const size of [3000, 3000, 1, 100, 4000]) {
      const address = t.allocate(size, POOL);
      expect([address % 16, (address % 4096) + size <= 4096]).toEqual([0, true]);
    }
    expect(t.allocate(5000, POOL) % 4096).toBe(0);
    expect(t.allocate(5000, { ...POOL, pageOffset: 4093 }) % 4096).toBe(4093);
    expect(t.allocate(2 ** 40, POOL)).toBe(0);
  });

  test("a guard stops the driver within its range and while it applies, and never the kernel", async () => {
    const { thread, call } = setUp(program);
    const t = thread();
    const block = t.allocate(12, { ...POOL, zero: true });
    t.guard(block + 4, 4, {
      rule: "mine",
      message: "Keep out.",
      when: (_, { kind }) => kind === "write",
    });
    await expect(call("Write", block + 2, 1)).rejects.toMatchObject({
      rule: "mine",
      message: expect.stringMatching(/^A write of 4 bytes at offset 2 .* Keep out\.$/),
    });
    await call("Write", block, 1);
    await call("Write", block + 8, 1);
    t.setU32(block + 4, 6);
    expect(await call("Read", block + 4)).toBe(6);
    t.unguard(block + 4, "mine");
    await call("Write", block + 4, 1);
  });

  test("a watch takes its part of each access, and registers are no atomics", async () => {
    const seen: unknown[] = [];
    const { thread, call, symbol } = setUp(program, { switchPoint: () => seen.push("switch") });
    const t = thread();
    const [block, other] = [t.allocate(24, { ...POOL, zero: true }), t.allocate(24, POOL)];
    t.watch(block + 8, 8, {
      registers: true,
      read: async (_, _address, length) => new Uint8Array(length).fill(0xf1),
      write: async (_, address, bytes) => seen.push([address - block, ...bytes]),
    });
    expect(await t.call64(symbol("Exchange"), block + 8, 0x0807060504030201n)).toBe(
      0xf1f1f1f1f1f1f1f1n,
    );
    await call("Copy", other, block + 6, 12);
    expect([...t.bytes(other, 12)]).toEqual([0, 0, ...Array(8).fill(0xf1), 0, 0]);
    await call("Write", block + 14, 0x04030201);
    expect(seen).toEqual([
      [8, 1, 2, 3, 4, 5, 6, 7, 8],
      [14, 1, 2],
    ]);
    expect(t.u16(block + 16)).toBe(0x0403);
    t.unwatch(block + 8);
    expect(await call("Read", block + 8)).toBe(0);
  });

  test("the hash depends on the contents and not on how they came about", () => {
    const { start } = setUp(program);
    const write = fc.tuple(fc.nat(24), fc.constantFrom(1, 2, 4, 8), fc.bigInt(0n, 2n ** 64n - 1n));
    const property = fc.property(fc.array(write), fc.nat(31), (writes, changed) => {
      const [a, b] = [start(), start()];
      // It crosses from one page to the next.
      const [block] = [a, b].map(({ thread }) =>
        thread().allocate(32, { ...POOL, pageOffset: 4083 }),
      );
      const model = Buffer.alloc(32, 0xcd);
      a.thread().setBytes(block, model);
      for (const [at, size, value] of writes) {
        a.thread()[`setU${8 * size}`](block + at, value);
        for (let i = 0; i < size; i++) model[at + i] = Number((value >> BigInt(8 * i)) & 255n);
        expect(a.thread().u64(block + at)).toBe(model.readBigUInt64LE(at));
      }
      b.thread().setBytes(block, model);
      expect(hashOf(a)).toBe(hashOf(b));
      b.thread().setU8(block + changed, model[changed] ^ 1);
      expect(hashOf(a)).not.toBe(hashOf(b));
    });
    fc.assert(property, { seed: 1 });
  });

  test.each([false, true])("a copy keeps which bytes are unwritten (racing: %s)", async (races) => {
    const { thread, call } = setUp(program).start({ switchSites: { has: () => races } });
    const t = thread();
    const [from, to] = [t.allocate(40, POOL), t.allocate(48, { ...POOL, zero: true })];
    t.fillBytes(from, 13, 0xcd);
    t.fillBytes(from + 22, 18, 1);
    await call("Copy", to + 3, from, 40);
    expect(t.findUnwritten(to, 48)).toEqual({ offset: 16, length: 9 });
    expect(t.findUnwritten(to + 25, 23)).toBeUndefined();
  });

  test("allocations, guards, watches and registrations are in the hash", () => {
    const { start } = setUp(program);
    const [driver, plain] = [start({ exploring: true }), start({ exploring: true })];
    const t = driver.thread();
    const hashes = [hashOf(driver)];
    const block = t.allocate(8, POOL);
    const steps = [
      () => {},
      () => t.guard(block, 8, { rule: "a", message: "" }),
      () => t.guard(block, 8, { rule: "b", message: "" }),
      () => t.watch(block, 8, {}),
      () => t.register(block, () => {}),
      () => t.free(block, POOL.kind),
    ];
    for (const step of steps) {
      step();
      hashes.push(hashOf(driver));
    }
    expect(new Set(hashes).size).toBe(hashes.length);
    plain.thread().free(plain.thread().allocate(8, POOL), POOL.kind);
    expect(hashOf(plain)).toBe(hashOf(driver));
  });

  test("a call that has returned leaves nothing in the hash", async () => {
    const driver = setUp(program);
    const before = hashOf(driver);
    await driver.call("NullPointer", 0);
    expect(hashOf(driver)).toBe(before);
  });
});

describe("threads", () => {
  /** What `act` does to the memory. */
  async function effectOf({ pages }, act: () => unknown) {
    pages.log = new AccessLog(1);
    await act();
    return pages.log.take();
  }
  const conflict = (a, b) => a.writesInto(b) || b.writesInto(a);

  test("unrelated threads commute: in effects, addresses and hashes", async () => {
    const { start } = setUp(program);
    const run = async (order: number[]) => {
      const driver = start({ exploring: true });
      const effects = [];
      for (const task of order)
        effects[task] = await effectOf(driver, () => driver.on(task, "Outer", task));
      expect(effects[2].writes).not.toEqual([]);
      expect(conflict(effects[2], effects[3])).toBe(false);
      return [hashOf(driver), effects[2].writes, effects[3].writes];
    };
    expect(await run([2, 3])).toEqual(await run([3, 2]));
  });

  test.each<[string, (t: TestThread, block: number) => unknown, boolean]>([
    ["a write of the word", (t, block) => t.setU8(block + 7, 1), true],
    ["a write of the next word", (t, block) => t.setU8(block + 8, 1), false],
    ["a read of the word", (t, block) => t.u32(block), false],
    ["a free", (t, block) => t.free(block, POOL.kind), true],
    ["a guard", (t, block) => t.guard(block, 4, { rule: "r", message: "" }), true],
  ])("whether a read by C conflicts with %s", async (_, act, expected) => {
    const driver = setUp(program);
    const block = driver.thread(1).allocate(16, POOL);
    const read = await effectOf(driver, () => driver.on(2, "Read", block));
    expect(conflict(read, await effectOf(driver, () => act(driver.thread(3), block)))).toBe(
      expected,
    );
  });

  test("tasks that want the same addresses all get their own", () => {
    const { thread } = setUp(program);
    const blocks = Array.from({ length: 500 }, (_, task) => thread(task).allocate(8, POOL));
    expect(new Set(blocks).size).toBe(500);
  });

  test("a suspended thread has a stack, and unwinds when its call is rejected", async () => {
    const { waiting, wait } = gate();
    const { call, thread } = setUp(program, { functions: { Wait: wait } });
    const first = call("Outer", 1);
    expect(thread().stack()).toEqual([
      { function: "Scratch", file: "/src/rules.c", line: line("waiting") },
      { function: "Outer", file: "/src/rules.c", line: line("outer") },
    ]);
    waiting[0].reject(new Error("over"));
    await expect(first).rejects.toThrow("over");
    expect(thread().stack()).toEqual([]);
    const second = call("Outer", 4);
    waiting[1].resolve();
    expect(await second).toBe(8);
  });

  test("a thread of an earlier schedule cannot touch a later one", async () => {
    const { waiting, wait } = gate();
    const { call, start, thread, symbol } = setUp(program, { functions: { Wait: wait } });
    const stale = call("Outer", 1);
    const next = start();
    const hash = hashOf(next);
    waiting[0].resolve();
    await stale;
    thread().setU32(symbol("Count"), 1);
    expect([next.thread().u32(symbol("Count")), hashOf(next)]).toEqual([0, hash]);
  });

  test("an atomic happens after its switch point, and at once", async () => {
    const { waiting, wait } = gate();
    const { on, thread, symbol } = setUp(program, { switchPoint: wait });
    const calls = [on(1, "Interlocked"), on(2, "Interlocked")];
    expect(thread().u32(symbol("Count"))).toBe(0);
    for (const waiter of waiting) waiter.resolve();
    await Promise.all(calls);
    expect(thread().u32(symbol("Count"))).toBe(2);
  });

  test("a plain access is logged with its site, and switching there loses an update", async () => {
    const { start } = setUp(program, { switchPoint: async () => {} });
    const countWith = async (switchSites: Set<number>) => {
      const { on, thread, symbol } = start({ switchSites });
      await Promise.all([on(1, "Increment"), on(2, "Increment")]);
      return thread().u32(symbol("Count"));
    };
    const driver = start();
    const { plain } = await effectOf(driver, () => driver.call("Increment"));
    const sites = new Set<number>(
      plain.filter((_, at) => at % 2 === 1).map((access) => access >> 1),
    );
    expect([await countWith(new Set()), await countWith(sites)]).toEqual([2, 1]);
  });
});

test("coverage adds up over instances, and leaves dmad's headers out", async () => {
  const { runtime, start } = setUp(program);
  await start().call("UseAfterFree", 0);
  await start().call("UseAfterFree", 0);
  await start().call("GlobalOverrun", 0);
  const coverage = runtime.coverage();
  const reached = coverage.functions.filter(({ count }) => count > 0);
  expect(reached.map((item) => item.function)).toEqual(["GlobalOverrun", "UseAfterFree"]);
  const text = lcov(coverage).split("\n");
  expect(text.filter((row) => row.startsWith("SF:"))).toEqual(["SF:/src/rules.c"]);
  expect(text).toEqual(
    expect.arrayContaining([
      "FNDA:2,UseAfterFree",
      "FNDA:0,Leak",
      "FNH:2",
      `DA:${line("allocation")},2`,
      `DA:${line("Leak")},0`,
    ]),
  );
});
