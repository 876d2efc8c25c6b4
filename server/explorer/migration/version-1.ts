import type { ReplayToken } from "../../../gen/dma/v1/explorer_pb.js";
import { mix } from "../../base/random.js";
import { type Chooser, chosen, type Decision, type StoredSchedule } from "../choice.js";

// A version 1 token holds the index of each choice, and a hash of who did what.

/** Undefined if the token is damaged. */
export function readVersion1({ choices, fingerprint }: ReplayToken): StoredSchedule | undefined {
  // The fingerprint is written last.
  if (fingerprint === undefined || choices.length % 2 !== 0) return undefined;
  const indexes = new Map<number, number>();
  for (let at = 0, depth = -1; at < choices.length; at += 2) {
    depth += (choices[at] as number) + 1;
    indexes.set(depth, choices[at + 1] as number);
  }
  return {
    follow: () => followIndexes(indexes),
    matches: (decisions) => fingerprintOf(decisions) === fingerprint,
  };
}

function followIndexes(indexes: ReadonlyMap<number, number>): Chooser {
  let depth = 0;
  return {
    choose(choices) {
      const index = indexes.get(depth++) ?? 0;
      return index < choices.length ? index : 0;
    },
    finish: () => true,
  };
}

function fingerprintOf(decisions: readonly Decision[]): number {
  let hash = 0;
  for (const { who, what } of decisions.map(chosen)) {
    for (const byte of Buffer.from(`${who}\n${what}\n`)) hash = mix(hash, byte);
  }
  return hash;
}
