// The lint that no write to a state may pass unannounced, on a small project of its own.
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { root, scratch, start } from "../support/cli.js";

/** A line that ends in a comment is a write that must be announced. */
const KERNEL = `
export class Lock {
  count = 0;
  readonly waiters: Lock[] = [];
  readonly seen = new Set<number>();
  readonly bytes = new Uint8Array(4);
  constructor(other?: Lock) {
    this.count = 1;
    if (other) other.count = 1; //
  }
  use(other: Lock, cell: { value?: number }): number[] {
    this.count++; //
    [other.count] = [2]; //
    const { waiters } = other;
    waiters.push(this); //
    this.waiters[0] = other; //
    this.seen.clear(); //
    this.bytes.fill(1); //
    delete cell.value; //
    Object.assign(cell, { value: 1 }); //
    const made = [...this.seen];
    made.push(1);
    return made.sort();
  }
}`;
const EXPLORER = `
import type { Lock } from "../kernel/lock.js";
export function visit(lock: Lock, path: number[]): void {
  path.push(1);
  lock.count = 0; //
  lock.waiters.pop(); //
}`;

test("each unannounced write is named, and --fix announces them all", async () => {
  const cwd = scratch("project");
  const sources = { "server/kernel/lock.ts": KERNEL, "server/explorer/visit.ts": EXPLORER };
  const config = JSON.stringify({ compilerOptions: { lib: ["ES2022"], types: [] } });
  for (const [name, text] of Object.entries({ ...sources, "tsconfig.json": config })) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  }
  for (const name of ["server/explorer/states/fields.ts", "client/protocol/edits.ts"])
    cpSync(join(root, name), join(cwd, name));
  const lint = (...flags) =>
    start(process.execPath, [join(root, ".tools", "check-edits.mjs"), ...flags], { cwd }).finished;

  const { code, stderr } = await lint();
  const marked = Object.entries(sources).flatMap(([name, text]) =>
    text.split("\n").flatMap((line, at) => (line.endsWith("//") ? `${name}:${at + 1}` : [])),
  );
  expect([code, stderr.match(/^\S+/gm).sort()]).toEqual([1, marked.sort()]);

  await lint("--fix");
  expect(readFileSync(join(cwd, "server/kernel/lock.ts"), "utf8")).toContain("edit(this).count++");
  expect(await lint()).toMatchObject({ code: 0, stderr: "" });
});
