import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { FAMILIES, rulesOf } from "../../client/driver/wdm/index.js";

const path = fileURLToPath(new URL("../../docs/wdm.md", import.meta.url));

const functions = FAMILIES.flatMap(({ title, functions }) => {
  const names = Object.entries(functions)
    .filter(([name]) => !name.includes(".") || name.startsWith("DmaOperations."))
    .map(([name, { withoutEffect }]) => `\`${name.split(".").at(-1)}\`${withoutEffect ? "†" : ""}`);
  return names.length > 0 ? `| ${title} | ${names.join(", ")} |` : [];
});
const rules = Object.entries(rulesOf(FAMILIES))
  .sort(([a], [b]) => (a < b ? -1 : 1))
  .map(([rule, meaning]) => `| \`${rule}\` | ${meaning} |`);

// "npx vitest run test/docs/wdm.test.ts --update" rewrites the two tables.
test("docs/wdm.md lists the functions and the rules that exist", async () => {
  const tables = {
    functions: ["| Family | Functions |", "|---|---|", ...functions],
    rules: ["| Rule | What breaks it |", "|---|---|", ...rules],
  };
  let page = readFileSync(path, "utf8");
  for (const [name, rows] of Object.entries(tables)) {
    const section = new RegExp(`<!-- ${name} -->[^]*?<!-- end -->`);
    expect(page).toMatch(section);
    page = page.replace(section, () => [`<!-- ${name} -->`, ...rows, "<!-- end -->"].join("\n"));
  }
  await expect(page).toMatchFileSnapshot(path);
});

test("no two families define the same function", () => {
  const names = FAMILIES.flatMap(({ functions }) => Object.keys(functions));
  expect(names.filter((name, at) => names.indexOf(name) !== at)).toEqual([]);
});
