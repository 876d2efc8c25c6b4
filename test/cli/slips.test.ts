// What a new user gets wrong in a scenario or on the command line, and what the command then says.
import { describe, expect, test } from "vitest";
import { dmad, dmadCommand } from "../support/cli.js";
import { EMPTY_RACE, explore, folderWith, SCENARIOS } from "./support.js";

describe("a module that does not load", () => {
  test.for([
    ["a.mjs", { "a.mjs": "\nexport default () => {\n  return 1 +;\n};" }, "a.mjs:3:13: "],
    ["a.mjs", { "a.mjs": 'import "./b.mjs";', "b.mjs": "\nlet let = );" }, "b.mjs:2:"],
    ["a.mjs", { "a.mjs": '\nimport "./none.mjs";' }, "a.mjs:2:"],
    ["a.mjs", { "a.mjs": '\nimport { x } from "./b.mjs";', "b.mjs": "" }, "a.mjs:2: "],
    ["a.mjs", { "a.mjs": "\n\nnowhere();" }, "a.mjs:3: nowhere is not defined"],
    ["a.mjs", { "a.mjs": "export default (k) => {\n  await k.createCell();\n};" }, '"async"'],
    ["a.cjs", { "a.cjs": "\nmodule.exports = (;" }, "a.cjs:2"],
    ["a.ts", { "a.ts": "type A = 1;\nconst a: A = ;" }, "a.ts:2:14: "],
    ["a.ts", { "a.ts": "type A = 1;\n\nnowhere();" }, "a.ts:3: nowhere"],
  ])("is named with its line: %s %j", async ([name, files, place]) => {
    const { code, stderr } = await folderWith(files).run("explore", name);
    expect([code, stderr]).toEqual([2, expect.stringContaining(place)]);
    expect(stderr).toMatch(/^dmad: Cannot load the scenario module .*\n$/);
  });
});

describe("a slip in a thread", () => {
  const run = (line) =>
    folderWith({
      "a.mjs": `const helper = async (k) => { for (let i = 0; i < 9; i++) await k.createCell(); };
        export default () => ({ threads: { async a(k) {
          ${line}
        } } });`,
    }).run("explore", "a.mjs");

  test.for([
    ["await k.CancelAdapterChannel({});", 'at a.mjs:3. Did you mean "cancelAdapterChannel"?'],
    ["await k.AllocateAdapterChannelEx({});", 'Did you mean "allocateAdapterChannelEx"?'],
    ["await k.KeAcquireSpinLock({});", 'Did you mean "acquireSpinLock"?'],
    ["const { cell } = k.createCell();", "at a.mjs:3, and not from its answer. Put await"],
    ["await k.readCell({ cell: k.createCell() });", "not a promise. Put await"],
    ["null.x;", "Where it happened:"],
  ])("%s has its line and its likely cause", async ([line, cause]) => {
    const { code, stdout } = await run(line);
    expect([code, stdout]).toEqual([1, expect.stringContaining(cause)]);
    expect(stdout).toMatch(/^FAILED: exception\n.*\(a\.mjs:3\)/s);
  });

  test("a function that nobody awaits is named, with no stack", async () => {
    const { code, stdout, stderr } = await run("helper(k);");
    expect([code, stdout]).toEqual([2, ""]);
    expect(stderr).toMatch(/^dmad: An await is probably missing: .*CreateCell at a\.mjs:1 .*\n$/);
  });
});

test("a scenario in TypeScript runs, and its schedule has the lines as they were written", async () => {
  const scenario = `import type { Scenario } from "dmad";
    import { Amount } from "./amount.js";
    import { name } from "./name";
    interface Unused {
      field: number;
    }
    export default (async (k) => {
      const { cell } = await k.createCell();
      return { threads: { [name]: (k) => k.writeCell({ cell, value: Amount.Seven }) }, check: () => false };
    }) satisfies Scenario;`;
  const folder = folderWith({
    // As PowerShell saves it.
    "a b.ts": Buffer.from(`\ufeff${scenario.replaceAll("\n", "\r\n")}`, "utf16le"),
    "amount.ts": "export enum Amount { Seven = 7 }",
    "name.ts": 'export const name: string = "writer";',
  });
  const agent = dmadCommand(["agent", "a b.ts"]);
  for (const args of [["a b.ts"], ["--agent", agent, "--agent-timeout-ms", "0"]]) {
    const { code, stdout } = await folder.run("explore", ...args);
    expect([code, stdout]).toEqual([1, expect.stringMatching(/writer.*WriteCell.*7.*a b\.ts:9/s)]);
  }
});

test("a JavaScript module loads as Windows tools save it, or is named as UTF-16", async () => {
  const utf16 = Buffer.from(`\ufeff${EMPTY_RACE}`, "utf16le");
  const folder = folderWith({
    "wide.mjs": utf16,
    "UPPER.MJS": EMPTY_RACE,
    "importer.mjs": 'export { default } from "./wide.mjs";',
  });
  for (const file of ["wide.mjs", "UPPER.MJS"])
    expect((await folder.run("explore", file)).stdout).toMatch(/^exhausted/);
  expect((await folder.run("explore", "importer.mjs")).stderr).toContain(
    "wide.mjs:1: it is UTF-16. Save it as UTF-8.",
  );
});

test("a module outside any project imports dmad, and all of its compile errors are shown", async () => {
  const folder = folderWith({
    "a.c": "int f(void) { return first; }\nint g(void) { return second; }",
    "a.mjs":
      'import { compileDriver } from "dmad/driver";\nawait compileDriver({ sources: ["a.c"] });',
  });
  const { code, stderr } = await folder.run("explore", "a.mjs");
  expect([code, stderr]).toEqual([
    2,
    expect.stringMatching(/a\.c:1:.*'first'.*a\.c:2:.*'second'/s),
  ]);
});

test("--agent= keeps the quotes of a command", async () => {
  const folder = folderWith({ "a b.mjs": EMPTY_RACE });
  const agent = `--agent=${dmadCommand(["agent", "a b.mjs"])}`;
  const { code, stderr } = await folder.run("explore", agent, "--agent-timeout-ms=0", "--jobs=2");
  expect([code, stderr]).toEqual([0, expect.stringContaining("--jobs has no effect with --agent")]);
});

test("help takes a command", async () => {
  const { code, stdout } = await dmad(["help", "explore"]);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^dmad explore .*--junit/s)]);
});

describe("a flag that changes nothing", () => {
  const noted = (stderr) => stderr.match(/--\S+(?= has no effect)/g) ?? [];
  const SEARCH = ["--seed", "2", "--pctDepth=2", "--max-faults", "2", "--max-schedules", "1"];

  test("is noted, and the command goes on", async () => {
    const { code, stderr } = await explore("default", [...SEARCH, "--tls"]);
    expect([code, ...noted(stderr)]).toEqual([0, "--tls", "--seed", "--pct-depth", "--max-faults"]);
  });

  test("is not noted where it counts, or where it is a variable", async () => {
    const flags = [...SEARCH, "--strategy", "pct", "--fault", "dma-error"];
    expect(await explore("default", flags, { DMAD_TLS: "1" })).toMatchObject({
      code: 0,
      stderr: "",
    });
  });

  test("is any search flag beside --replay", async () => {
    const args = ["explore", SCENARIOS, "--export", "lostUpdate"];
    const [, token] = /Replay: (\S+)/.exec((await dmad(args)).stdout);
    const { code, stderr } = await dmad([
      ...args,
      "--replay",
      token,
      "--jobs",
      "2",
      "--keep-going",
    ]);
    expect([code, ...noted(stderr)]).toEqual([1, "--jobs", "--keep-going"]);
  });
});
