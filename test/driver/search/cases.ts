// Runs a case of a C file in this folder under the search that `dmad check` uses.
import { fileURLToPath } from "node:url";
import { compileDriver } from "dmad/driver";
import { type ExploreOptions, explore } from "dmad/testing";
import { expect } from "vitest";
import { withoutSampling } from "../../support/sampling.js";
import device from "./mailbox-device.mjs";
import { type Entry, threadsOf } from "./threads.js";

export const pathOf = (name: string) => fileURLToPath(new URL(name, import.meta.url));
/** A budget changes how the search goes about its work. This one is never reached. */
export const AS_CHECK = { reduction: "states", timeBudgetMs: 3_600_000 } as const;

/** The strings are functions of the C file. */
export interface Case {
  setUp?: string;
  /** Or a function that makes them, from the loaded driver. */
  threads: string[] | ((k, loaded) => Promise<object>);
  check?: string;
  size?: number;
  entry?: Entry;
  /** How the broken one fails: part of an assertion's text, or the failure's fields. */
  fails: string | object;
}

export async function casesOf(file: string) {
  const driver = await compileDriver({ sources: [pathOf(file)], defines: ["DBG=1"] });

  const scenario = (given: Omit<Case, "fails">, isBroken: boolean) => async (k) => {
    const { setUp, threads, check, size = 0, entry = "request" } = given;
    const loaded = await driver.load(k, await device(k));
    const call =
      (name?: string, ...args: number[]) =>
      (k) =>
        name && loaded.run(k, (thread) => thread.call(name, ...args));
    await call("Configure", Number(isBroken), size)(k);
    await call(setUp)(k);
    return {
      threads: Array.isArray(threads)
        ? await threadsOf(k, loaded, threads, entry)
        : await threads(k, loaded),
      async check(k) {
        await call(check)(k);
        await loaded.unload(k);
      },
    };
  };

  /** The broken one must fail as the case says, and the correct one be exhausted. */
  async function expectVerdicts(given: Case, options: ExploreOptions = {}) {
    // Random schedules would find most of these bugs by luck. A daemon still has them.
    const search = (isBroken) =>
      withoutSampling(() => explore({ ...AS_CHECK, ...options }, scenario(given, isBroken)));
    const { fails } = given;
    const failure =
      typeof fails === "string"
        ? { rule: "assertion-failed", message: expect.stringContaining(fails) }
        : fails;
    await expect(search(true)).rejects.toMatchObject({ report: { failure } });
    expect((await search(false)).verdict).toBe("exhausted");
  }

  return { scenario, expectVerdicts };
}
