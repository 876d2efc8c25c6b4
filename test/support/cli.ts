import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";

export const root = fileURLToPath(new URL("../..", import.meta.url));
export const main = join(root, "dist", "server", "cli", "main.js");

/** Starts a program, which is ended with the test. `printed` waits for its output to match. */
export function start(command, args, { env = {}, cwd = root } = {}) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
      child.emit("output");
    });
  }
  const finished = once(child, "close").then(([code, signal]) => ({ code, signal, ...output }));
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await finished.catch(() => {});
  });
  async function printed(pattern, name = "stdout") {
    const early = finished.then(() => {
      if (!pattern.test(output[name]))
        throw new Error(`Ended without printing ${pattern}: ${output.stdout}${output.stderr}`);
    });
    early.catch(() => {});
    while (!pattern.test(output[name])) await Promise.race([once(child, "output"), early]);
    return pattern.exec(output[name]);
  }
  return { child, finished, printed };
}

export function startDmad(args, options?) {
  return start(process.execPath, [main, ...args], options);
}

/** Runs the built command to its end. Gives `{ code, stdout, stderr }`. */
export function dmad(args, options?) {
  return startDmad(args, options).finished;
}

/** A command line for `--agent` that runs the built command. */
export function dmadCommand(args) {
  return [process.execPath, main, ...args].map((word) => `"${word}"`).join(" ");
}

/** A path in a folder that is removed with the test. */
export function scratch(name) {
  const folder = mkdtempSync(join(tmpdir(), "dmad-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return join(folder, name);
}

export function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
