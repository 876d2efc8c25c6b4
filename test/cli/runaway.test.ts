// A scenario that never lets go of its process.
import { describe, expect, test } from "vitest";
import { serveApart } from "../support/serve.js";
import { lineWith, reportOf, SCENARIOS, startExplore } from "./support.js";

const TIMEOUT = ["--agent-timeout-ms", "1000"];

test("a thread that spins is agent-silent, with its name, its line and the schedule", async () => {
  const { failure } = await reportOf("spins", TIMEOUT);
  expect(failure).toMatchObject({ kind: "agent-silent", replay: expect.stringMatching(/^dmad/) });
  expect(failure.message).toMatch(/^waiter made no call and did not end for 1000 ms/);
  expect(failure.message).toContain(`scenarios.mjs:${lineWith("spin")}.`);
  expect(failure.stacks[0].frames[0].file.replaceAll("\\", "/")).toContain(SCENARIOS);
  expect(failure.schedule).toContain("ReadCell");
});

test.for([["spinsOnPromises"], ["spinsInATimer"], ["blocks"], ["spins", "--jobs", "2"]])(
  "so is one that %s",
  async ([name, ...flags]) => {
    expect((await reportOf(name, [...TIMEOUT, ...flags])).failure.kind).toBe("agent-silent");
  },
);

test("so is one that spins against a daemon", async () => {
  const { address } = await serveApart([]);
  const { failure } = await reportOf("spins", [...TIMEOUT, "--address", address]);
  expect(failure.kind).toBe("agent-silent");
});

// A job shares the command's standard error, so `finished` waits for both to end.
describe.skipIf(process.platform === "win32")("with no timeout", () => {
  test.for([
    ["SIGINT", "spins", { code: 130 }],
    ["SIGTERM", "blocks", { code: 130 }],
    ["SIGKILL", "spins", { signal: "SIGKILL" }],
  ])("%s ends a command whose thread %s, and its jobs", async ([signal, name, end]) => {
    const { child, printed, finished } = startExplore(name, ["--agent-timeout-ms", "0"]);
    await printed(/pid \d+/, "stderr");
    child.kill(signal);
    expect(await finished).toMatchObject({ ...end, stdout: "" });
  });
});
