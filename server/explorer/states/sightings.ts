import type { CancelReason } from "../../../gen/dma/v1/channels_pb.js";
import type { Finding } from "../../../gen/dma/v1/common_pb.js";
import { findingFailure } from "../failures.js";
import type { Seen } from "../runner.js";

/** What a report counts besides schedules, each thing once. It never changes. */
export class Sightings implements Seen {
  constructor(
    readonly cancelOutcomes: readonly CancelReason[] = [],
    readonly heldBack: readonly string[] = [],
    readonly findings: readonly Finding[] = [],
    private readonly findingKeys: readonly string[] = [],
  ) {}

  /** It gives itself if there is nothing new. */
  with(seen: Seen): Sightings {
    let { cancelOutcomes, heldBack, findings, findingKeys } = this;
    for (const reason of seen.cancelOutcomes)
      if (!cancelOutcomes.includes(reason)) cancelOutcomes = [...cancelOutcomes, reason];
    for (const name of seen.heldBack) if (!heldBack.includes(name)) heldBack = [...heldBack, name];
    for (const finding of seen.findings) {
      // A report shows each different warning about C code, and only counts the others.
      const key = finding.stacks.length > 0 ? findingFailure(finding).identity : finding.rule;
      if (findingKeys.includes(key) || findings.length >= MAX_FINDINGS) continue;
      findings = [...findings, finding];
      findingKeys = [...findingKeys, key];
    }
    const isSame =
      cancelOutcomes === this.cancelOutcomes &&
      heldBack === this.heldBack &&
      findings === this.findings;
    return isSame ? this : new Sightings(cancelOutcomes, heldBack, findings, findingKeys);
  }
}

const MAX_FINDINGS = 1000;
