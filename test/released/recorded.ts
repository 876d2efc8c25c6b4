import { readFileSync } from "node:fs";

/** The records of a file in this folder, one on each line. */
export function recorded(name: string) {
  return readFileSync(new URL(name, import.meta.url), "utf8")
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
}
