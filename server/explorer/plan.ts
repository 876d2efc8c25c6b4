import { type ExploreRequest, Reduction, Strategy } from "../../gen/dma/v1/explorer_pb.js";
import { FaultKind, Scheduler } from "../../gen/dma/v1/profile_pb.js";
import { inRange, malformed, requireKnown } from "../base/arguments.js";
import type { Settings } from "../base/base.js";
import { DEFAULT_SAMPLES, type Limits, requireWithin, withWholeTrace } from "../base/limits.js";
import { DEVICE_FAULTS } from "../hardware/faults.js";
import { DEFAULT_SETTINGS, resolveProfile } from "../machine/profile.js";
import { sameMessage } from "./determinism.js";
import { RECOGNISED_TURNS } from "./fairness.js";
import { Shard } from "./shard.js";
import { DEFAULT_MAX_STEPS, decodeToken, type Replay } from "./token.js";

const DEFAULT_AGENT_TIMEOUT_MS = 10_000;
export const DEFAULT_HOSTED_STEPS = 1_000_000;
const MAX_SHARDS = 4096;

/** A checked ExploreRequest, with its defaults. */
export interface Plan {
  readonly agents: number;
  readonly settings: Settings;
  readonly limits: Limits;
  readonly strategy: Strategy;
  readonly reduction: Reduction;
  readonly preemptionBound: number;
  readonly seed: number;
  readonly pctDepth: number;
  readonly maxSchedules: number;
  readonly timeBudgetMs: number;
  readonly maxSteps: number;
  /** The step limit of a schedule that hosts a driver. */
  readonly hostedSteps: number;
  readonly loopTurns: number;
  readonly agentTimeoutMs: number;
  readonly faults: readonly FaultKind[];
  readonly maxFaults: number;
  readonly shard: Shard;
  readonly keepGoing: boolean;
  readonly wantTrace: boolean;
  readonly replay: Replay | undefined;
}

export function makePlan(request: ExploreRequest, base: Settings, limits: Limits): Plan {
  requireKnown("strategy", request.strategy, Strategy);
  requireKnown("reduction", request.reduction, Reduction);
  const strategy = request.strategy || Strategy.EXHAUSTIVE;
  const exhaustive = strategy === Strategy.EXHAUSTIVE;
  const reduction = request.reduction || Reduction.NONE;
  const bounded = request.preemptionBound !== undefined;
  if (!exhaustive && (reduction !== Reduction.NONE || bounded)) {
    throw malformed("A reduction and a preemption bound are for the exhaustive strategy only.");
  }
  if (reduction === Reduction.DPOR && bounded) {
    throw malformed(
      "DPOR with a preemption bound would miss schedules within the bound. Choose one, or use the states reduction.",
    );
  }

  const replay = request.replay ? decodeToken(request.replay) : undefined;
  const settings = replay
    ? replaySettings(replay, request, limits)
    : resolveProfile(base, limits, request);
  const { faults, maxFaults, maxSteps, loopTurns } = replay ?? request;
  for (const kind of faults) {
    if (kind === FaultKind.FAIL_ALLOCATION || DEVICE_FAULTS.includes(kind)) continue;
    throw malformed(
      `${FaultKind[kind] ?? kind} cannot be a choice. Put it in the profile's faults.`,
    );
  }
  requireWithin(limits, "scheduleSteps", maxSteps);
  requireWithin(limits, "agents", request.agents);
  const count = inRange("shard_count", request.shardCount || 1, 1, MAX_SHARDS);
  const jobs = inRange("job_count", request.jobCount || 1, 1, MAX_SHARDS);
  const unlimited = exhaustive || request.timeBudgetMs > 0;
  return {
    agents: request.agents || 1,
    // Steps and inline routines are the explorer's to choose, whatever the profile says.
    settings: { ...settings, scheduler: Scheduler.FREE, inlineRoutines: false },
    // The step limit bounds a schedule's trace.
    limits: withWholeTrace(limits),
    strategy,
    reduction,
    preemptionBound: request.preemptionBound ?? Number.POSITIVE_INFINITY,
    seed: request.seed ?? 1,
    pctDepth: inRange("pct_depth", request.pctDepth || 3, 1, 100),
    maxSchedules: request.maxSchedules || (unlimited ? Number.POSITIVE_INFINITY : DEFAULT_SAMPLES),
    timeBudgetMs: request.timeBudgetMs || Number.POSITIVE_INFINITY,
    maxSteps: maxSteps || Math.min(DEFAULT_MAX_STEPS, limits.scheduleSteps),
    // A token states the default as if it had been given.
    hostedSteps:
      maxSteps && !(replay && maxSteps === DEFAULT_MAX_STEPS)
        ? maxSteps
        : Math.min(DEFAULT_HOSTED_STEPS, limits.scheduleSteps),
    loopTurns: inRange("loop_turns", loopTurns || RECOGNISED_TURNS, RECOGNISED_TURNS, 1000),
    agentTimeoutMs: request.agentTimeoutMs ?? DEFAULT_AGENT_TIMEOUT_MS,
    faults: [...new Set(faults)],
    maxFaults: faults.length > 0 ? maxFaults || 1 : 0,
    shard: new Shard(
      inRange("shard_index", request.shardIndex, 0, count) % count,
      count,
      inRange("job_index", request.jobIndex, 0, jobs - 1),
      jobs,
    ),
    keepGoing: request.keepGoing,
    wantTrace: request.wantTrace,
    replay,
  };
}

function replaySettings(replay: Replay, request: ExploreRequest, limits: Limits): Settings {
  const settings = resolveProfile(DEFAULT_SETTINGS, limits, replay);
  const asked = {
    ...resolveProfile(settings, limits, request),
    scheduler: settings.scheduler,
    inlineRoutines: settings.inlineRoutines,
    // An old token may be from before this setting, whatever dialect its profile stated.
    ...(replay.isOld && { frameworkDialect: settings.frameworkDialect }),
  };
  if (sameMessage(settings, asked)) return settings;
  throw malformed(
    "The replay token was made under another profile, and holds it. Leave the profile out, or explore again.",
  );
}

export function allocationsCanFail({ faults, settings }: Plan): boolean {
  return [...faults, ...settings.faults.map(({ kind }) => kind)].includes(
    FaultKind.FAIL_ALLOCATION,
  );
}
