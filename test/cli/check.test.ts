import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { fixturePath, lineOf } from "../driver/support/fixture.js";
import { dmad, scratch } from "../support/cli.js";

const checkAll = (...args: string[]) => dmad(["check", fixturePath("echo.c"), ...args]);
const check = (...args: string[]) => checkAll("--only", "race", ...args);
const at = (comment: string) => `echo.c:${lineOf("echo.c", comment)}`;

test("a pass says what it covered, and what dmad lacks", async () => {
  const coverage = scratch("lcov.info");
  const requests = [
    "--request",
    "read:4",
    "--request",
    "ioctl:0x222000:1:1=STATUS_INVALID_DEVICE_REQUEST",
  ];
  const { code, stdout, stderr } = await check(...requests, "--no-cancel", "--coverage", coverage);
  expect([code, stderr]).toEqual([0, expect.stringContaining("NobodySupplies")]);
  expect(stdout).toMatch(
    /^race +every ordering +read 1: SUCCESS \(0\)\n +ioctl 2: INVALID_DEVICE_REQUEST \(0\)$/m,
  );
  expect(stdout).toMatch(/^exhausted: /m);
  expect(stdout).toMatch(/^\d+% of the driver's lines ran: \d+ of \d+\.$/m);
  expect(stdout).toMatch(/No schedule reached these functions:\n {2}NeverCalled \(echo.c:7\)\n$/);
  expect(readFileSync(coverage, "utf8")).toContain("FNDA:0,NeverCalled");
});

test("a failure is told in C terms, and replays", async () => {
  const { code, stdout } = await check("--request", "read:13");
  expect(code).toBe(1);
  expect(stdout).toMatch(/^FAILED: request-completed-twice\nDispatch at #\d+: /);
  expect(stdout).toContain(`prints: unlucky \\u001b[2J13  [${at("print")}]`);
  expect(stdout).toContain(`IoCompleteRequest in Dispatch at ${at("first")}`);
  expect(stdout).toContain(`${at("second")})\n      if (length == 13) IoCompleteRequest(`);

  const [, token = ""] = /Replay: (\S+)/.exec(stdout) ?? [];
  const again = await check("--request", "read:13", "--replay", token, "--json");
  expect(JSON.parse(again.stdout)).toMatchObject({
    missing: ["NobodySupplies"],
    failure: {
      kind: "finding",
      stacks: [{ frames: [{ function: "Dispatch", line: lineOf("echo.c", "second") }] }],
    },
  });
});

test("by default every check runs, and one that does not apply says so", async () => {
  const flags = ["--request", "read:4", "--preemption-bound", "1", "--jobs", "2"];
  const { code, stdout, stderr } = await checkAll(...flags);
  expect([code, stderr]).toEqual([0, "dmad lacks these, which fail if used: NobodySupplies.\n"]);
  for (const name of ["load", "race", "repeat", "buffers", "close", "faults"])
    expect(stdout).toMatch(new RegExp(`^${name} +(every ordering|1 preemption)`, "m"));
  for (const name of ["sleep", "restart", "remove"])
    expect(stdout).toMatch(new RegExp(`^${name} +does not apply: .* not a PnP driver$`, "m"));
});

test("a failure names its check, and so does its token", async () => {
  const flags = ["--request", "read:14", "--json"];
  const found = await checkAll(...flags, "--only", "race,buffers", "--preemption-bound", "0");
  const { failure, checks } = JSON.parse(found.stdout);
  expect([found.code, checks[1]]).toMatchObject([1, { name: "buffers", verdict: "failed" }]);
  expect(failure).toMatchObject({ rule: "request-completed-twice", check: "buffers" });
  expect(failure.replay).toMatch(/^dmad3-[\w-]+\.buffers\.output-short$/);
  const again = await checkAll(...flags, "--replay", failure.replay);
  const { message, replay } = failure;
  expect(JSON.parse(again.stdout).failure).toMatchObject({ check: "buffers", message, replay });
});

test("a data race is a warning with both lines", async () => {
  const { code, stdout } = await check("--request", "read:1", "--request", "read:1", "--no-cancel");
  expect(code).toBe(0);
  expect(stdout).toMatch(new RegExp(`^Warning data-race: .*${at("count")}.*${at("count")}.*Reads`));
  expect(stdout).toContain("      if (length > 0) Reads++;");
});

test("with no request, a fault can strike the load of a driver on a user's device", async () => {
  const module = scratch("device.mjs");
  writeFileSync(module, 'export default (k) => (console.log("made"), k.createDevice());');
  const { code, stdout, stderr } = await check(
    "--device",
    module,
    "--fault",
    "fail-allocation",
    "--json",
  );
  expect([code, stderr]).toEqual([0, expect.stringContaining("made")]);
  expect(JSON.parse(stdout)).toMatchObject({ verdict: "exhausted", schedules: 2 });
});

test.each([
  [["--request", "read"], "read:BYTES"],
  [["--request", "write:0x10000000"], "at most"],
  [["--device", "virtio-rgn"], "Did you mean virtio-rng?"],
  [["--device", "edu", "--interrupts", "msi-x"], "It has: msi, line."],
  [["--device", "nothing.mjs"], "no device module nothing.mjs"],
  [["--remove"], "has no AddDevice"],
  [["x.vcxproj"], "no such file"],
  [["--registry", "Depth"], "NAME=VALUE"],
  [["--only", "lod"], "Did you mean load? The checks are load, race, repeat, "],
  [["--skip", "race"], "No check is left to run."],
  [["--require-bound", "2", "--preemption-bound", "1"], "no run could meet it"],
  [["--replay", "dmad3-AA.sleep.nap"], '"sleep.nap", which these flags do not give'],
])("%j is a usage error", async (args, cause) => {
  const { code, stdout, stderr } = await check(...args);
  expect([code, stdout, stderr]).toEqual([2, "", expect.stringContaining(cause)]);
});

test("a compile error is clang's, with the user's path and line", async () => {
  const source = scratch("a driver.c");
  writeFileSync(source, "\nint x = UNKNOWN + KNOWN;\n");
  const { code, stderr } = await dmad(["check", source, "-D", "KNOWN=1"]);
  expect([code, stderr]).toEqual([2, expect.stringContaining(`${source}:2:9: error: `)]);
  expect(stderr).not.toContain("'KNOWN'");
});
