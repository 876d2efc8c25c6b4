import { expect, test } from "vitest";
import { registryValues } from "../../../client/driver/wdm/library/registry.js";
import { fixture } from "../support/fixture.js";

const c = await fixture("library.c");

test("DbgPrint and WPP print Windows' formats", async () => {
  let lines: string[] = [];
  await c.passes(async (t) => {
    await t.call(t.instance.symbol("Print") ?? 0);
    lines = t.output.map(({ text }) => text);
  });
  expect(lines).toEqual([
    "Name ab wide too cu (null) c%",
    "-1 4294967295 -32768 ffffffffffffffff -2 7 0000000000000010",
    "[    1|2    |-0003|+004|0xff|010|AB  |]",
    "x: 1 -5 text 1.50 0.25",
    "Print 0xC0000120(STATUS_CANCELLED) true 9",
  ]);
});

test.each(["Format", "Scan", "Strings", "Mathematics", "Processors"])(
  "%s gives what Windows documents",
  async (name) => {
    expect(await c.passes(name)).toMatchObject({ verdict: "exhausted" });
  },
);

test.each([0, 7])("the registry has only what is written or supplied (%i)", async (Name) => {
  const { load } = registryValues(Name ? { Name } : {});
  const report = await c.passes({ setup: load, threads: [["Registry", Name]] });
  expect(report.verdict).toBe("exhausted");
});

test.each([
  ["Assertion", "assertion-failed", "`!broken` failed (Why)"],
  ["BugCheck", "bug-check", "0x121 (DRIVER_VIOLATION): 0x1, 0x2, 0x3, 0x4"],
  ["Paged", "pageable-code-at-high-irql", "Paged has PAGED_CODE()"],
  ["UnicodeAtDispatch", "kernel-call-at-high-irql", "converts %wZ"],
  ["MissingText", "bad-format", "does not pass"],
  ["Overrun", "stack-overrun", "text"],
  ["Raised", "unhandled-exception", "0xC0000120"],
  ["RecorderLog", "double-free", "recorder log"],
  ["WmiEvent", "double-free", "pool block"],
  ["WmiBlock", "invalid-parameter", "IoWMIOpenBlock"],
  ["BugCheckCallback", "object-freed-in-use", "bug check callback"],
  ["RandomBytes", "kernel-call-at-high-irql", "BCRYPT_PROV_DISPATCH"],
])("%s breaks %s, and its twin passes", async (name, rule, message) => {
  await c.passes([name, 0]);
  expect(await c.fails([name, 1])).toMatchObject({
    rule,
    line: c.lineOf(name),
    message: expect.stringContaining(message),
  });
});
