// Follows docs/tutorial.md from top to bottom. Links to this checkout stand for its npm installs,
// which .ci/package tests.
import { cpSync, mkdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { main, root, scratch, start } from "../support/cli.js";
import { blocksOf, ENVIRONMENT, expectExcerpt } from "./pages.js";

const vitest = join(root, "node_modules", "vitest");
const PROGRAMS = { dmad: main, vitest: join(vitest, "vitest.mjs") };

function applyDiff(path, diff) {
  const side = (mark) =>
    diff
      .split("\n")
      .filter((line) => line.startsWith(mark))
      .map((line) => line.slice(1))
      .join("\n");
  const source = readFileSync(path, "utf8");
  expect(source).toContain(side("-"));
  writeFileSync(path, source.replace(side("-"), side("+")));
}

test("the tutorial's commands do what it says", { timeout: 600_000 }, async () => {
  const cwd = scratch("tutorial");
  mkdirSync(join(cwd, "node_modules"), { recursive: true });
  symlinkSync(root, join(cwd, "node_modules", "dmad"), "junction");
  symlinkSync(vitest, join(cwd, "node_modules", "vitest"), "junction");
  const codes = [];
  let output = "";

  async function run(line) {
    // A reader gives the token that the last command printed.
    const token = /Replay: (\S+)/.exec(output)?.[1];
    const [command, first, ...args] = line.replace(/dmad3-\S+/, token).split(" ");
    if (command === "npm") return;
    if (command === "cp")
      return cpSync(join(cwd, args[0]), join(cwd, args[1]), { recursive: true });
    expect(command).toBe("npx");
    const program = start(process.execPath, [PROGRAMS[first], ...args], { cwd, env: ENVIRONMENT });
    const { code, stdout, stderr } = await program.finished;
    expect(stderr, line).toBe("");
    codes.push(code);
    output = stdout;
  }

  for (const { language, text, file } of blocksOf("docs/tutorial.md")) {
    if (language === "js") writeFileSync(join(cwd, file), text);
    else if (language === "diff") applyDiff(join(cwd, file), text);
    else if (language === "text") expectExcerpt(output, text);
    else for (const line of text.trim().split("\n")) await run(line);
  }

  // The check and its replay fail. The fix, the model, the run for CI and the test pass.
  expect(codes).toEqual([1, 1, 0, 0, 0, 0]);
  for (const name of ["failure.html", "dmad.xml", "dmad.sarif", "dmad.html"])
    expect(statSync(join(cwd, name)).size).toBeGreaterThan(0);
});
