// The process of a job, as the command sees it.
import { type ChildProcess, fork } from "node:child_process";
import { Code, DmadError } from "../../../client/protocol/error.js";
import { UsageError } from "../options.js";
import type { Counts, Job, JobResult, News } from "./job.js";
import type { JobMessage } from "./job-main.js";
import { STUCK_PIPE } from "./stuck-pipe.js";

/** How long a job gets to stop when asked, or to exit after its result. */
const GRACE_MS = 3000;

/** How a job ended. */
export interface JobEnd extends JobResult {
  /** Its latest, which are all that is known of a job with no result. */
  readonly counts: Counts;
  /** It was killed because its scenario had blocked it. */
  readonly stuck?: boolean;
}

export class JobProcess {
  /** It settles only once the process has gone. */
  readonly ended: Promise<JobEnd>;
  counts: Counts = { schedules: 0, runs: 0, states: 0 };
  hasFailed = false;
  private readonly child: ChildProcess;
  private started = false;
  private stopping = false;
  private stuck = false;
  private result: JobResult | undefined;
  private error: unknown;
  private onTurn: ((end: JobEnd) => void) | undefined;

  constructor(
    private readonly job: Job,
    hear: (from: JobProcess, news: News) => void,
  ) {
    this.child = fork(new URL("job-main.js", import.meta.url), process.argv.slice(2), {
      // Interrupting a callback leaves Node's stack of them unbalanced, which this check would not survive.
      execArgv: [...process.execArgv, "--no-force-async-hooks-checks"],
      serialization: "advanced",
      stdio: ["inherit", "inherit", "inherit", "ipc", "pipe"],
    });
    this.child.stdio[STUCK_PIPE]?.on("data", () => {
      this.stuck = true;
      this.kill();
    });
    this.child.on("message", (message: JobMessage) => {
      try {
        if (message.type === "counts") this.counts = message.counts;
        if (message.type === "turn")
          return this.onTurn?.({ ...message.result, counts: this.counts });
        if (message.type === "result") this.result = message.result;
        else if (message.type === "error") this.error ??= errorOf(message);
        else return hear(this, message);
        this.killSoon();
      } catch (error) {
        this.error ??= error;
        this.kill();
      }
    });
    this.child.on("error", (error) => {
      this.error ??= new DmadError(Code.UNAVAILABLE, `Cannot start a job: ${error.message}.`);
    });
    this.ended = new Promise((resolve, reject) => {
      this.child.on("close", (code, signal) => {
        const { error, result, counts, stuck } = this;
        if (error) reject(error);
        else if (result) resolve({ ...result, counts });
        else if (stuck || this.stopping) resolve({ result: undefined, counts, stuck });
        else reject(this.death(signal ?? `exit code ${code}`));
      });
    });
  }

  start(): void {
    if (!this.started) this.send(this.job);
    this.started = true;
  }

  /** Runs one job, in place of `start`, and leaves the process ready for another. */
  takeTurn(job: Job): Promise<JobEnd> {
    const turn = new Promise<JobEnd>((resolve) => {
      this.onTurn = resolve;
    });
    this.counts = { schedules: 0, runs: 0, states: 0 };
    this.send({ ...job, isTurn: true });
    return Promise.race([turn, this.ended]);
  }

  stop(): void {
    if (this.stopping) return;
    this.stopping = true;
    this.send("stop");
    this.killSoon();
  }

  kill(): void {
    this.child.kill("SIGKILL");
  }

  private killSoon(): void {
    setTimeout(() => this.kill(), GRACE_MS).unref();
  }

  private send(message: Job | "stop"): void {
    // If it cannot be sent the job has gone, and `ended` says how.
    this.child.send(message, () => {});
  }

  private death(how: string): DmadError {
    const { job } = this.job.options;
    const who = job ? `Job ${job.index + 1} of ${job.count}` : "The search's process";
    const cause = how.startsWith("SIG")
      ? "It may have run out of memory."
      : "A scenario must not call process.exit.";
    return new DmadError(
      Code.UNAVAILABLE,
      `${who} ended with ${how} before it had finished, so there is no verdict. ${cause}`,
    );
  }
}

function errorOf({ kind, text }: Extract<JobMessage, { type: "error" }>): Error {
  if (kind === "usage") return new UsageError(text);
  if (kind === "input") return new DmadError(Code.INVALID_ARGUMENT, text);
  return Object.assign(new Error("A job threw."), { stack: text });
}
