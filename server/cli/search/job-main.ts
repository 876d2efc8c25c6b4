// The process of a job. It is sent a `Job` and perhaps "stop", and its last message is its end.
// After a job that is a turn it waits for the next.
import { inspect } from "node:util";
import { DmadError } from "../../../client/protocol/error.js";
import { UsageError } from "../options.js";
import { type Job, type JobResult, type News, runJob } from "./job.js";
import { Watchdog } from "./watchdog.js";

export type JobMessage =
  | News
  | { type: "result"; result: JobResult }
  | { type: "turn"; result: JobResult }
  | { type: "error"; kind: "usage" | "input" | "bug"; text: string };

// A scenario is not meant to know that it has a parent.
const send = (process.send as NonNullable<typeof process.send>).bind(process);
process.send = undefined;
const tell = (message: JobMessage, then = (): void => {}): void => void send(message, then);

const watchdog = new Watchdog();
const stop = new AbortController();
process.on("message", async (job: Job | "stop") => {
  if (job === "stop") return stop.abort();
  const last = await runJob(job, tell, stop.signal, watchdog).then(
    (result): JobMessage => ({ type: job.isTurn ? "turn" : "result", result }),
    (error: unknown): JobMessage => {
      if (error instanceof UsageError) return { type: "error", kind: "usage", text: error.message };
      if (error instanceof DmadError) return { type: "error", kind: "input", text: error.message };
      return { type: "error", kind: "bug", text: inspect(error) };
    },
  );
  if (last.type === "turn") return tell(last);
  // A user's scenario may have left a timer or a socket open.
  process.stderr.write("", () => tell(last, () => process.exit(0)));
});
