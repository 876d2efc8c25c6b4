// Drives a KMDF fixture whose functions are single steps, as in "Initialize, Execute, Final 0".
// The fixture calls `Log(name, value)`, and reads the test's options with `Option(name)`.
import { fileURLToPath } from "node:url";
import { FaultKind, type Scenario, type Thread } from "dmad";
import {
  compileDriver,
  type DriverFunction,
  type LoadedDriver,
  type LoadOptions,
} from "dmad/driver";
import type { ExploreOptions } from "dmad/testing";
import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { lineWith, textAt } from "./c-source.js";
import { exploreWithNotes, failureOf } from "./fixture.js";

export interface Rig {
  loaded: LoadedDriver;
  device: bigint;
}

/** Steps with commas between them, or TypeScript. */
export type Steps = string | ((k: Thread, rig: Rig) => unknown);
export type Options = Record<string, number>;

const WITHHOLD = FaultKind.WITHHOLD_REGISTERS;
/** The steps that are not C. */
const BUILT_IN: Record<string, (k: Thread, rig: Rig) => unknown> = {
  starve: (k) => k.injectFault({ fault: { kind: WITHHOLD, amount: 2 ** 31 } }),
  feed: (k) => k.clearFaults({ kind: WITHHOLD }),
  raise: (k, { device }) => k.raiseInterrupt({ device }),
  sleep: (k, { loaded }) => loaded.sleep(k),
  wake: (k, { loaded }) => loaded.wake(k),
  restart: (k, { loaded }) => loaded.restart(k),
};

/** A failure status by its name, less `STATUS_`. */
export function shown(value: number) {
  const status = value >>> 0;
  const name =
    status >= 0xc0000000 && (nt.STATUS_NAMES.get(status) ?? wdf.STATUS_NAMES.get(status));
  return name && value < 2 ** 32 ? name.slice(7) : String(value);
}

export async function perform(k: Thread, rig: Rig, steps: Steps) {
  if (typeof steps !== "string") return steps(k, rig);
  for (const step of steps.split(", ").filter(Boolean)) {
    const [name, ...args] = step.split(" ");
    await (BUILT_IN[name]?.(k, rig) ??
      rig.loaded.run(k, (thread) => thread.call(name, ...args.map(Number))));
  }
}

export async function stepsOf(name: string, functions: Record<string, DriverFunction> = {}) {
  const path = fileURLToPath(new URL(`../wdf/${name}`, import.meta.url));
  const state = {
    options: {} as Options,
    log: [] as string[],
    device: 0n,
    /** Makes the device, and gives the options of the load. */
    hardware: (k: Thread): Promise<LoadOptions> =>
      k.createDevice({ fifoBytes: state.options.fifo }).then(({ device }) => ({ device })),
  };
  const driver = await compileDriver({
    sources: [path],
    functions: {
      Option: async (thread, text: number) => state.options[await textAt(thread, text)] ?? 0,
      async Log(thread, text: number, value: bigint) {
        state.log.push(`${await textAt(thread, text)} ${shown(Number(value))}`);
      },
      ...functions,
    },
  });
  /** The log of each schedule of the latest search that reached its end. */
  const logs = new Set<string>();

  const scenario = (options: Options, setup: Steps, threads: Steps[]): Scenario => {
    logs.clear();
    return async (k) => {
      Object.assign(state, { options, log: [] });
      const hardware = await state.hardware(k);
      state.device = hardware.device;
      const rig = { loaded: await driver.load(k, hardware), device: state.device };
      await perform(k, rig, setup);
      if (setup) state.log = [];
      const bodies = threads.map((steps, i) => [`t${i}`, (k: Thread) => perform(k, rig, steps)]);
      return {
        threads: Object.fromEntries(bodies),
        async check(k) {
          await rig.loaded.unload(k);
          logs.add(state.log.join(", "));
        },
      };
    };
  };

  return {
    driver,
    state,
    scenario,
    /** Every ordering must pass. Gives the different logs, less the set-up's, and the warnings. */
    async passes(options: Options, setup: Steps, threads: Steps[], search: ExploreOptions = {}) {
      const { warnings } = await exploreWithNotes(search, () => scenario(options, setup, threads));
      return { logs: [...logs].sort(), warnings: Object.keys(warnings) };
    },
    fails: (options: Options, setup: Steps, threads: Steps[], search: ExploreOptions = {}) =>
      failureOf(search, scenario(options, setup, threads)),
    lineOf: (comment: string) => lineWith(path, comment),
  };
}
