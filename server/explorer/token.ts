import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { type ReplayToken, ReplayTokenSchema } from "../../gen/dma/v1/explorer_pb.js";
import { malformed } from "../base/arguments.js";
import type { Settings } from "../base/base.js";
import { differenceFromDefaults } from "../machine/profile.js";
import type { Decision, StoredSchedule } from "./choice.js";
import { RECOGNISED_TURNS } from "./fairness.js";
import { readOldSchedule } from "./migration/index.js";
import { hashMoves, readTurns, writeTurns } from "./turns.js";

const VERSION = 3;
/** What a token means when it has no step limit. */
export const DEFAULT_MAX_STEPS = 10_000;

export interface Replay extends ReplayToken {
  /** It is of an earlier format, and opens through migration/. */
  readonly isOld: boolean;
  readonly schedule: StoredSchedule;
}

interface Conditions {
  readonly settings: Settings;
  readonly faults: readonly number[];
  readonly maxFaults: number;
  readonly maxSteps: number;
  readonly loopTurns: number;
}

export function encodeToken(
  plan: Conditions,
  { decisions, switchSites }: { decisions: readonly Decision[]; switchSites: readonly number[] },
): string {
  const token = create(ReplayTokenSchema, {
    profile: differenceFromDefaults(plan.settings),
    faults: [...plan.faults],
    maxFaults: plan.maxFaults,
    maxSteps: plan.maxSteps === DEFAULT_MAX_STEPS ? 0 : plan.maxSteps,
    loopTurns: plan.loopTurns === RECOGNISED_TURNS ? 0 : plan.loopTurns,
    switchSites: [...switchSites],
    turns: writeTurns(decisions),
    movesHash: hashMoves(decisions),
  });
  return `dmad${VERSION}-${Buffer.from(toBinary(ReplayTokenSchema, token)).toString("base64url")}`;
}

export function decodeToken(given: string): Replay {
  const [, digits, body = ""] = /^dmad(\d{1,6})-([\w-]*)$/.exec(given.trim()) ?? [];
  if (!digits)
    throw malformed(
      `That is not a replay token: one starts with "dmad${VERSION}-" and has no spaces.`,
    );
  const version = Number(digits);
  if (version < 1 || version > VERSION) {
    throw malformed(
      `That replay token is of version ${digits}; this dmad reads versions 1 to ${VERSION}. Upgrade dmad.`,
    );
  }
  const damaged = malformed("That replay token is damaged or cut short. Copy all of it.");
  let token: ReplayToken;
  try {
    token = fromBinary(ReplayTokenSchema, Buffer.from(body, "base64url"));
  } catch {
    throw damaged;
  }
  const isOld = version < VERSION;
  const schedule = isOld ? readOldSchedule(version, token) : readTurns(token);
  if (!schedule) throw damaged;
  // An earlier compiler gave the same numbers to other places.
  return { ...token, switchSites: isOld ? [] : token.switchSites, isOld, schedule };
}
