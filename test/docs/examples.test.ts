import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { dmad, root, scratch, start } from "../support/cli.js";

const read = (page) => readFileSync(join(root, page), "utf8");
const firstBlock = (page, language) =>
  new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "s").exec(read(page))[1];

/** Runs code as a user would, in a folder where the package is installed. */
function run(code) {
  const file = scratch("cancel.mjs");
  const modules = join(dirname(file), "node_modules");
  mkdirSync(modules);
  symlinkSync(root, join(modules, "dmad"), "junction");
  writeFileSync(file, code);
  return start(process.execPath, [file]).finished;
}

test("the README's example prints what it says", async () => {
  const code = firstBlock("README.md", "js");
  expect(await run(code)).toMatchObject({
    code: 0,
    stdout: `${/\/\/ (exhausted \d+)/.exec(code)[1]}\n`,
  });
});

test("with the bug put in, it prints the README's schedule", async () => {
  const { code, stderr } = await run(firstBlock("README.md", "js").replace("if (cancelled) ", ""));
  expect(stderr).toContain(firstBlock("README.md", "text"));
  expect(code).toBe(1);
});

test("the manual scheduler's example runs", async () => {
  expect(await run(firstBlock("docs/client.md", "js"))).toMatchObject({ code: 0, stderr: "" });
});

test("the explorer's example module loses an update", async () => {
  const file = scratch("count.mjs");
  writeFileSync(file, firstBlock("docs/explorer.md", "js"));
  const { code, stdout } = await dmad(["explore", file, "--json"]);
  expect([code, JSON.parse(stdout).failure.preemptions]).toEqual([1, 1]);
});

test("every link in the docs leads to a file and a heading", () => {
  const pages = [
    "README.md",
    ...readdirSync(join(root, "docs"))
      .filter((name) => name.endsWith(".md"))
      .map((name) => `docs/${name}`),
  ];
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(join(root, target)) || (anchor && !anchorsOf(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});
