// Reading the manual's code blocks, and comparing its excerpts with real output.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { root } from "../support/cli.js";

/** A reader's terminal, with a budget that a busy machine cannot use up. */
export const ENVIRONMENT = {
  COLUMNS: "80",
  NO_COLOR: "1",
  DMAD_CACHE: join(root, "node_modules", ".cache", "dmad"),
  DMAD_TIME_BUDGET_MS: "600000",
};

export const read = (page: string): string => readFileSync(join(root, page), "utf8");

/** Each fenced block. `file` is the last file name in the prose before it. */
export function blocksOf(page: string): { language: string; text: string; file: string }[] {
  return [...read(page).matchAll(/(.*?)```(\w*)\n(.*?)```/gsy)].map(
    ([, prose = "", language = "", text = ""]) => ({
      language,
      text,
      file: prose.match(/(?<=`)[\w./-]+\.\w+(?=`)/g)?.at(-1) ?? "",
    }),
  );
}

/** Counts, event numbers and tokens move with details of the search. Line numbers must be right. */
const steady = (text: string): string =>
  text
    .replace(/dmad3-\S+/g, "TOKEN")
    .replace(/^ *(#\d+)? +\|/gm, "|")
    .replace(/#\d+/g, "#N")
    .replace(/^(exhausted|Cancel outcomes):.*/gm, (line) => line.replace(/\d+(,\d+)*/g, "N"));

/** The output must have each part of the excerpt, in order. Lines of "..." divide the parts. */
export function expectExcerpt(output: string, excerpt: string): void {
  let rest = steady(output);
  for (const part of steady(excerpt).split(/^\.\.\.\n/m)) {
    expect(rest).toContain(part);
    rest = rest.slice(rest.indexOf(part) + part.length);
  }
}
