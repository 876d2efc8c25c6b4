// No output replaces an input, or another output.
import { existsSync, linkSync, symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { dmadCommand, main, start } from "../support/cli.js";
import { EMPTY_RACE, folderWith } from "./support.js";

const FILES = {
  "a.mjs": `import "./helper.mjs";
    import { createRequire } from "node:module";
    createRequire(import.meta.url)("./data.json");
    ${EMPTY_RACE}`,
  "helper.mjs": "export {};",
  "data.json": "{}",
  "profile.json5": "{ map_registers: 8 }",
  "token.txt": "secret",
  "agent input.txt": "data",
  "sub/earlier.txt": "earlier",
  "driver.c": '#include "table.inc"\nlong DriverEntry(void *a, void *b) { return a == b; }\n',
  "table.inc": "int table[1];\n",
};

test.for([
  ["explore a.mjs --trace a.mjs", "a source file"],
  ["explore a.mjs --junit sub/../a.mjs", "a source file"],
  ["explore a.mjs --sarif soft.txt", "a source file"],
  ["explore a.mjs --html hard.txt", "the input a.mjs"],
  ["explore a.mjs --trace hard-helper.txt", "helper.mjs"],
  ["explore a.mjs --trace data.json", "data.json"],
  ["explore a.mjs --profile profile.json5 --trace ./profile.json5", "profile.json5"],
  ["race --token-file token.txt --trace token.txt", "the input token.txt"],
  ["check driver.c --coverage driver.c", "a source file"],
  ["check driver.c --junit table.inc", "table.inc"],
  ["explore a.mjs --junit new.txt --sarif sub/../new.txt", "--junit and --sarif name the same"],
  ["explore a.mjs --trace new.txt --html dangling.txt", "--trace and --html name the same"],
  ["explore a.mjs --trace dangling.txt --html new.txt", "--trace and --html name the same"],
])("%s is refused", async ([command, cause]) => {
  const folder = folderWith(FILES);
  symlinkSync("a.mjs", folder.path("soft.txt"));
  symlinkSync("new.txt", folder.path("dangling.txt"));
  linkSync(folder.path("a.mjs"), folder.path("hard.txt"));
  linkSync(folder.path("helper.mjs"), folder.path("hard-helper.txt"));
  const { code, stdout, stderr } = await folder.run(...command.split(" "));
  expect([code, stdout, stderr]).toEqual([2, "", expect.stringContaining(cause)]);
  for (const [name, text] of Object.entries(FILES)) expect(folder.read(name)).toBe(text);
  expect(existsSync(folder.path("new.txt"))).toBe(false);
});

test("a file that an agent's command names is an input", async () => {
  const folder = folderWith(FILES);
  const agent = `${dmadCommand(["agent", "a.mjs"])} --input="agent input.txt"`;
  const { code, stderr } = await folder.run(
    "explore",
    "--agent",
    agent,
    "--trace",
    "agent input.txt",
  );
  expect([code, stderr]).toEqual([2, expect.stringContaining("would overwrite the input")]);
});

test("an earlier output is replaced", async () => {
  const folder = folderWith(FILES);
  expect((await folder.run("explore", "a.mjs", "--trace", "sub/earlier.txt")).code).toBe(0);
  expect(folder.read("sub/earlier.txt")).toMatch(/^\{"format":"dmad-trace"/);
});

test.skipIf(process.platform === "win32")(
  "standard output is an output too, and a device may take several",
  async () => {
    const cwd = folderWith(FILES).path("");
    const shell = (flags) =>
      start("sh", ["-c", `"${process.execPath}" "${main}" explore a.mjs ${flags}`], { cwd })
        .finished;
    expect((await shell("--trace out.txt > out.txt")).stderr).toContain("standard output");
    expect((await shell("--trace /dev/null --junit /dev/null > /dev/null")).code).toBe(0);
  },
);
