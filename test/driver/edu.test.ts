import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { NtStatus } from "dmad";
import { compileDriver, edu } from "dmad/driver";
import { explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import { dmad, root, start } from "../support/cli.js";
import { useDaemon } from "../support/daemon.js";

const folder = join("client", "examples", "edu");
const project = join(folder, "edu.vcxproj");
const agents = join(root, "test", "driver", "edu-agents.mjs");
const driver = await compileDriver({ project: join(root, project) });
/** A limit on schedules takes the place of the limit on time. */
const UNTIMED = "--max-schedules 100000";
const SLOW = { timeout: 180_000 };

async function check(path: string, flags: string) {
  const { code, stdout, stderr } = await dmad([
    "check",
    path,
    "--device",
    "edu",
    "--json",
    "--only",
    "race",
    ...flags.split(" "),
  ]);
  expect(stderr).toBe("");
  return { code, ...JSON.parse(stdout) };
}

async function roundTrip(k, device) {
  const loaded = await driver.load(k, { device });
  const file = await loaded.open(k);
  const data = Uint8Array.from({ length: 4096 }, (_, i) => i * 7);
  expect(await file.write(k, { data })).toMatchObject({
    status: NtStatus.SUCCESS,
    information: 4096,
  });
  expect((await file.read(k, { length: 3000 })).data).toEqual(data.subarray(0, 3000));
  await loaded.unload(k);
}

describe("the correct driver", () => {
  test("needs nothing that dmad lacks, and compiles without a warning", () => {
    expect([driver.missing, driver.warnings]).toEqual([[], ""]);
  });

  test.each([{}, { iommu: true }, { nonCoherentCache: true }])(
    "reads back what it wrote under %j",
    async (profile) => {
      const { warnings } = await explore(
        { profile, strategy: "random", maxSchedules: 3 },
        async (k) => {
          const { device } = await edu(k);
          return { threads: { app: (k) => roundTrip(k, device) } };
        },
      );
      expect(warnings).toEqual({});
    },
  );

  test("passes every ordering of a read, its cancel and the rival", SLOW, async () => {
    const report = await check(project, `--request read:4096 ${UNTIMED}`);
    expect(report).toMatchObject({ code: 0, verdict: "exhausted" });
    expect(report.warnings).toEqual({});
    for (const outcome of ["preempted", "dequeued", "aboutToBeCalled", "alreadyCalled"])
      expect(report.cancelOutcomes[outcome]).toBeGreaterThan(0);
  });

  test.each([
    "--request read:4096 --request write:100 --profile kmdf",
    "--request read:4096 --request write:100 --remove --fault fail_allocation",
  ])("passes %s", SLOW, async (flags) => {
    const report = await check(project, `${flags} --strategy pct --max-schedules 60`);
    expect(report).toMatchObject({ code: 0, schedules: 60 });
    expect(report.warnings).toEqual({});
    expect(report.cancelOutcomes.dequeued).toBeGreaterThan(0);
  });
});

describe("a broken variant", () => {
  const VARIANTS = [
    [
      "cancel-ignores-false.c",
      "--request read:4096",
      { rule: expect.stringMatching(/^(request-completed-while-mapped|context-ended-in-use)$/) },
    ],
    ["cancel-ignores-true.c", "--request read:4096", { kind: "never-completed" }],
    [
      "dpc-frees-under-lock.c",
      "--request read:64 --request read:64 --no-cancel",
      { rule: "lock-acquired-twice" },
    ],
    [
      "dpc-skips-flush.c",
      "--request read:64 --remove --no-cancel --no-rival",
      { rule: "registers-freed-while-mapped" },
    ],
    [
      "start-initialises-late.c",
      "--request read:64 --no-rival",
      { rule: "context-not-initialised" },
    ],
    [
      "start-trusts-cancel.c",
      "--request read:64 --no-rival --profile kmdf",
      { kind: "never-completed" },
    ],
  ] as const;

  test("is in this list", () => {
    expect(readdirSync(join(root, folder, "broken")).sort()).toEqual(
      VARIANTS.map(([name]) => name),
    );
  });

  test.each(VARIANTS)("%s fails %s", SLOW, async (name, flags, failure) => {
    expect(await check(join(folder, "broken", name), `${flags} ${UNTIMED}`)).toMatchObject({
      code: 1,
      failure,
    });
  });

  test("is what `npm run check` checks", () => {
    const { scripts } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
    const [name, flags] = VARIANTS[0];
    expect(scripts.check).toContain(
      `check client/examples/edu/broken/${name} --device edu ${flags}`,
    );
  });
});

describe("against a daemon", () => {
  const daemon = useDaemon();

  test("bytes go through a device in another process", SLOW, async () => {
    const k = await daemon.machine();
    start(process.execPath, [agents, "serve", daemon.address, k.machine]);
    await roundTrip(k, (await k.awaitHandle({ name: "edu" })).handle);
  });

  test(
    "the driver, its canceller and its device are explored as three processes",
    SLOW,
    async () => {
      const flags = ["device", "read", "cancel"].flatMap((role) => [
        "--agent",
        `"${process.execPath}" "${agents}" ${role}`,
      ]);
      const search = [
        "--strategy",
        "pct",
        "--max-schedules",
        "30",
        "--agent-timeout-ms",
        "0",
        "--json",
      ];
      const { code, stdout, stderr } = await dmad([
        "explore",
        "--address",
        daemon.address,
        ...search,
        ...flags,
      ]);
      expect([code, stderr]).toEqual([0, ""]);
      const { aboutToBeCalled, alreadyCalled } = JSON.parse(stdout).cancelOutcomes;
      expect(aboutToBeCalled + alreadyCalled).toBeGreaterThan(0);
    },
  );
});
