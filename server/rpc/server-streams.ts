import { setImmediate as nextTurn } from "node:timers/promises";
import { create } from "@bufbuild/protobuf";
import { Code, DmadError } from "../../client/protocol/error.js";
import {
  ExploreReportSchema,
  type ExploreRequest,
  type ExploreResponse,
  ExploreResponseSchema,
} from "../../gen/dma/v1/explorer_pb.js";
import {
  type ReadTraceRequest,
  type ReadTraceResponse,
  ReadTraceResponseSchema,
} from "../../gen/dma/v1/machines_pb.js";
import type { Conclusion } from "../explorer/results.js";
import { cutListsToFit } from "../machine/fit.js";
import type { Trace } from "../machine/trace.js";
import type { Registry } from "./registry.js";

// The two RPCs that stream from the daemon. They are pulled, so a slow reader holds up nothing.

const EVENTS_PER_MESSAGE = 128;
/** Stock gRPC clients refuse messages over 4 MiB. */
const BYTES_PER_MESSAGE = 2 ** 20;
const PROGRESS_MS = 200;

export async function* readTrace(
  registry: Registry,
  { machine, afterSequence, follow }: ReadTraceRequest,
  signal: AbortSignal,
): AsyncGenerator<ReadTraceResponse> {
  const { trace, name, settings } = registry.get(machine).machine.state;
  let last = follow ? Number.POSITIVE_INFINITY : trace.length;
  let wake = (): void => {};
  let interruption: DmadError | undefined;
  const stopListening = registry.whenDeleted(machine, (error) => {
    // A deleted machine's trace is complete. One that the daemon's stop cuts off is not.
    if (follow && error.code !== Code.NOT_FOUND) interruption = error;
    last = trace.length;
    wake();
  });
  signal.addEventListener("abort", () => wake());
  try {
    let position = Math.min(Number(afterSequence), trace.length);
    let header: object | undefined = { machine: name, profile: settings };
    while (!signal.aborted && (header || position < last)) {
      if (!header && position === trace.length) {
        let stopWaiting = (): void => {};
        await new Promise<void>((resolve) => {
          wake = resolve;
          stopWaiting = trace.onNext(resolve);
        });
        stopWaiting();
      } else {
        const { missed, events } = trace.read(
          position,
          Math.min(EVENTS_PER_MESSAGE, last - position),
          BYTES_PER_MESSAGE,
        );
        position += missed + events.length;
        yield create(ReadTraceResponseSchema, { ...header, missed: BigInt(missed), events });
        header = undefined;
      }
      await nextTurn();
    }
    if (interruption) throw interruption;
  } finally {
    stopListening();
  }
}

export async function* explore(
  registry: Registry,
  request: ExploreRequest,
  signal: AbortSignal,
): AsyncGenerator<ExploreResponse> {
  const exploration = registry.explore(request);
  const stop = (): void =>
    exploration.close(new DmadError(Code.CANCELLED, "The exploration was stopped."));
  signal.addEventListener("abort", stop);
  try {
    yield create(ExploreResponseSchema, {
      update: { case: "machine", value: exploration.machine.state.name },
    });
    // Not Promise.race in a loop: each round would leave a reaction on the long-lived promise.
    let ended = false;
    let wake = (): void => {};
    const onEnd = (): void => {
      ended = true;
      wake();
    };
    exploration.conclusion.then(onEnd, onEnd);
    let told = 0;
    while (!ended) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        wake = resolve;
        timer = setTimeout(resolve, PROGRESS_MS);
      });
      clearTimeout(timer);
      for (const value of ended ? [] : exploration.failuresSoFar.slice(told)) {
        told++;
        yield create(ExploreResponseSchema, { update: { case: "failure", value } });
      }
      const { schedules, pruned, states } = exploration.progress;
      const update = { case: "schedules", value: schedules } as const;
      if (!ended) yield create(ExploreResponseSchema, { update, runs: schedules + pruned, states });
    }
    const { report, trace }: Conclusion = await exploration.conclusion;
    if (trace) yield* chunksOf(trace);
    cutListsToFit(ExploreReportSchema, report);
    yield create(ExploreResponseSchema, { update: { case: "report", value: report } });
  } finally {
    stop();
  }
}

async function* chunksOf(trace: Trace): AsyncGenerator<ExploreResponse> {
  for (let position = 0; position < trace.length; ) {
    const { missed, events } = trace.read(position, EVENTS_PER_MESSAGE, BYTES_PER_MESSAGE);
    position += missed + events.length;
    yield create(ExploreResponseSchema, { update: { case: "trace", value: { events } } });
    await nextTurn();
  }
}
