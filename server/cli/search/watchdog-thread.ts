// The thread that watches a job's main thread. See watchdog.ts.
import { writeSync } from "node:fs";
import type { Session } from "node:inspector/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { parentPort, workerData } from "node:worker_threads";
import { STUCK_PIPE } from "./stuck-pipe.js";
import type { Pulse, Sample } from "./watchdog.js";

const LOOK_MS = 100;
/** A loop that awaits promises is caught in its own code only now and then. */
const SAMPLES = 50;
/** If an interruption has had no effect after this long, it will have none. */
const STUCK_MS = 3000;

const { beats, limitMs, parent, probe } = workerData as Pulse;

/** The explorer's own long work, such as growing a table, is left to finish. */
async function interrupt(): Promise<void> {
  const beat = Atomics.load(beats, 0);
  const session = new (await import("node:inspector/promises")).Session() as Session & {
    connectToMainThread(): void;
  };
  session.connectToMainThread();
  try {
    let sample: Sample = "nobody";
    for (let tries = 0; tries < SAMPLES && sample === "nobody"; tries++)
      sample = (await session.post("Runtime.evaluate", { expression: probe })).result.value;
    if (sample === "dmad" || Atomics.load(beats, 0) !== beat) return;
    // The message is sent first, so that it is there when the main thread next has a turn.
    parentPort?.postMessage("interrupted");
    await session.post("Runtime.terminateExecution");
  } finally {
    session.disconnect();
  }
}

function isOrphan(): boolean {
  try {
    return process.ppid !== parent || !process.kill(parent, 0);
  } catch {
    return true;
  }
}

// Time is counted in looks and not by the clock, so a process that was suspended is not blamed.
let last = 0;
let stillMs = 0;
for (; ; stillMs += LOOK_MS) {
  await sleep(LOOK_MS);
  // A command that was killed outright could not end its jobs.
  if (isOrphan()) process.kill(process.pid, "SIGKILL");
  const [beat, limit] = [Atomics.load(beats, 0), Atomics.load(limitMs, 0)];
  if (beat !== last || limit === 0) [last, stillMs] = [beat, 0];
  if (limit === 0) continue;
  if (stillMs >= limit + STUCK_MS) writeSync(STUCK_PIPE, "stuck");
  else if (stillMs >= limit && stillMs < limit + LOOK_MS) {
    interrupt().then(
      () => {
        stillMs = 0;
      },
      // A Node without an inspector cannot interrupt, and the job is then stuck.
      () => {},
    );
  }
}
