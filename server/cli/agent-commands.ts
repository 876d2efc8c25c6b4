import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { Code, DmadError } from "../../client/protocol/error.js";

/** How long an agent gets to end by itself, and the daemon to report one that died. */
const GRACE_MS = 1000;

/** The processes of `dmad explore --agent`. */
export class AgentCommands {
  private readonly running = new Map<ChildProcess, Promise<string>>();

  constructor(private readonly commands: readonly string[]) {}

  static nameOf(index: number): string {
    return `agent-${index + 1}`;
  }

  /** Rejects if one ends and the search does not: then it never attached. */
  async start(env: NodeJS.ProcessEnv): Promise<void> {
    const exits = this.commands.map((command, index) => {
      const name = AgentCommands.nameOf(index);
      // The platform's own shell, so that a command means what it does at the user's prompt. Its own
      // process group lets us end whatever that shell starts.
      const child = spawn(command, {
        shell: true,
        detached: process.platform !== "win32",
        env: { ...process.env, ...env, DMAD_AGENT_NAME: name },
        stdio: ["ignore", 2, 2],
      });
      const exit = new Promise<string>((resolve) => {
        child.on("exit", (code, signal) => resolve(signal ?? `exit code ${code}`));
        child.on("error", ({ message }) => resolve(message));
      }).then((how) => {
        this.running.delete(child);
        return `${name} (${command}) ended with ${how} before it joined the search.`;
      });
      this.running.set(child, exit);
      return exit;
    });
    const message = await Promise.race(exits);
    await sleep(GRACE_MS, undefined, { ref: false });
    throw new DmadError(Code.UNAVAILABLE, message);
  }

  async stop(patient: boolean): Promise<void> {
    const ended = Promise.all(this.running.values());
    if (patient) await Promise.race([ended, sleep(GRACE_MS, undefined, { ref: false })]);
    for (const { pid } of this.running.keys()) if (pid) killTree(pid);
    await ended;
  }
}

function killTree(pid: number): void {
  if (process.platform === "win32") {
    spawnSync("taskkill", ["/pid", String(pid), "/t", "/f"]);
    return;
  }
  try {
    process.kill(-pid, "SIGKILL");
  } catch {
    // It has just ended by itself.
  }
}
