// How soon `dmad check` has compiled a driver and run one schedule, with and without its cache.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { againstSpin, MAIN, path } from "./command.mjs";
import { generateDriver } from "./generated-driver.mjs";

/** Gives `measure` an empty folder, and a way to time a check whose cache is in that. */
function inScratch(measure) {
  const scratch = mkdtempSync(join(tmpdir(), "dmad-"));
  const secondsOf = (...args) => {
    const env = { ...process.env, DMAD_CACHE: join(scratch, "cache") };
    const started = performance.now();
    execFileSync(process.execPath, [MAIN, "check", ...args, "--only", "race"], { env });
    return (performance.now() - started) / 1000;
  };
  try {
    return measure(join(scratch, "driver"), secondsOf);
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

function firstCheck(lines, files) {
  return inScratch((folder, secondsOf) => {
    generateDriver(folder, lines, files);
    return secondsOf(folder);
  });
}

export const checkRows = [
  {
    name: "A second dmad check of unchanged sources, against the first",
    unit: "seconds",
    atMost: 0.25,
    measure: () =>
      inScratch((_, secondsOf) => {
        const args = [path("../../client/examples/edu/edu.vcxproj"), "--device", "edu"];
        return { baseline: secondsOf(...args), work: secondsOf(...args) };
      }),
  },
  {
    name: "A check after a one-line edit in 20,000 lines and 20 files, against the first",
    unit: "seconds",
    atMost: 0.25,
    measure: () =>
      inScratch((folder, secondsOf) => {
        generateDriver(folder, 20_000, 20);
        const baseline = secondsOf(folder);
        const edited = join(folder, "7.c");
        writeFileSync(edited, readFileSync(edited, "utf8").replace("& 0xFF", "& 0x7F"));
        return { baseline, work: secondsOf(folder) };
      }),
  },
  {
    name: "The same 2,000 lines in 50 files, against 5",
    unit: "seconds",
    atMost: 1.2,
    measure: () => ({ baseline: firstCheck(2000, 5), work: firstCheck(2000, 50) }),
  },
  againstSpin("A first check of 20,000 lines", 8, () => ({ seconds: firstCheck(20_000, 20) })),
];
