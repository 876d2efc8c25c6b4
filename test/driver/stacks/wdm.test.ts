import { readFileSync } from "node:fs";
import { compileDriver } from "dmad/driver";
import { expect, test } from "vitest";
import { compileOptionsOf } from "../../../server/cli/project-flags.js";
import { PORT, rig, type Step, settle } from "./rig.js";

const bus = await rig(["wdm-bus.c"], { files: { "firmware.bin": Buffer.from("abcdef") } });

const [START, QUERY, REMOVE, SURPRISE] = ["child 0", "child 1", "child 2", "child 17"];
const [ARRIVAL, REMOVAL, COMPLETE] = ["event 4", "event 5", "event 8"];
const unplug = ["SetPresent 0", settle];
const nap: Step = async (k, loaded) => {
  await loaded.sleep(k);
  await loaded.wake(k);
};

test.each<[string, Step[], string[]]>([
  ["an orderly removal", [], [QUERY, REMOVE]],
  ["an open", [(k, loaded) => loaded.open(k, PORT)], ["close 0", QUERY, REMOVE]],
  ["an unplugging", unplug, [SURPRISE, REMOVE]],
  ["a sleep", [nap], ["S ff", "S 4", "D 4", "S 1", "D 1", QUERY, REMOVE]],
  [
    "notifications of its interface",
    ["Listen", ...unplug, "SetPresent 1", settle],
    [ARRIVAL, SURPRISE, REMOVAL, REMOVE, START, ARRIVAL, QUERY, REMOVE],
  ],
  [
    "notifications of its device",
    ["Watch", ...unplug],
    ["event 12", SURPRISE, COMPLETE, "close 0", REMOVE],
  ],
  ["files", ["Files"], [QUERY, REMOVE]],
])("a WDM bus's child in %s", async (_, steps, rest) => {
  expect(await bus.order("", steps)).toBe([START, ...rest].join(", "));
});

test("a child with no ID is a warning", async () => {
  expect(await bus.warnings("nameless")).toContain("child-not-started");
});

test.each<[string, Step[], string, string?]>([
  ["takes no reference", [], "pnp-detected-fatal-error"],
  ["asks too early", [], "pnp-detected-fatal-error", "too early"],
  ["deletes a child that it reports", ["DeleteEarly", settle], "pnp-detected-fatal-error"],
  ["unterminated", [], "pool-overrun"],
  ["keeps the child", [], "memory-leak"],
  ["stays registered", ["Listen"], "memory-leak"],
  ["reads too much", ["Files"], "stack-overrun", "read"],
  ["leaves the file open", ["Files"], "memory-leak"],
])("a WDM bus fails: %s", async (variant, steps, rule, comment) => {
  const line = comment && { line: bus.line(0, comment) };
  expect(await bus.fails(variant, steps)).toMatchObject({ rule, ...line });
});

test.each([
  [{ acpi: { _UID: -1 } }, "acpi._UID must be an unsigned integer"],
  [{ acpi: { big: new Uint8Array(70_000) } }, "acpi.big is longer than 65535 bytes"],
  [{ files: { "x.bin": "text" } }, "The file x.bin must be a Uint8Array"],
  [{ files: { "folder\\x.bin": new Uint8Array() } }, "needs a whole path"],
])("what a test supplies is checked: %#", async (options, message) => {
  await expect(compileDriver({ sources: bus.sources, ...options } as never)).rejects.toThrow(
    message,
  );
});

test("--acpi gives typed values, and --file the bytes of a file", () => {
  const [path] = bus.sources;
  const { acpi, files } = compileOptionsOf([], {
    acpi: ["_UID=7", "name=DMA0"],
    file: [`a=${path}`],
  });
  expect(acpi).toEqual({ _UID: 7, name: "DMA0" });
  expect(Buffer.from(files.a)).toEqual(readFileSync(path));
  expect(() => compileOptionsOf([], { file: ["a=no such file"] })).toThrow("no such file");
});
