// dmad's side of the comparison, through its public interface.
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { compileDriver } from "dmad/driver";
import { ExploreError, type ExploreOptions, explore } from "dmad/testing";
import device from "../../driver/search/mailbox-device.mjs";
import { threadsOf } from "../../driver/search/threads.js";
import { withoutSampling } from "../../support/sampling.js";
import { VISIBLE } from "./interpreter.js";
import { type Program, sourceOf } from "./programs.js";

const folder = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

/** In the oracle's words. Any failure that it has no word for is a disagreement. */
function nameOf({ kind, rule, message }) {
  if (kind === "deadlock") return kind;
  if (kind === "livelock") return "hang";
  if (rule === "use-after-free" || rule === "double-free") return rule;
  return /\((assertion \d+)\)/.exec(message)?.[1] ?? `${rule || kind}: ${message}`;
}

/** Compiles the programs as one file. Gives a function for each that searches it. */
export async function compilePrograms(programs: Program[], file: string) {
  const sources = programs.map((program, index) => sourceOf(program, `P${index}`));
  writeFileSync(file, `#include "prelude.h"\n${sources.join("")}`);
  const includes = [folder("."), folder("../../driver/search")];
  const driver = await compileDriver({ sources: [file], includes, defines: ["DBG=1"] });

  return programs.map(
    ({ threads, entry = "request" }, index) =>
      async (options: ExploreOptions) => {
        const ends = new Set<string>();
        async function scenario(k) {
          const loaded = await driver.load(k, await device(k));
          await loaded.run(k, (t) => t.call(`P${index}SetUp`));
          const check = (k) =>
            loaded.run(k, async (t) => {
              await t.call("Look");
              const bytes = await t.read(t.symbol("End"), 4 * VISIBLE.length);
              ends.add(new Int32Array(Uint8Array.from(bytes).buffer).join());
            });
          const names = threads.map((_, thread) => `P${index}Thread${thread}`);
          return { threads: await threadsOf(k, loaded, names, entry), check };
        }
        const report = await withoutSampling(() =>
          explore({ reduction: "states", keepGoing: true, ...options }, scenario),
        ).catch((error) => {
          if (error instanceof ExploreError) return error.report;
          return { verdict: `refused: ${error.message}`, otherFailures: [] };
        });
        const failures = new Set([report.failure ?? [], report.otherFailures].flat().map(nameOf));
        return { verdict: report.verdict, ends, failures };
      },
  );
}
