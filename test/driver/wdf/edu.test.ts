import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { NtStatus } from "dmad";
import { compileDriver, edu } from "dmad/driver";
import { explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import { Harness } from "../../../server/checks/harness.js";
import { variantOf } from "../../../server/checks/plan.js";
import { parseRequest } from "../../../server/checks/requests.js";
import { root } from "../../support/cli.js";
import { useDaemon } from "../../support/daemon.js";
import { failureOf } from "../support/fixture.js";

const folder = join(root, "client", "examples", "edu-kmdf");
const { default: twoFragments, driver } = await import(join(folder, "scenario.mjs"));
const SAMPLE = { strategy: "pct", reduction: "none" } as const;

/** What `dmad check --device edu --only race` runs. */
function check(compiled, requests: string[], more = {}) {
  const flags = { cancel: true, rival: true, hasFaults: false, ...more };
  const workload = { requests: requests.map(parseRequest), ...flags };
  const race = variantOf({ check: "race", name: "requests" }, workload);
  return race.scenario(new Harness(compiled, edu, workload));
}

describe("the correct driver", () => {
  test("needs nothing that dmad lacks, and compiles without a warning", () => {
    expect([driver.missing, driver.warnings]).toEqual([[], ""]);
  });

  test("reads back what it wrote, also after a sleep", async () => {
    const data = Uint8Array.from({ length: 4096 }, (_, i) => i * 7);
    const { warnings } = await explore({ ...SAMPLE, maxSchedules: 3 }, async (k) => {
      const loaded = await driver.load(k, await edu(k));
      const file = await loaded.open(k);
      const app = async (k) => {
        expect(await file.write(k, { data })).toMatchObject({ status: NtStatus.SUCCESS });
        await loaded.sleep(k);
        await loaded.wake(k);
        expect((await file.read(k, { length: 3000 })).data).toEqual(data.subarray(0, 3000));
      };
      return { threads: { app }, check: (k) => loaded.unload(k) };
    });
    expect(warnings).toEqual({});
  });

  test("passes every ordering of two fragments, their cancel and the rival", async () => {
    const report = await explore({ reduction: "states" }, twoFragments);
    expect([report.verdict, report.warnings]).toEqual(["exhausted", {}]);
    for (const outcome of ["dequeued", "aboutToBeCalled", "alreadyCalled"])
      expect(report.cancelOutcomes[outcome]).toBeGreaterThan(0);
  });

  test("passes two requests, their cancels and a surprise removal", async () => {
    const scenario = check(driver, ["read:4096", "write:100"], { remove: true });
    expect((await explore({ ...SAMPLE, maxSchedules: 60 }, scenario)).warnings).toEqual({});
  });
});

describe("against a daemon", () => {
  const daemon = useDaemon();

  test("the correct driver reads back what it wrote", async () => {
    const k = await daemon.machine();
    const loaded = await driver.load(k, await edu(k));
    const file = await loaded.open(k);
    const data = Uint8Array.from({ length: 4096 }, (_, i) => i * 3);
    await file.write(k, { data });
    expect((await file.read(k, { length: 4096 })).data).toEqual(data);
    await loaded.unload(k);
  });
});

describe("a broken variant", () => {
  const listed = readFileSync(join(folder, "README.md"), "utf8").matchAll(/^\| `(.*)` \| `(.*)`/gm);
  const variants = [...listed].map(([, name, rule]) => [name, rule]);

  test("is in the README", () => {
    expect(readdirSync(join(folder, "broken")).sort()).toEqual(
      variants.map(([name]) => name).sort(),
    );
  });

  test.each(variants)("%s breaks %s", async (name, rule) => {
    const broken = await compileDriver({ sources: [join(folder, "broken", name)] });
    const failure = await failureOf({ reduction: "states" }, check(broken, ["read:4096"]));
    expect(failure.rule || failure.kind).toBe(rule);
  });
});
