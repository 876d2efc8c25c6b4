import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { dmad, root, scratch, start } from "../support/cli.js";
import { blocksOf, ENVIRONMENT, expectExcerpt, read } from "./pages.js";

const PAGES = readdirSync(join(root, "docs"))
  .filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name}`);
const firstBlock = (page, language) => blocksOf(page).find((b) => b.language === language).text;

/** Runs code as a user would, in a folder where the package is installed. */
function run(code) {
  const file = scratch("cancel.mjs");
  const modules = join(dirname(file), "node_modules");
  mkdirSync(modules);
  symlinkSync(root, join(modules, "dmad"), "junction");
  writeFileSync(file, code);
  return start(process.execPath, [file]).finished;
}

const [checked, passed, broken] = blocksOf("README.md").filter((b) => b.language === "text");

test("npm run check prints the README's failure", async () => {
  const [, flags] = JSON.parse(read("package.json")).scripts.check.split("main.js ");
  const { code, stdout } = await dmad(flags.split(" "), { env: ENVIRONMENT });
  expectExcerpt(stdout, checked.text);
  expect(code).toBe(1);
});

test("the README's example prints what it says", async () => {
  expect(await run(firstBlock("README.md", "js"))).toMatchObject({ code: 0, stdout: passed.text });
});

test("with the bug put in, it prints the README's schedule", async () => {
  const { code, stderr } = await run(firstBlock("README.md", "js").replace("if (cancelled) ", ""));
  expectExcerpt(stderr, broken.text);
  expect(code).toBe(1);
});

test("the README's table has every page", () => {
  const readme = read("README.md");
  expect(PAGES.filter((page) => !readme.includes(`](${page}) |`))).toEqual([]);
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
  const examples = ["python", "edu", "edu-kmdf"].map((name) => `client/examples/${name}`);
  const folders = [".", "client/python", ...examples];
  const pages = [...PAGES, ...folders.map((folder) => `${folder}/README.md`)];
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const dead = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(join(root, target)) || (anchor && !anchorsOf(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(dead).toEqual([]);
});
