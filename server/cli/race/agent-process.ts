import { type ChildProcess, fork } from "node:child_process";
import { Code, DmadError } from "../../../client/protocol/error.js";
import type { Command, Reply } from "./agent-main.js";
import type { Round } from "./judge.js";
import type { RoleName } from "./roles.js";

/** The coordinator's handle on one child process. */
export class AgentProcess {
  private readonly child: ChildProcess;
  private readonly exited: Promise<void>;
  private answer: ((reply: Reply) => void) | undefined;
  private death: string | undefined;

  constructor(readonly name: RoleName) {
    this.child = fork(new URL("agent-main.js", import.meta.url), [name], {
      execArgv: [],
      stdio: ["ignore", "ignore", "inherit", "ipc"],
    });
    this.child.on("message", (reply: Reply) => this.answer?.(reply));
    this.exited = new Promise((resolve) => {
      const died = (how: unknown): void => {
        this.death ??= `Its process ended (${how}).`;
        this.answer?.({ error: this.death });
        resolve();
      };
      this.child.on("exit", (code, signal) => died(signal ?? `exit code ${code}`));
      this.child.on("error", died);
    });
  }

  get pid(): number {
    return this.child.pid ?? 0;
  }

  async ask(command: Command): Promise<Partial<Round>> {
    const reply = await new Promise<Reply>((resolve) => {
      this.answer = resolve;
      if (this.death) resolve({ error: this.death });
      // A failure to send shows as the exit that caused it.
      else this.child.send(command, () => {});
    });
    if ("saw" in reply) return reply.saw;
    throw new DmadError(Code.UNAVAILABLE, `The ${this.name} failed. ${reply.error}`);
  }

  async stop(): Promise<void> {
    this.child.kill("SIGKILL");
    await this.exited;
  }
}
