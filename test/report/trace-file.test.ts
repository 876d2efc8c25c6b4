import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { chunkLines, failureLine, headerLine } from "../../server/report/trace-file.js";
import { readTraceFile } from "../../server/report/trace-window.js";
import { dmad, scratch } from "../support/cli.js";
import { records, saved, VERSION_1, version1Text } from "./traces.js";

const lines = version1Text.trimEnd().split("\n");
const crlf = version1Text.replaceAll("\n", "\r\n");
const utf16 = (text) => Buffer.from(text, "utf16le");

describe("a trace of version 1", () => {
  test("opens whole: no field of it is dropped", async () => {
    const { machine, profile, events, failures, warnings } = await readTraceFile(VERSION_1);
    const rewritten =
      headerLine(machine, profile) + chunkLines({ events }) + failures.map(failureLine).join("");
    expect(warnings).toEqual([]);
    expect(records(rewritten).slice(1)).toMatchObject(records(version1Text).slice(1));
    expect(records(rewritten)[0].profile).toMatchObject(records(version1Text)[0].profile);
  });

  test("prints as a column per thread, with the failure last", async () => {
    const { code, stdout, stderr } = await dmad(["report", VERSION_1]);
    expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
    const rows = stdout.split("\n");
    const titles = rows.find((row) => row.includes("| set-up"));
    const cancel = rows.find((row) => row.startsWith("#16 "));
    expect(cancel.indexOf("CancelAdapterChannel")).toBe(titles.indexOf("cancel"));
    expect(stdout).toMatch(/FAILED: access-after-unmap\n.+\nReplay: dmad1-\S+\n$/);
  });
});

test.each([
  ["UTF-16 and CRLF, as Windows PowerShell redirects", utf16(`\ufeff${crlf}`)],

  ["big-endian UTF-16", utf16(`\ufeff${crlf}`).swap16()],
  ["UTF-8 with a mark", `\ufeff${version1Text}`],
  ["CRLF", crlf],
  ["blank lines and no last newline", lines.join("\n\n")],
])("%s opens as the clean file does", async (_, content) => {
  expect(await readTraceFile(saved(content))).toEqual(await readTraceFile(VERSION_1));
});

test("UTF-16 without a mark is named as that", async () => {
  await expect(readTraceFile(saved(utf16(crlf)))).rejects.toThrow(
    "UTF-16 without a byte-order mark",
  );
});

test("a file in a code page says which line lost characters", async () => {
  const edited = (name) =>
    saved(
      Buffer.from(lines.with(1, lines[1].replace(/"agent":"/, `$&${name}`)).join("\n"), "latin1"),
    );
  expect((await readTraceFile(edited("Größe"))).warnings).toEqual([
    expect.stringMatching(/first on line 2.*Save the file as UTF-8/),
  ]);
  // In Shift JIS, the second byte of this character is a backslash.
  await expect(readTraceFile(edited("\x95\x5cx"))).rejects.toThrow(/line 2.*code page/);
});

describe("a file that was cut off", () => {
  test("opens up to the cut, wherever that is", async () => {
    const { events } = await readTraceFile(VERSION_1);
    const bytes = utf16(`\ufeff${version1Text}`);
    // An odd step also cuts characters in half.
    for (let cut = 2 * lines[0].length + 7; cut < bytes.length; cut += 211) {
      const kept = new TextDecoder("utf-16le")
        .decode(bytes.subarray(0, cut - (cut % 2)))
        .split("\n");
      const whole = kept.filter((line) => lines.includes(line));
      const trace = await readTraceFile(saved(bytes.subarray(0, cut)));
      expect(trace.events).toEqual(events.slice(0, whole.length - 1));
      expect(trace.warnings).toHaveLength(kept.filter(Boolean).length - whole.length);
    }
  });

  test("is reported with a warning that names the file and the line", async () => {
    const file = saved(`${lines.slice(0, 11).join("\n")}\n${lines[11].slice(0, 40)}`);
    const { code, stdout, stderr } = await dmad(["report", file]);
    expect(code).toBe(0);
    expect(stdout).toContain("10 events");
    expect(stderr).toContain(`Warning: ${file}: The file is cut off: line 12`);
  });
});

test("events that were taken out of a file count as missed", async () => {
  const { warnings } = await readTraceFile(saved(lines.toSpliced(5, 3).join("\n")));
  expect(warnings).toEqual(["Missed 3 events before #8."]);
});

test.each([
  ["an empty file", "", "is not a dmad trace: it is empty"],
  ["other JSON", '{"name": "dmad"}\n', "is not a dmad trace"],
  ["the text of dmad trace", "#1      driver    Attached\n", "is not a dmad trace"],
  ["binary data", Buffer.from([0x89, 0x50, 0x4e, 0x47, 0, 1, 0xff]), "is not a dmad trace"],
  [
    "a later version",
    version1Text.replace('"version":1', '"version":2'),
    "is a trace of version 2, and this dmad reads version 1",
  ],
  [
    "no version",
    version1Text.replace('"version":1,', ""),
    "is damaged: its header has no valid version",
  ],
  ["half a header", lines[0].slice(0, 60), "is cut off or damaged in its first line"],
  ["a broken line in the middle", lines.with(3, "{").join("\n"), "is damaged: line 4"],
  [
    "events out of order",
    lines.with(3, lines[1]).join("\n"),
    "is damaged: line 4: event #1 comes after #2",
  ],
  ["two traces in one file", version1Text.repeat(2), "is damaged: line 27 starts a second trace"],
])("%s is refused by name, and no page is written", async (_, content, reason) => {
  const [file, page] = [saved(content), scratch("page.html")];
  const { code, stdout, stderr } = await dmad(["report", file, "--html", page]);
  expect({ code, stdout }).toEqual({ code: 2, stdout: "" });
  expect(stderr).toContain(`dmad: ${file} ${reason}`);
  expect(existsSync(page)).toBe(false);
});

test("a missing file and a missing folder are named", async () => {
  const missing = scratch("missing");
  expect((await dmad(["report", missing])).stderr).toContain(`${missing}: there is no such file`);
  const page = join(missing, "page.html");
  const { code, stderr } = await dmad(["report", VERSION_1, "--html", page]);
  expect(code).toBe(2);
  expect(stderr).toContain(`Cannot write ${page}: its folder does not exist`);
});

test("--html does not overwrite the trace", async () => {
  const file = saved(version1Text);
  const { code } = await dmad(["report", file, "--html", "trace.jsonl"], { cwd: dirname(file) });
  expect(code).toBe(2);
  expect(readFileSync(file, "utf8")).toBe(version1Text);
});
