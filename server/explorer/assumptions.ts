import { Reduction } from "../../gen/dma/v1/explorer_pb.js";
import type { Plan } from "./plan.js";
import type { Outcome } from "./runner.js";

/**
 * What a search takes for granted to make itself smaller. Each assumption is checked in every
 * schedule. The first schedule that breaks one is a real schedule, so the search is sure to meet it,
 * and then starts again without that assumption.
 */
export class Assumptions {
  /** Plain accesses at any other place are assumed not to race. In ascending order. */
  switchSites: number[];
  /** The pool is assumed to be large enough for all requests at once, so that their order is no matter. */
  poolIsAmple: boolean;

  constructor({ replay, reduction }: Plan) {
    this.switchSites = replay?.switchSites ?? [];
    this.poolIsAmple = reduction === Reduction.DPOR;
  }

  /** Drops what the schedule has shown to be false. Says whether there was any. */
  revise({ racingSites, machine }: Outcome): boolean {
    const poolWasShort = this.poolIsAmple && machine.state.arbiter.mayRunShort;
    if (poolWasShort) this.poolIsAmple = false;
    return this.addSwitchSites(racingSites).length > 0 || poolWasShort;
  }

  /** Gives those that are new. */
  addSwitchSites(sites: ReadonlySet<number>): number[] {
    const added = [...sites].filter((site) => !this.switchSites.includes(site));
    if (added.length > 0) this.switchSites = [...this.switchSites, ...added].sort((a, b) => a - b);
    return added;
  }
}
