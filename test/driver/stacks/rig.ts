// Runs a driver of this folder. A step is a function of the driver's with its number, as in "Plug 2".
import { fileURLToPath } from "node:url";
import type { Thread } from "dmad";
import { type CompileOptions, compileDriver, type LoadedDriver } from "dmad/driver";
import { explore } from "dmad/testing";
import { lineWith, textAt } from "../support/c-source.js";
import { exploreWithNotes, failureOf } from "../support/fixture.js";

export const PORT = "{11111111-2222-3333-4444-555555555555}";
export type Step = string | ((k: Thread, loaded: LoadedDriver) => unknown);

/** Lets the PnP manager and the timers do what is due. Only for a set-up. */
export const settle: Step = (k) => k.delay({ ms: 1000 });

export async function rig(names: string[], options: CompileOptions = {}) {
  const sources = names.map((name) => fileURLToPath(new URL(name, import.meta.url)));
  let variants: string[] = [];
  let schedules: string[][] = [];
  const note = (text: string) => void schedules.at(-1)?.push(text);
  const driver = await compileDriver({
    ...options,
    sources,
    functions: {
      Is: async (thread, name: number) => variants.includes(await textAt(thread, name)),
      Note: async (thread, text: number, value: number) =>
        note(`${await textAt(thread, text)} ${value.toString(16)}`),
    },
  });

  /** Loads, takes the steps, races the threads, each of which has steps of its own, and unloads. */
  function scenario(chosen: string, steps: Step[], threads: Step[][]) {
    variants = chosen.split(", ");
    schedules = [];
    return async (k: Thread) => {
      schedules.push([]);
      const loaded = await driver.load(k, { busPends: variants.includes("pends") });
      const take = (list: Step[]) => async (k: Thread) => {
        for (const step of list) {
          const [name, ...args] = String(step).split(" ");
          if (typeof step !== "string") await step(k, loaded);
          else await loaded.run(k, (thread) => thread.call(name, ...args.map(Number)));
        }
      };
      await take(steps)(k);
      const racing = Object.fromEntries(threads.map((list, i) => [`t${i}`, take(list)]));
      return { threads: racing, check: (k: Thread) => loaded.unload(k) };
    };
  }

  return {
    sources,
    note,
    line: (file: number, comment: string) => lineWith(sources[file], comment),
    /** What the only schedule has noted, in order. */
    async order(chosen: string, steps: Step[] = []) {
      await exploreWithNotes({}, () => scenario(chosen, steps, []));
      return [...new Set(schedules.map((notes) => notes.join(", ")))].join(" | ");
    },
    /** All that any schedule of a race has noted. */
    async race(chosen: string, steps: Step[], threads: Step[][]) {
      const search = { strategy: "random", reduction: "none", maxSchedules: 40 } as const;
      await explore(search, scenario(chosen, steps, threads));
      return [...new Set(schedules.flat())].sort();
    },
    warnings: async (chosen: string, steps: Step[] = []) =>
      (await explore({}, scenario(chosen, steps, []))).warningExamples?.map(({ rule }) => rule),
    fails: (chosen: string, steps: Step[] = []) => failureOf({}, scenario(chosen, steps, [])),
  };
}
