import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { fixturePath, lineOf } from "../driver/support/fixture.js";
import { dmad, scratch } from "../support/cli.js";

const check = (...args: string[]) => dmad(["check", fixturePath("echo.c"), ...args]);
const at = (comment: string) => `echo.c:${lineOf("echo.c", comment)}`;

test("a pass says what it covered, and what dmad lacks", async () => {
  const coverage = scratch("lcov.info");
  const requests = ["--request", "read:4", "--request", "ioctl:0x222000:1:1"];
  const { code, stdout, stderr } = await check(...requests, "--no-cancel", "--coverage", coverage);
  expect([code, stderr]).toEqual([0, expect.stringContaining("NobodySupplies")]);
  expect(stdout).toMatch(/^exhausted: /);
  expect(stdout).toContain("read 1 ended with STATUS_SUCCESS.");
  expect(stdout).toContain("ioctl 2 ended with STATUS_INVALID_DEVICE_REQUEST.");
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
