// A thread with `while (!done);` never lets go of the process, so the explorer's timer cannot fire.
// A second thread (watchdog-thread.ts) sees that nothing has moved, and ends the loop as a debugger
// would. The search then ends as it does for an agent that has left, with the schedule so far.
import { Worker } from "node:worker_threads";
import { create } from "@bufbuild/protobuf";
import { IdTable } from "../../../client/id-table.js";
import type { Link, OpenLink } from "../../../client/protocol/link.js";
import { placeOf, type UserFrame, userFrames } from "../../../client/user-frames.js";
import { StackSchema } from "../../../gen/dma/v1/common_pb.js";
import { type ExploreReport, FailureKind } from "../../../gen/dma/v1/explorer_pb.js";

/** What the two threads share. */
export interface Pulse {
  /** It changes with each frame, and at each turn of a timer. */
  readonly beats: Int32Array;
  /** How long it may stand still. 0 while no search runs. */
  readonly limitMs: Int32Array;
  readonly parent: number;
  /** An expression for this thread to evaluate in the middle of its work. It gives a `Sample`. */
  readonly probe: string;
}

/** Whose code was running. Between two promise jobs that is nobody's. */
export type Sample = "dmad" | "user" | "nobody";

const PROBE = "dmad.probe";
/** A busy host can hold any process up for a moment, so a shorter timeout is for waiting only. */
const LEAST_LIMIT_MS = 1000;
const BEAT_MS = 200;
const STACK_FRAMES = 100;
const EXPLORER =
  /[\\/](server[\\/](explorer|machine|rpc)|client[\\/](driver|hosting))[\\/][\w\\/-]+\.[jt]s:/;

export class Watchdog {
  hasInterrupted = false;
  private readonly pulse: Pulse = {
    beats: new Int32Array(new SharedArrayBuffer(4)),
    limitMs: new Int32Array(new SharedArrayBuffer(4)),
    parent: process.ppid,
    probe: `globalThis[Symbol.for("${PROBE}")]()`,
  };
  private timer: NodeJS.Timeout | undefined;
  private timeoutMs = 0;
  private link: Link | undefined;
  /** One thread runs at a time: the one that was last started or answered. */
  private running = 0;
  private readonly names = new Map<number, string>();
  private frames: UserFrame[] = [];

  constructor() {
    Object.defineProperty(globalThis, Symbol.for(PROBE), { value: () => this.sample() });
    const thread = new Worker(new URL("watchdog-thread.js", import.meta.url), {
      workerData: this.pulse,
      execArgv: [],
    });
    thread.on("message", () => {
      this.hasInterrupted = true;
      this.link?.abort();
    });
    thread.unref();
  }

  start(timeoutMs: number): void {
    if (timeoutMs === 0) return;
    this.timeoutMs = timeoutMs;
    this.pulse.limitMs[0] = Math.max(timeoutMs, LEAST_LIMIT_MS);
    this.timer = setInterval(() => this.beat(), BEAT_MS);
  }

  stop(): void {
    this.pulse.limitMs[0] = 0;
    clearInterval(this.timer);
  }

  /** Follows the agent's frames. */
  readonly tap =
    (open: OpenLink): OpenLink =>
    (listener) => {
      const callers = new IdTable<number>();
      const link = open({
        // The report is still to come, and an error here would end the search without it.
        closed: (error) => listener.closed(this.hasInterrupted ? undefined : error),
        frame: (frame) => {
          this.beat();
          if (frame.case === "result") {
            this.running = callers.get(frame.value.id) ?? 0;
            callers.delete(frame.value.id);
          } else if (frame.case === "run") {
            this.running = frame.value.thread;
            this.names.set(this.running, frame.value.name);
          } else if (frame.case === "routineCall") {
            this.running = frame.value.thread;
          }
          listener.frame(frame);
        },
      });
      this.link = link;
      return {
        abort: () => link.abort(),
        send(frame) {
          if (frame.case === "call")
            callers.add(frame.value.id, frame.value.request.value?.caller?.thread ?? 0);
          link.send(frame);
        },
      };
    };

  /** To the explorer an interrupted agent has gone away. This says why. */
  explain({ failure }: ExploreReport): void {
    const kinds = [FailureKind.AGENT_LOST, FailureKind.AGENT_SILENT];
    if (!this.hasInterrupted || !failure || !kinds.includes(failure.kind)) return;
    const { frames } = this;
    const [, ...earlier] = failure.message.split("\n");
    const where = frames[0] ? ` It was busy at ${placeOf(frames[0])}.` : "";
    failure.kind = FailureKind.AGENT_SILENT;
    failure.message = [
      `${this.names.get(this.running) || "A routine"} made no call and did not end for ${this.timeoutMs} ms.${where} ` +
        "Other threads run only while it is in a call, so a loop that waits for one must make a call, " +
        "such as readCell or delay. To debug, set the agent timeout to 0.",
      ...earlier,
    ].join("\n");
    if (frames.length > 0) failure.stacks.unshift(create(StackSchema, { frames }));
  }

  private beat(): void {
    (this.pulse.beats[0] as number)++;
  }

  /** Runs on top of whatever this thread was doing, so its stack is that code's. */
  private sample(): Sample {
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = STACK_FRAMES;
    const here = new Error();
    Error.stackTraceLimit = stackTraceLimit;
    this.frames = userFrames(here);
    if (this.frames.length > 0) return "user";
    return EXPLORER.test(here.stack ?? "") ? "dmad" : "nobody";
  }
}
