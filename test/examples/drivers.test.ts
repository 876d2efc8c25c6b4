import { join } from "node:path";
import { embed, explore, startDaemon } from "dmad/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { commonBufferRingDriver } from "../../client/examples/common-buffer-ring.js";
import { packetDriver } from "../../client/examples/packet.js";
import { scatterGatherDriver } from "../../client/examples/scatter-gather.js";
import { systemDmaDriver } from "../../client/examples/system-dma.js";
import { PRESETS } from "../../server/machine/presets.js";
import { root, start } from "../support/cli.js";

// The drivers use table 3, which Windows 7 lacks.
const SUITABLE = [...PRESETS.keys()].filter((name) => name !== "windows7");

// Each interrupt multiplies the orderings, so the exhaustive search gets a small size.
describe.each([
  ["scatter/gather", scatterGatherDriver, 300],
  ["packet", packetDriver, 300],
  ["system DMA", systemDmaDriver, 300],
  ["common-buffer ring", commonBufferRingDriver, 2],
])("the %s driver", (_, driver, small) => {
  test.each(SUITABLE)("gets its bytes back under %s, with no finding", async (preset) => {
    const k = await embed({ preset });
    await driver(k);
    expect(await k.getStatus()).toMatchObject({ retainedFindings: [], adapters: [] });
    await k.close();
  });

  test("raises no finding in any order", async () => {
    const threads = { driver: (k) => driver(k, small) };
    const report = await explore({ preset: "strict", reduction: "dpor" }, () => ({ threads }));
    expect([report.verdict, report.warnings]).toEqual(["exhausted", {}]);
  });

  test.each(SUITABLE)(
    "raises no finding at full size in random orders under %s",
    async (preset) => {
      const options = { preset, strategy: "random", maxSchedules: 10 };
      const report = await explore(options, () => ({ threads: { driver } }));
      expect([report.schedules, report.warnings]).toEqual([10, {}]);
    },
  );
});

test("main.js runs all four against a daemon", async () => {
  const daemon = await startDaemon();
  onTestFinished(() => daemon.stop());
  const main = join(root, "dist", "client", "examples", "main.js");
  const env = { DMAD_ADDRESS: daemon.address };
  const { code, stdout } = await start(process.execPath, [main, "strict"], { env }).finished;
  expect([code, stdout.match(/the bytes came back/g)?.length]).toEqual([0, 4]);
});
