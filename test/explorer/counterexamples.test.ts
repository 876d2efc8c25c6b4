import { readFileSync } from "node:fs";
import { Code, Dialect } from "dmad";
import { explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import { scratch } from "../support/cli.js";
import { useDaemon } from "../support/daemon.js";
import { failureOf, lostUpdate, reportOf, threadsOf, writers } from "./programs.js";

const daemon = useDaemon();

describe("counterexamples", () => {
  test.each([
    {},
    { reduction: "dpor" },
    { strategy: "random", seed: 5 },
    { strategy: "pct", seed: 5 },
  ])("with %j it has the fewest preemptions", async (options) => {
    expect(await failureOf(options, lostUpdate(4))).toMatchObject({
      rule: "assertion-failed",
      preemptions: 1,
      minimal: true,
    });
  });

  test("the same seed samples the same schedules, and another seed others", async () => {
    const sample = async (strategy, seed, shard?) => {
      const orders = [];
      await explore({ strategy, seed, shard, maxSchedules: shard ? 10 : 20 }, async (k) => {
        const cell = await k.createCell();
        const order = [];
        const body = async (k, index) => {
          for (let call = 0; call < 4; call++) await k.readCell(cell).then(() => order.push(index));
        };
        return { threads: threadsOf(3, body), check: () => orders.push(order.join("")) };
      });
      return new Set(orders);
    };
    for (const strategy of ["random", "pct"]) {
      const whole = await sample(strategy, 1);
      expect(await sample(strategy, 1)).toEqual(whole);
      expect(await sample(strategy, 2)).not.toEqual(whole);
      const shards = [
        await sample(strategy, 1, { index: 0, count: 2 }),
        await sample(strategy, 1, { index: 1, count: 2 }),
      ];
      expect(new Set([...shards[0], ...shards[1]])).toEqual(whole);
    }
  });

  test("a token replays to the same trace, embedded or in a daemon, with the profile that it was made under", async () => {
    const files = ["found", "embedded", "daemon"].map(scratch);
    const { replay } = await failureOf(
      { traceFile: files[0], profile: { dialect: Dialect.KMDF } },
      lostUpdate(),
    );
    expect(replay.length).toBeLessThan(40);
    expect((await reportOf({ replay, traceFile: files[1] }, lostUpdate())).schedules).toBe(1);
    await reportOf({ replay, traceFile: files[2], address: daemon.address }, lostUpdate());
    const [found, ...replayed] = files.map((file) => readFileSync(file, "utf8"));
    expect(found).toContain("DIALECT_KMDF");
    expect(replayed).toEqual([found, found]);
  });

  test("a token is refused under another profile, and the trace file is left as it was", async () => {
    const traceFile = scratch("kept");
    const { replay } = await failureOf({ traceFile, preset: "kmdf" }, lostUpdate());
    const kept = readFileSync(traceFile, "utf8");
    await expect(explore({ replay, traceFile, preset: "iommu" }, lostUpdate())).rejects.toThrow(
      "another profile",
    );
    expect(readFileSync(traceFile, "utf8")).toBe(kept);
    expect((await failureOf({ replay, preset: "kmdf" }, lostUpdate())).replay).toBe(replay);
  });

  test("a token for another scenario is not taken for a pass", async () => {
    const { replay } = await failureOf({}, lostUpdate());
    expect((await failureOf({ replay }, writers(2, 2))).kind).toBe("replay-mismatch");
  });

  test("a token whose schedule now passes says replayed", async () => {
    const { replay } = await failureOf({}, lostUpdate());
    const unchecked = async (k) => ({ threads: (await lostUpdate()(k)).threads });
    expect(await explore({ replay }, unchecked)).toMatchObject({
      verdict: "replayed",
      schedules: 1,
    });
  });

  test.each([
    ["hello", "not a replay token"],
    ["dmad4-AAAA", "version 4"],
    ["dmad3-AAAA", "damaged or cut short"],
    ["dmad2-AAAA", "damaged or cut short"],
    ["dmad2-QgIFIE0AAAAA", "damaged or cut short"],
    ["dmad1-KgIAAjWUQb", "damaged or cut short"],
    ["dmad1-KgIAAg", "damaged or cut short"],
  ])("the token %s is refused", async (replay, words) => {
    await expect(explore({ replay }, lostUpdate())).rejects.toMatchObject({
      code: Code.INVALID_ARGUMENT,
      message: expect.stringContaining(words),
    });
  });
});
