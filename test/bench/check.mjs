// How soon `dmad check` has compiled a driver and run one schedule, with and without its cache.
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { MAIN, path } from "./command.mjs";

function millisecondsWith(cache) {
  const project = path("../../client/examples/edu/edu.vcxproj");
  const args = [MAIN, "check", project, "--device", "edu"];
  const started = performance.now();
  execFileSync(process.execPath, args, { env: { ...process.env, DMAD_CACHE: cache } });
  return performance.now() - started;
}

export const checkRows = [
  {
    name: "A second dmad check of unchanged sources, against the first",
    unit: "ms",
    atMost: 0.25,
    measure() {
      const cache = mkdtempSync(join(tmpdir(), "dmad-"));
      try {
        const baseline = millisecondsWith(cache);
        return { baseline, work: millisecondsWith(cache) };
      } finally {
        rmSync(cache, { recursive: true });
      }
    },
  },
];
