import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { dmad, root, scratch, startDmad } from "../support/cli.js";

export const SCENARIOS = "test/cli/scenarios.mjs";

export const startExplore = (name, args = [], env = {}) =>
  startDmad(["explore", SCENARIOS, "--export", name, ...args], { env });

export const explore = (name, args?, env?) => startExplore(name, args, env).finished;

export const reportOf = async (name, args = [], env?) =>
  JSON.parse((await explore(name, [...args, "--json"], env)).stdout);

export const lineWith = (comment) =>
  readFileSync(join(root, SCENARIOS), "utf8")
    .split("\n")
    .findIndex((line) => line.endsWith(`// ${comment}`)) + 1;

/** A folder with these files, and the command run in it. */
export function folderWith(files) {
  const cwd = dirname(scratch("x"));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  }
  return {
    path: (name) => join(cwd, name),
    read: (name) => readFileSync(join(cwd, name), "utf8"),
    run: (...args) => dmad(args, { cwd }),
  };
}

export const EMPTY_RACE = "export default () => ({ threads: { a: (k) => k.createCell() } });\n";
