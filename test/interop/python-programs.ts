import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { root, start } from "../support/cli.js";

const examples = join(root, "client", "examples", "python");

export const example = (name) => join(examples, name);
export const fixture = (name) => join(root, "test", "interop", "python", name);

/** Finds a Python that can run the agent, and puts the library beside the examples. */
export function preparePython() {
  const candidates = [process.env.PYTHON, "python3", "python", "py", "/usr/bin/python3"].filter(
    Boolean,
  );
  const probe = "import sys, grpc, google.protobuf; sys.exit(sys.version_info < (3, 10))";
  const python = candidates.find((name) => spawnSync(name, ["-c", probe]).status === 0);
  if (!python) {
    throw new Error(
      `These tests need Python 3.10 or later with grpcio, and tried ${candidates.join(", ")}. ` +
        'Run "pip install grpcio grpcio-tools", or on Debian "apt-get install python3-grpcio ' +
        'python3-protobuf protobuf-compiler"; set PYTHON to choose the interpreter.',
    );
  }
  const generated = spawnSync(python, [example("generate.py")], { encoding: "utf8" });
  if (generated.status !== 0) throw new Error(generated.stderr);

  // The fixtures import the examples' packages.
  const env = { PYTHONPATH: examples };
  return {
    env,
    start: (args, more) => start(python, args, { env: { ...env, ...more } }),
    /** A command line for `--agent`. */
    command: (args) => [python, ...args].map((word) => `"${word}"`).join(" "),
  };
}
