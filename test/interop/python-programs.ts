// Starting the Python examples, and the fixtures in python/.
import { join } from "node:path";
import { inject, onTestFinished } from "vitest";
import { root, start } from "../support/cli.js";

const { interpreter, problem } = inject("python");
if (problem) throw new Error(problem);

const examples = join(root, "client", "examples", "python");
// The fixtures import the examples' packages.
const env = { PYTHONPATH: examples };

export const example = (name) => join(examples, name);
export const fixture = (name) => join(root, "test", "interop", "python", name);
export const lines = (text) => text.trim().split(/\r?\n/);

export const python = {
  env,
  start: (args, more) => start(interpreter, args, { env: { ...env, ...more } }),
  /** A command line for `--agent`. */
  command: (args) => [interpreter, ...args].map((word) => `"${word}"`).join(" "),
};

/** A machine of the test's own, with a TypeScript agent on it. `run` runs a program there. */
export async function freshMachine(daemon, profile = {}) {
  const k = await daemon.machine(profile);
  // Unlike the daemon's own clean-up, this fails the test if the agent has heard an error.
  onTestFinished(() => k.close());
  const there = { DMAD_ADDRESS: daemon.address, DMAD_MACHINE: k.machine };
  return { k, run: (...args) => python.start(args.map(String), there).finished };
}
