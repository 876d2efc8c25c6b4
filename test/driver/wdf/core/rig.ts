// The driver of this folder, through the public API.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Scenario, Thread } from "dmad";
import { compileDriver, type DriverFile, type LoadedDriver } from "dmad/driver";
import type { ExploreOptions } from "dmad/testing";
import { expect } from "vitest";
import { textAt } from "../../support/c-source.js";
import { exploreWithNotes, failureOf } from "../../support/fixture.js";

const sources = ["device.c", "requests.c", "objects.c", "checks.c"].map((name) =>
  fileURLToPath(new URL(name, import.meta.url)),
);
export const texts = sources.map((path) => readFileSync(path, "utf8"));

let variants: string[] = [];
/** What the driver and the threads have noted, for each schedule of the latest search. */
export const schedules: string[][] = [];
export const note = (text: string) => void schedules.at(-1)?.push(text);
export const noted = () => [...new Set(schedules.flat())].sort();

export const driver = await compileDriver({
  sources,
  registry: { Supplied: 42 },
  functions: {
    Is: async (thread, name: number) => variants.includes(await textAt(thread, name)),
    Note: async (thread, text: number) => note(await textAt(thread, text)),
    NoteValue: async (thread, text: number, value: bigint) =>
      note(`${await textAt(thread, text)}${value ? ` ${value.toString(16)}` : ""}`),
  },
});

export interface Rig {
  loaded: LoadedDriver;
  file: DriverFile;
  call(k: Thread, name: string): Promise<unknown>;
}
/** A string is a function of the driver's. */
export type Body = string | ((k: Thread, rig: Rig) => unknown);
export type Options = ExploreOptions & { setup?: string };

/** Loads those variants, which commas join, opens the device, races the bodies, and unloads. */
function scenario(chosen: string, bodies: Body[], setup?: string): Scenario {
  variants = chosen.split(", ");
  schedules.length = 0;
  return async (k) => {
    schedules.push([]);
    const loaded = await driver.load(k);
    const file = await loaded.open(k);
    const call = (k: Thread, name: string) => loaded.run(k, (thread) => thread.call(name));
    if (setup) await call(k, setup);
    const threads = bodies.map((body, i) => [
      `t${i}`,
      (k: Thread) => (typeof body === "string" ? call(k, body) : body(k, { loaded, file, call })),
    ]);
    return { threads: Object.fromEntries(threads), check: (k) => loaded.unload(k) };
  };
}

/** Every schedule passes, with no data race. */
export async function passes(chosen: string, bodies: Body[] = [], options: Options = {}) {
  const { setup, ...search } = options;
  const report = await exploreWithNotes(search, () => scenario(chosen, bodies, setup));
  expect(report.warningExamples?.filter(({ rule }) => rule === "data-race") ?? []).toEqual([]);
  return report;
}

export function fails(chosen: string, bodies: Body[] = [], { setup, ...search }: Options = {}) {
  return failureOf(search, scenario(chosen, bodies, setup));
}

/** The number of the line that has this comment. */
export function line(comment: string) {
  for (const text of texts) {
    const index = text.split("\n").findIndex((each) => each.includes(`/* ${comment} */`));
    if (index >= 0) return index + 1;
  }
  throw new Error(`No line has the comment "${comment}".`);
}

/** Two requests, or a request and a change of state, take too long to exhaust in a test. */
export const sampled = { strategy: "random", reduction: "none", maxSchedules: 20 } as const;
export const states = { reduction: "states" } as const;

export const read: Body = async (k, { file }) =>
  note(`status ${((await file.read(k, { length: 4 })).status >>> 0).toString(16)}`);
export const cancel: Body = (k, { file }) => file.cancel(k, { wait: true });
