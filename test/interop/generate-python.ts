// The global set-up of these tests. It puts the library beside the Python examples, once: a test file
// that did so would rewrite modules that another's programs are importing.
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";

const GENERATE = fileURLToPath(
  new URL("../../client/examples/python/generate.py", import.meta.url),
);

/** A problem is left for the tests that need Python to report, since the others can still run. */
export default function generatePython({ provide }) {
  const candidates = [process.env.PYTHON, "python3", "python", "py", "/usr/bin/python3"].filter(
    Boolean,
  );
  const probe = "import sys, grpc, google.protobuf; sys.exit(sys.version_info < (3, 10))";
  const interpreter = candidates.find((name) => spawnSync(name, ["-c", probe]).status === 0);
  if (!interpreter) {
    const problem =
      `These tests need Python 3.10 or later with grpcio, and tried ${candidates.join(", ")}. ` +
      'Run "pip install grpcio grpcio-tools", or on Debian "apt-get install python3-grpcio ' +
      'python3-protobuf protobuf-compiler"; set PYTHON to choose the interpreter.';
    return provide("python", { problem });
  }
  const { status, stderr } = spawnSync(interpreter, [GENERATE], { encoding: "utf8" });
  provide("python", status === 0 ? { interpreter } : { problem: `generate.py failed. ${stderr}` });
}
