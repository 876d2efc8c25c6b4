import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { RUNTIME_RULES } from "../../client/driver/runtime/errors.js";
import { KMDF } from "../../client/driver/wdf/index.js";
import { FAMILIES, rulesOf } from "../../client/driver/wdm/index.js";
import { RULES } from "../../server/verifier/rules.js";

const read = (name: string) => readFileSync(new URL(`../../docs/${name}`, import.meta.url), "utf8");
const page = read("ddi-rules.md");

test("every rule of ours that the page names exists", () => {
  // A schedule that gets stuck has a kind, and no rule.
  const kinds = ["deadlock", "never-completed"];
  const known = [
    ...Object.keys({ ...RULES, ...rulesOf([...FAMILIES, ...KMDF]) }),
    ...RUNTIME_RULES,
    ...kinds,
  ];
  const named = [...page.matchAll(/`([a-z-]+)`/g)].map(([, rule]) => rule);
  expect(named.length).toBeGreaterThan(100);
  expect(named.filter((rule) => !known.includes(rule))).toEqual([]);
});

test.each([
  ["WDM", 168],
  ["KMDF", 122],
])("each of Microsoft's rules for %s has one row, and the summary counts them", (model, total) => {
  const section = page.split(/^## /m).find((text) => text.startsWith(model)) ?? "";
  const groups = section
    .split(/^### /m)
    .slice(1)
    .map((table) =>
      [...table.matchAll(/^\| ([\w, ]+) \|/gm)].flatMap(([, names]) => names.split(", ")),
    );
  expect(groups.flat()).toHaveLength(total);
  expect(new Set(groups.flat()).size).toBe(total);
  expect(page).toContain(`| ${model} | ${groups.map(({ length }) => length).join(" | ")} |`);
});
