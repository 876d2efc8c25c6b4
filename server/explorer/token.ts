import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { type ReplayToken, ReplayTokenSchema } from "../../gen/dma/v1/explorer_pb.js";
import { malformed } from "../base/arguments.js";
import type { Settings } from "../base/base.js";
import { mix } from "../base/random.js";
import { differenceFromDefaults } from "../machine/profile.js";
import { chosen, type Decision } from "./choice.js";

// A token holds the index of each choice, so the order in which `Strands.choices` lists them, and
// what counts as a choice, are part of this format.
const VERSION = 1;
/** What a token means when it has no step limit. */
export const DEFAULT_MAX_STEPS = 10_000;

export type Replay = ReplayToken;

export function encodeToken(
  plan: { settings: Settings; faults: readonly number[]; maxFaults: number; maxSteps: number },
  decisions: readonly Decision[],
): string {
  const choices: number[] = [];
  let defaults = 0;
  for (const { index } of decisions) {
    if (index > 0) choices.push(defaults, index);
    defaults = index > 0 ? 0 : defaults + 1;
  }
  const token = create(ReplayTokenSchema, {
    profile: differenceFromDefaults(plan.settings),
    faults: [...plan.faults],
    maxFaults: plan.maxFaults,
    maxSteps: plan.maxSteps === DEFAULT_MAX_STEPS ? 0 : plan.maxSteps,
    choices,
    fingerprint: fingerprintOf(decisions),
  });
  return `dmad${VERSION}-${Buffer.from(toBinary(ReplayTokenSchema, token)).toString("base64url")}`;
}

export function decodeToken(text: string): Replay {
  const [, version, body = ""] = /^dmad(\d{1,6})-([\w-]*)$/.exec(text.trim()) ?? [];
  if (!version)
    throw malformed(
      `That is not a replay token: one starts with "dmad${VERSION}-" and has no spaces.`,
    );
  if (Number(version) !== VERSION) {
    throw malformed(
      `That replay token is of version ${version}; this dmad reads version ${VERSION}. Upgrade dmad.`,
    );
  }
  const damaged = malformed("That replay token is damaged or cut short. Copy all of it.");
  let token: ReplayToken;
  try {
    token = fromBinary(ReplayTokenSchema, Buffer.from(body, "base64url"));
  } catch {
    throw damaged;
  }
  // The fingerprint is written last.
  if (token.fingerprint === undefined || token.choices.length % 2 !== 0) throw damaged;
  return token;
}

/** For each decision that did not take choice 0, the choice that it took. */
export function indexesOf({ choices }: Replay): Map<number, number> {
  const indexes = new Map<number, number>();
  for (let at = 0, depth = -1; at < choices.length; at += 2) {
    depth += (choices[at] as number) + 1;
    indexes.set(depth, choices[at + 1] as number);
  }
  return indexes;
}

export function fingerprintOf(decisions: readonly Decision[]): number {
  let hash = 0;
  for (const { who, what } of decisions.map(chosen)) {
    for (const byte of Buffer.from(`${who}\n${what}\n`)) hash = mix(hash, byte);
  }
  return hash;
}
