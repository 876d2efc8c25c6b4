// SPIN on reads.pml, as the yardstick of the state search.
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { check, seconds } from "./support.mjs";

const MODEL = fileURLToPath(new URL("reads.pml", import.meta.url));

/** Why the rows that need SPIN cannot run, if they cannot. */
export function withoutSpin() {
  const missing = [
    ["spin", "-V"],
    ["gcc", "--version"],
  ].filter(([command, flag]) => spawnSync(command, [flag]).status !== 0);
  if (missing.length === 0) return undefined;
  return `it needs ${missing.map(([command]) => command).join(" and ")}, as Debian packages them`;
}

/** With generating and compiling the verifier. */
export async function spinSeconds(reads) {
  const cwd = mkdtempSync(join(tmpdir(), "dmad-spin-"));
  const run = (command, ...args) => execFileSync(command, args, { cwd, encoding: "utf8" });
  try {
    return await seconds(() => {
      run("spin", `-DREADS=${reads}`, "-a", MODEL);
      run("gcc", "-w", "-O2", "-DSAFETY", "-o", "pan", "pan.c");
      check(/errors: 0\n/.test(run("./pan", "-w22")), "SPIN to find no error");
    });
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

let yardstick;

/** T: the median of three times for two reads, taken once in a run. */
export async function spinYardstick() {
  yardstick ??= [await spinSeconds(2), await spinSeconds(2), await spinSeconds(2)].sort(
    (a, b) => a - b,
  )[1];
  return yardstick;
}
