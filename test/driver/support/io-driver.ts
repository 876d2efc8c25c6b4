// The driver of wdm/io.c, through the public API.
import type { Scenario, Thread } from "dmad";
import {
  compileDriver,
  type DriverFile,
  edu,
  type LoadedDriver,
  type LoadOptions,
} from "dmad/driver";
import type { ExploreOptions } from "dmad/testing";
import { textAt } from "./c-source.js";
import { exploreWithNotes, failureOf, fixturePath, lineOf } from "./fixture.js";

let variants: string[] = [];
/** What the driver has logged, in all schedules of the latest search. */
export const log: number[] = [];

export const driver = await compileDriver({
  sources: [fixturePath("io.c")],
  functions: {
    Is: async (thread, name: number) => variants.includes(await textAt(thread, name)),
    Log: (_, value: bigint) => void log.push(Number(value)),
    Expect: (thread, condition: number) =>
      condition || thread.k.assertThat({ condition: false, message: "Expect" }),
  },
});

export interface Rig {
  loaded: LoadedDriver;
  file: DriverFile;
  call(k: Thread, name: string): Promise<unknown>;
}

export type Body = (k: Thread, rig: Rig) => unknown;
export type Options = ExploreOptions & { load?: LoadOptions & { edu?: true } };

/** Loads that variant and opens it, races the bodies, and unloads. Commas join variants. */
export function scenario(variant: string, bodies: Body[], load: Options["load"] = {}): Scenario {
  variants = variant.split(", ");
  log.length = 0;
  const { edu: hasEdu, ...options } = load;
  return async (k) => {
    const loaded = await driver.load(k, { ...options, ...(hasEdu && (await edu(k))) });
    const file = await loaded.open(k);
    const call = (k: Thread, name: string) => loaded.run(k, (thread) => thread.call(name));
    const threads = bodies.map((body, i) => [
      `t${i}`,
      (k: Thread) => body(k, { loaded, file, call }),
    ]);
    return { threads: Object.fromEntries(threads), check: (k) => loaded.unload(k) };
  };
}

export function passes(variant: string, bodies: Body[] = [], { load, ...options }: Options = {}) {
  return exploreWithNotes(options, () => scenario(variant, bodies, load));
}

export function fails(variant: string, bodies: Body[] = [], { load, ...options }: Options = {}) {
  return failureOf(options, scenario(variant, bodies, load));
}

export const line = (comment: string) => lineOf("io.c", comment);
export const read: Body = (k, { file }) => file.read(k, { length: 4 });
export const cancel: Body = (k, { file }) => file.cancel(k, { wait: true });
export const calls =
  (name: string): Body =>
  (k, { call }) =>
    call(k, name);
