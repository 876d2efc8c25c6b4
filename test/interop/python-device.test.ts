import { connect } from "dmad";
import { startDaemon } from "dmad/testing";
import { expect, onTestFinished, test } from "vitest";
import { dmad, dmadCommand } from "../support/cli.js";
import { load } from "./python/checksum-driver.mjs";
import { example, fixture, python } from "./python-programs.js";

test("a TypeScript driver uses a Python model, and hears when that has gone", async () => {
  const daemon = await startDaemon();
  onTestFinished(() => daemon.stop());
  const k = await connect({ address: daemon.address, profile: {} });
  onTestFinished(() => k.close());
  const env = { DMAD_ADDRESS: daemon.address, DMAD_MACHINE: k.machine };
  const { finished } = python.start([example("checksum_device.py")], env);

  expect(await (await load(k))(k, { waits: true })).toBe(307n);
  expect((await k.getStatus()).totalFindings).toBe(0n);

  const { handle: device } = await k.awaitHandle({ name: "checksum" });
  await k.publishHandle({ name: "checksum done", handle: device });
  expect(await finished).toMatchObject({ code: 0, stderr: "" });
  await expect(k.readRegister({ device })).rejects.toThrow("its agent, checksum, has left");
});

test.each([
  ["correct", 0, { verdict: "exhausted" }],
  ["hasty", 1, { failure: { message: expect.stringContaining("The sum is 0.") } }],
])("the explorer orders a Python model against the %s driver", async (name, code, report) => {
  const result = await dmad([
    "explore",
    "--json",
    "--reduction=dpor",
    "--agent",
    python.command([example("checksum_device.py"), "--explore"]),
    "--agent",
    dmadCommand(["agent", fixture("checksum-driver.mjs"), "--export", name]),
  ]);
  expect(result.code, result.stderr).toBe(code);
  expect(JSON.parse(result.stdout)).toMatchObject(report);
});
