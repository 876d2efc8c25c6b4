import { create } from "@bufbuild/protobuf";
import { build } from "../../client/build-request.js";
import { DIAL_KEYS, type DialOptions } from "../../client/credentials.js";
import { MACHINE_KEYS, type MachineOptions, openChannel } from "../../client/daemon.js";
import { Code, DmadError, LimitError } from "../../client/protocol/error.js";
import type { OpenLink } from "../../client/protocol/link.js";
import { Player, type Scenario } from "../../client/scenario.js";
import { type Keys, requireKnownKeys } from "../../client/spelling.js";
import { userFrames } from "../../client/user-frames.js";
import { StackSchema } from "../../gen/dma/v1/common_pb.js";
import {
  DmaExplorer,
  type ExploreRequest,
  ExploreRequestSchema,
  type ExploreResponse,
  FailureKind,
  Reduction,
  Strategy,
} from "../../gen/dma/v1/explorer_pb.js";
import type { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import type { TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { malformed } from "../base/arguments.js";
import {
  type ExploreFailure,
  type ExploreReport,
  reportText,
  type SearchResult,
  toFailure,
  toReport,
} from "../report/explore-report.js";
import { OutputFile } from "../report/output-file.js";
import { searchTrace } from "../report/trace-file.js";
import { explore as exploreStream } from "../rpc/server-streams.js";
import { embeddedRegistry, type LimitOptions, limitsOf } from "./embed.js";
import { embeddedLink } from "./embedded-link.js";

/**
 * Options for `explore`. With none it runs every ordering, in this process. With an `address` the
 * search runs in that daemon.
 */
export interface ExploreOptions extends MachineOptions, DialOptions, LimitOptions {
  /** Default "exhaustive". */
  strategy?: "exhaustive" | "random" | "pct" | undefined;
  /**
   * Default "none". "dpor" runs one ordering of each class of equivalent ones, and "states" never
   * explores a state twice, which is far quicker for a large race. Both are sound only if threads share
   * state through the machine alone, or in the memory of a C driver.
   */
  reduction?: "none" | "dpor" | "states" | undefined;
  /** Skip schedules in which threads lose their turn more often than this. Default: no bound. */
  preemptionBound?: number | undefined;
  /** For "random" and "pct". Default 1. */
  seed?: number | undefined;
  /** For "pct": how many ordering constraints a bug may need. Default 3. */
  pctDepth?: number | undefined;
  /** Default: none if exhaustive, otherwise 1000 unless there is a time budget. */
  maxSchedules?: number | undefined;
  /** Stop after this long, with the verdict "budget". Default: no limit. */
  timeBudgetMs?: number | undefined;
  /** A longer schedule is a failure. Default 10,000. With a C driver it is refused, at 1,000,000. */
  maxSteps?: number | undefined;
  /** How many turns of a loop that sleeps or polls run in every order. Default 2, which is the least. */
  loopTurns?: number | undefined;
  /** How long a thread may go without a call. Default 10,000; 0 is for ever, for debugging. */
  agentTimeoutMs?: number | undefined;
  /** Kinds of fault that are choices too. */
  faults?: readonly FaultKind[] | undefined;
  /** In one schedule. Default 1. */
  maxFaults?: number | undefined;
  /** Indexes 0 to count - 1, or 1 to count, together cover the search. */
  shard?: { index: number; count: number } | undefined;
  /** Search on after a failure, and list each different one. */
  keepGoing?: boolean | undefined;
  /** Run only the schedule of this token. */
  replay?: string | undefined;
  /** Where to write the trace of the failing schedule or, if none fails, of the last. */
  traceFile?: string | undefined;
  /** Hears from time to time how many schedules have run. */
  onProgress?: ((schedules: number, counts: { runs: number; states: number }) => void) | undefined;
  /** Hears of failures while a long search goes on. The report has them all. */
  onFailure?: ((failure: ExploreFailure) => void) | undefined;
  /** Ends the search at once. `explore` then rejects with the signal's reason. */
  signal?: AbortSignal | undefined;
}

export const EXPLORE_KEYS: Keys<ExploreOptions> = {
  ...MACHINE_KEYS,
  ...DIAL_KEYS,
  limits: true,
  strategy: true,
  reduction: true,
  preemptionBound: true,
  seed: true,
  pctDepth: true,
  maxSchedules: true,
  timeBudgetMs: true,
  maxSteps: true,
  loopTurns: true,
  agentTimeoutMs: true,
  faults: true,
  maxFaults: true,
  shard: true,
  keepGoing: true,
  replay: true,
  traceFile: true,
  onProgress: true,
  onFailure: true,
  signal: true,
};

/**
 * What `explore` rejects with when a schedule fails. Its message shows that schedule. Its cause is
 * what the scenario threw, if it threw.
 */
export class ExploreError extends Error {
  override readonly name = "ExploreError";
  /** The whole report. `report.failure.replay` is the token that runs this schedule again. */
  declare readonly report: ExploreReport & { failure: NonNullable<ExploreReport["failure"]> };

  constructor(report: ExploreReport, cause: unknown) {
    super(reportText(report), cause === undefined ? {} : { cause });
    // Not enumerable: Node would print the schedule a second time.
    Object.defineProperty(this, "report", { value: report });
  }
}

/** Runs a scenario in every order. Rejects with an `ExploreError` if any order fails. */
export async function explore(options: ExploreOptions, scenario: Scenario): Promise<ExploreReport> {
  if (typeof scenario !== "function")
    throw malformed("explore takes its options, then a scenario function.");
  requireKnownKeys("explore's options", options, EXPLORE_KEYS);
  const { traceFile, shard } = options;
  const file = traceFile === undefined ? undefined : new OutputFile(traceFile);
  try {
    const { result, thrown } = await exploreScenario({ ...options, wantTrace: !!file }, scenario);
    file?.write(searchTrace(result));
    const report = toReport(result.report, result.events, shard);
    if (report.failure) throw new ExploreError(report, thrown);
    return report;
  } finally {
    file?.close();
  }
}

/** What the command line asks of a search besides. It writes its files itself. */
export interface SearchOptions extends ExploreOptions {
  /** Which part of its shard this process searches. */
  job?: { index: number; count: number } | undefined;
  /** The last schedule's events are wanted even if none fails. */
  wantTrace?: boolean | undefined;
}

/** Plays the scenario in this process. `thrown` is the cause of a failure of the kind "exception". */
export async function exploreScenario(
  options: SearchOptions,
  scenario: Scenario,
  tap: (open: OpenLink) => OpenLink = (open) => open,
): Promise<{ result: SearchResult; thrown: unknown }> {
  let player: Player | undefined;
  const result = await runExploration(options, 1, (machine, open) => {
    player = new Player(tap(open), scenario, { machine, name: "test" });
    return player.finished();
  });
  const { failure } = result.report;
  if (failure?.kind !== FailureKind.EXCEPTION) return { result, thrown: undefined };
  // The reported schedule is the last that ran, so this is what it threw.
  if (player?.thrown instanceof LimitError) throw player.thrown;
  const frames = userFrames(player?.thrown);
  if (frames.length > 0) failure.stacks.unshift(create(StackSchema, { frames }));
  return { result, thrown: player?.thrown };
}

/** Starts the agents. If it rejects before the search has ended, that ends the search. */
type Launch = (machine: string, open: OpenLink) => Promise<void>;

export async function runExploration(
  options: SearchOptions,
  agents: number,
  launch: Launch,
): Promise<SearchResult> {
  const request = toRequest(options, agents);
  const abort = new AbortController();
  const stop = (): void => abort.abort(options.signal?.reason);
  options.signal?.addEventListener("abort", stop);
  let connection: SearchConnection | undefined;
  try {
    options.signal?.throwIfAborted();
    connection = await openSearch(options, request, abort.signal);
    abort.signal.throwIfAborted();
    const events: TraceEvent[] = [];
    let machine = "";
    for await (const { update, runs, states } of connection.updates) {
      if (update.case === "machine") {
        machine = update.value;
        launch(machine, connection.open).catch((error: unknown) => abort.abort(error));
      } else if (update.case === "schedules")
        options.onProgress?.(Number(update.value), { runs: Number(runs), states: Number(states) });
      else if (update.case === "failure") options.onFailure?.(toFailure(update.value));
      else if (update.case === "trace") events.push(...update.value.events);
      else if (update.case === "report") return { machine, report: update.value, events };
    }
    throw new DmadError(Code.UNAVAILABLE, "The exploration ended without a report.");
  } catch (error) {
    throw abort.signal.aborted ? abort.signal.reason : error;
  } finally {
    options.signal?.removeEventListener("abort", stop);
    connection?.close();
  }
}

interface SearchConnection {
  readonly updates: AsyncIterable<ExploreResponse>;
  readonly open: OpenLink;
  close(): void;
}

async function openSearch(
  options: ExploreOptions,
  request: ExploreRequest,
  signal: AbortSignal,
): Promise<SearchConnection> {
  if (options.address) {
    const channel = await openChannel(options);
    const updates = channel.stream(DmaExplorer.method.explore, request, signal);
    return { updates, open: channel.attach, close: () => channel.close() };
  }
  const registry = embeddedRegistry(limitsOf(options));
  return {
    updates: exploreStream(registry, request, signal),
    open: embeddedLink(registry),
    close: () => {},
  };
}

function toRequest(options: SearchOptions, agents: number): ExploreRequest {
  const { strategy = "exhaustive", reduction = "none", shard, job } = options;
  if (options.replay === "") throw malformed("The replay token is empty.");
  for (const name of [
    "maxSchedules",
    "timeBudgetMs",
    "maxSteps",
    "loopTurns",
    "maxFaults",
    "pctDepth",
  ] as const) {
    if (options[name] === 0)
      throw malformed(`${name} must be at least 1. Leave it out for its default.`);
  }
  if (shard && !(shard.count >= 1))
    throw malformed("shard must be { index, count }, with a count of at least 1.");
  return build(ExploreRequestSchema, {
    ...options,
    agents,
    strategy: constantOf("strategy", strategy, {
      exhaustive: Strategy.EXHAUSTIVE,
      random: Strategy.RANDOM,
      pct: Strategy.PCT,
    }),
    reduction: constantOf("reduction", reduction, {
      none: Reduction.NONE,
      dpor: Reduction.DPOR,
      states: Reduction.STATES,
    }),
    shardIndex: shard?.index,
    shardCount: shard?.count,
    jobIndex: job?.index,
    jobCount: job?.count,
  });
}

function constantOf(
  option: string,
  word: string,
  constants: Record<string, number>,
): number | undefined {
  if (Object.hasOwn(constants, word)) return constants[word];
  throw malformed(
    `${option} must be one of ${Object.keys(constants).join(", ")}, not ${JSON.stringify(word)}.`,
  );
}
