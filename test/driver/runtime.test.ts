import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { type Accesses, lcov, type Race } from "../../client/driver/runtime/index.js";
import { compileFixture, gate, lineOf, POOL, setUp, type TestThread } from "./c-support.js";

const program = await compileFixture("rules.c");
const line = (comment: string) => lineOf("rules.c", comment);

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
    const { thread, call, symbol } = setUp(program, { atomic: () => seen.push("atomic") });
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
      for (const [at, size, value] of writes) {
        a.thread()[`setU${8 * size}`](block + at, value);
        for (let i = 0; i < size; i++) model[at + i] = Number((value >> BigInt(8 * i)) & 255n);
        expect(a.thread().u64(block + at)).toBe(model.readBigUInt64LE(at));
      }
      b.thread().setBytes(block, model);
      expect(a.instance.memoryHash).toBe(b.instance.memoryHash);
      b.thread().setU8(block + changed, model[changed] ^ 1);
      expect(a.instance.memoryHash).not.toBe(b.instance.memoryHash);
    });
    fc.assert(property, { seed: 1 });
  });

  test("allocations, guards, watches and registrations are in the hash", () => {
    const { instance, thread } = setUp(program);
    const t = thread();
    const hashes = [instance.memoryHash];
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
      hashes.push(instance.memoryHash);
    }
    expect(new Set(hashes).size).toBe(hashes.length);
    const plain = setUp(program);
    plain.thread().free(plain.thread().allocate(8, POOL), POOL.kind);
    expect(plain.instance.memoryHash).toBe(instance.memoryHash);
  });
});

describe("threads", () => {
  const conflict = (a: Accesses, b: Accesses) =>
    a.writes.some((word) => b.reads.includes(word) || b.writes.includes(word)) ||
    b.writes.some((word) => a.reads.includes(word));

  test("unrelated threads commute: in footprints, addresses and hashes", async () => {
    const run = async (order: number[]) => {
      const { waiting, wait } = gate();
      const { on, thread, instance } = setUp(program, { functions: { Wait: wait } });
      const calls = order.map((task) => on(task, "Outer", task * 10));
      const suspended = instance.memoryHash;
      for (const waiter of waiting.reverse()) waiter.resolve();
      expect(await Promise.all(calls)).toEqual(order.map((task) => task * 20));
      const [first, second] = [thread(2).takeAccesses(), thread(3).takeAccesses()];
      expect(first.writes).not.toEqual([]);
      expect(conflict(first, second)).toBe(false);
      return [suspended, instance.memoryHash, first, thread(2).readHash, thread(3).readHash];
    };
    const { call, instance } = setUp(program);
    await call("NullPointer", 0);
    expect(instance.memoryHash).toBe(setUp(program).thread().instance.memoryHash);
    const [forwards, backwards] = [await run([1, 2, 3]), await run([1, 3, 2])];
    expect(forwards).toEqual(backwards);
    expect(forwards[3]).not.toBe(forwards[4]);
  });

  test.each<[string, (t: TestThread, block: number) => unknown, boolean]>([
    ["a write of the word", (t, block) => t.setU8(block + 7, 1), true],
    ["a write of the next word", (t, block) => t.setU8(block + 8, 1), false],
    ["a read of the word", (t, block) => t.u32(block), false],
    ["a free", (t, block) => t.free(block, POOL.kind), true],
    ["a guard", (t, block) => t.guard(block, 4, { rule: "r", message: "" }), true],
  ])("whether a read by C conflicts with %s", async (_, act, expected) => {
    const { on, thread } = setUp(program);
    const block = thread(1).allocate(16, POOL);
    await on(2, "Read", block);
    act(thread(3), block);
    expect(conflict(thread(2).takeAccesses(), thread(3).takeAccesses())).toBe(expected);
    expect(thread(2).takeAccesses()).toEqual({ reads: [], writes: [] });
  });

  test("the log is the words touched, in order, however long it grows", () => {
    const { start } = setUp(program);
    const access = fc.tuple(
      fc.boolean(),
      fc.nat(40_000),
      fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 20_000 })),
    );
    const property = fc.property(fc.array(access), (accesses) => {
      const t = start().thread();
      const block = t.allocate(60_000, POOL);
      t.takeAccesses();
      const written = new Map<number, boolean>();
      for (const [write, at, length] of accesses) {
        if (write) t.setBytes(block + at, new Uint8Array(length));
        else t.bytes(block + at, length);
        written.set(block / 8 - 1, false);
        for (let word = (block + at) >> 3; word * 8 < block + at + length; word++)
          written.set(word, write || written.get(word) === true);
      }
      const words = [...written.keys()].sort((a, b) => a - b);
      const { reads, writes } = t.takeAccesses();
      expect(reads.join()).toBe(words.filter((word) => !written.get(word)).join());
      expect(writes.join()).toBe(words.filter((word) => written.get(word)).join());
    });
    fc.assert(property, { seed: 1, numRuns: 30 });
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
    await call("Publish");
    const stale = call("Outer", 1);
    const next = start();
    const hash = next.thread().instance.memoryHash;
    waiting[0].resolve();
    await stale;
    thread().setU32(symbol("Count"), 1);
    expect([next.thread().u32(symbol("Count")), next.instance.memoryHash]).toEqual([0, hash]);
  });

  test("two threads that run at once as one task are refused", async () => {
    const { call } = setUp(program);
    const [first] = await Promise.allSettled([call("Outer", 1), call("Outer", 2)]);
    expect(first).toMatchObject({ reason: { message: expect.stringContaining("as task 1") } });
  });

  test("an atomic happens after its switch point, and at once", async () => {
    const { waiting, wait } = gate();
    const { on, thread, symbol } = setUp(program, { atomic: wait });
    const calls = [on(1, "Interlocked"), on(2, "Interlocked")];
    expect(thread().u32(symbol("Count"))).toBe(0);
    for (const waiter of waiting) waiter.resolve();
    await Promise.all(calls);
    expect(thread().u32(symbol("Count"))).toBe(2);
  });
});

describe("races", () => {
  type Step = [string, ...number[]];
  async function racesOf(...steps: Step[]) {
    const races: Race[] = [];
    const { on } = setUp(program, { race: (_, race) => races.push(race) });
    for (const [i, [name, ...args]] of steps.entries()) await on(i + 1, name, ...args);
    return races;
  }

  test.each<[string, Step, Step, boolean]>([
    ["increments without a lock", ["Increment", 0], ["Increment", 0], true],
    ["increments of which one has the lock", ["Increment", 1], ["Increment", 0], true],
    ["increments under a lock", ["Increment", 1], ["Increment", 1], false],
    ["interlocked increments", ["Interlocked"], ["Interlocked"], false],
    ["an interlocked and a plain increment", ["Interlocked"], ["Increment", 0], true],
    ["writes of one byte", ["SetByte", 0], ["SetByte", 0], true],
    ["writes of neighbouring bytes", ["SetByte", 0], ["SetByte", 1], false],
    ["data behind a volatile flag", ["Publish"], ["Consume"], false],
    ["data without its flag", ["Publish"], ["Increment", 0], true],
  ])("whether %s race", async (_, first, second, expected) => {
    expect((await racesOf(first, second)).length > 0).toBe(expected);
  });

  test("a race is reported if and only if two accesses conflict with nothing between them", async () => {
    const step = fc.record({
      task: fc.nat(2),
      locked: fc.boolean(),
      write: fc.boolean(),
      at: fc.nat(40),
      length: fc.integer({ min: 1, max: 24 }),
    });
    const races: Race[] = [];
    const { start } = setUp(program, { race: (_, race) => races.push(race) });
    const property = fc.asyncProperty(fc.array(step, { maxLength: 6 }), async (steps) => {
      races.length = 0;
      const { on, thread } = start();
      const block = thread().allocate(64, POOL);
      for (const { task, locked, write, at, length } of steps) {
        const own = thread(task).allocate(length, POOL);
        if (locked) thread(task).acquire("lock");
        await on(task, "Copy", write ? block + at : own, write ? own : block + at, length);
        if (locked) thread(task).release("lock");
      }
      const ordered = (i: number, j: number): boolean =>
        steps[i].task === steps[j].task ||
        (steps[i].locked && steps[j].locked) ||
        steps.some((_, k) => i < k && k < j && ordered(i, k) && ordered(k, j));
      const expected = steps.some((a, i) =>
        steps.some(
          (b, j) =>
            i < j &&
            (a.write || b.write) &&
            a.at < b.at + b.length &&
            b.at < a.at + a.length &&
            !ordered(i, j),
        ),
      );
      expect(races.length > 0).toBe(expected);
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
  });

  test("a free races with an access that nothing orders before it", async () => {
    const races: Race[] = [];
    const { on, thread } = setUp(program, { race: (_, race) => races.push(race) });
    const block = thread().allocate(4, POOL);
    await on(2, "Read", block);
    await on(3, "CallFree", block);
    expect(races).toMatchObject([
      {
        accesses: [
          { task: 2, write: false },
          { task: 3, write: true },
        ],
      },
    ]);
  });

  test("a race names both lines, and switching there loses the update", async () => {
    const [race] = await racesOf(["Increment", 0], ["Increment", 0]);
    expect(race).toMatchObject({
      memory: "offset 0 of the variable `Count` of 4 bytes",
      accesses: [
        { task: 1, write: true, location: { line: line("write count") } },
        { task: 2, write: false, location: { line: line("read count") } },
      ],
    });
    const switchSites = new Set(race.accesses.map(({ site }) => site));
    const { on, thread, symbol } = setUp(program, { switchPoint: async () => {} }).start(
      switchSites,
    );
    await Promise.all([on(1, "Increment", 0), on(2, "Increment", 0)]);
    expect(thread().u32(symbol("Count"))).toBe(1);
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
