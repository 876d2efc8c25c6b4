// A long or large driver is no failure. large.c succeeds only if its device saw all of the work.
import { describe, expect, test } from "vitest";
import { dmad } from "../../support/cli.js";
import { pathOf } from "./cases.js";

const MIB = 2 ** 20;
const DRIVER = [pathOf("large.c"), "--device", pathOf("stream-device.mjs")];
const UNTIMED = ["--time-budget-ms", "3600000"];
const defining = (...defines: string[]) => defines.flatMap((define) => ["-D", define]);
const LONG_START = defining("START_ACCESSES=20000", "START_POLLS=5000", "BUFFERS=2000");
const LARGE_BUFFER = defining("BUFFERS=1", `BUFFER_BYTES=${4 * MIB}`);

describe("dmad check", () => {
  test.each([
    ["a start of 20,000 accesses, 5,000 polls and 2,000 buffers", LONG_START, "read", 4096],
    ["a zeroed common buffer and a read of 4 MiB", LARGE_BUFFER, "read", 4 * MIB],
    ["a zeroed common buffer and a write of 4 MiB", LARGE_BUFFER, "write", 4 * MIB],
  ])("exhausts %s", async (_, defines, kind, bytes) => {
    const flags = [...defines, "--request", `${kind}:${bytes}`, "--json"];
    const args = ["check", ...DRIVER, "--only", "race", ...UNTIMED, ...flags];
    const { code, stdout, stderr } = await dmad(args);
    expect(stderr).toBe("");
    const { failure, verdict, statuses } = JSON.parse(stdout);
    expect([failure?.message, verdict, code]).toEqual([undefined, "exhausted", 0]);
    expect(statuses).toEqual({ [kind]: ["STATUS_SUCCESS"] });
  });
});
