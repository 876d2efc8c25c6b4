import type { Progress } from "../terminal.js";
import type { Counts } from "./job.js";
import type { JobListener } from "./jobs.js";

export function progressOf(
  progress: Progress,
  keepGoing: boolean | undefined,
): Pick<JobListener, "onStart" | "onCounts" | "onFailure"> {
  let started = performance.now();
  return {
    onStart() {
      // Compiling is no part of a rate.
      started = performance.now();
    },
    onCounts(counts) {
      progress.show(progressText(counts, (performance.now() - started) / 1000));
    },
    onFailure({ rule, kind, replay }) {
      progress.clear();
      if (keepGoing) console.error(`Found ${rule || kind}, and going on. Replay: ${replay}`);
    },
  };
}

export function progressText({ schedules, runs, states }: Counts, seconds: number): string {
  const figure = (amount: number): string => Math.round(amount).toLocaleString("en-US");
  const withRate = (amount: number, noun: string): string =>
    `${figure(amount)} ${noun} (${figure(amount / seconds)}/s)`;
  const reached = states > 0 ? withRate(states, "states") : `${figure(schedules)} schedules`;
  return `Exploring: ${reached}, ${withRate(runs, "runs")}`;
}
