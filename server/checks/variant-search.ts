// Searches one scenario of a check, in this process.
import type { CompiledDriver } from "../../client/driver/index.js";
import { statusName } from "../../client/driver/wdm/fields.js";
import { Code, DmadError } from "../../client/protocol/error.js";
import type { Scenario } from "../../client/scenario.js";
import { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import type { SearchResult } from "../report/explore-report.js";
import type { SearchOptions } from "../testing/explore.js";
import { addEndings, type Coverage, type Endings } from "./coverage.js";
import { Facts } from "./facts.js";
import { Harness, type MakeDevice, type Workload } from "./harness.js";
import { type VariantId, variantOf } from "./plan.js";

/** What came of searching a variant once. It is plain data. */
export interface Searched {
  /** Undefined if the variant does not apply, or the search was stopped. */
  readonly result: SearchResult | undefined;
  /** Why it does not apply. */
  readonly reason?: string | undefined;
  readonly endings?: Endings | undefined;
  /** Of all that this process has searched so far. */
  readonly coverage?: Coverage | undefined;
}

export type Explore = (options: SearchOptions, scenario: Scenario) => Promise<SearchResult>;

export class VariantSearch {
  private facts: Facts | undefined;

  constructor(
    private readonly driver: CompiledDriver,
    private readonly device: MakeDevice | undefined,
    private readonly workload: Workload,
  ) {}

  async search(id: VariantId, options: SearchOptions, explore: Explore): Promise<Searched> {
    const { driver, device, workload } = this;
    const variant = variantOf(id, workload);
    const started = performance.now();
    // A token holds its machine, and has shown that its scenario applies.
    const replays = options.replay !== undefined;
    for (const obstacle of replays ? [] : (variant.unless ?? [])) {
      const reason = await obstacle(this.factsFor(options, explore));
      if (reason) return { result: undefined, reason, coverage: this.coverage() };
    }
    let endings: Endings = {};
    const harness = new Harness(driver, device, workload, (request, { status, information }) => {
      const ending = { succeeded: status >= 0, bytes: [information] };
      endings = addEndings(endings, { [request]: { [statusName(status)]: ending } });
    });
    const { profile, timeBudgetMs } = options;
    const left = timeBudgetMs && Math.max(1, Math.ceil(timeBudgetMs + started - performance.now()));
    const own: SearchOptions = {
      timeBudgetMs: left,
      faults: id.check === "race" ? options.faults : variant.faults?.map((it) => FaultKind[it]),
      ...(variant.profile && !replays && { profile: { ...profile, ...variant.profile } }),
    };
    const result = await exploreUnlessMisused(
      { ...options, ...own },
      variant.scenario(harness),
      explore,
    );
    return { result, endings, coverage: this.coverage() };
  }

  private coverage(): Coverage {
    const { driver } = this;
    return { missing: driver.missing, unreached: driver.unreached(), lcov: driver.lcov() };
  }

  private factsFor(options: SearchOptions, explore: Explore): Facts {
    const sampling: SearchOptions = {
      ...options,
      ...{ strategy: "random", reduction: "none", seed: 1, keepGoing: false, wantTrace: false },
      ...{ preemptionBound: undefined, timeBudgetMs: undefined, faults: undefined },
      ...{ shard: undefined, job: undefined, onProgress: undefined, onFailure: undefined },
    };
    this.facts ??= new Facts(
      new Harness(this.driver, this.device, this.workload),
      (scenario, maxSchedules) =>
        exploreUnlessMisused({ ...sampling, maxSchedules }, scenario, explore),
    );
    return this.facts;
  }
}

/** A set-up may find that the options do not fit the driver or its device. That is no failure of theirs. */
async function exploreUnlessMisused(
  options: SearchOptions,
  scenario: Scenario,
  explore: Explore,
): Promise<SearchResult> {
  let misuse: DmadError | undefined;
  const noting =
    <T>(part: (k: Parameters<Scenario>[0]) => T) =>
    async (k: Parameters<Scenario>[0]): Promise<Awaited<T>> => {
      try {
        return await part(k);
      } catch (error) {
        if (error instanceof DmadError && error.code === Code.INVALID_ARGUMENT) misuse ??= error;
        throw error;
      }
    };
  const result = await explore(options, async (k) => {
    const race = await noting(scenario)(k);
    const { load } = race.threads;
    return load ? { ...race, threads: { ...race.threads, load: noting(load) } } : race;
  });
  if (misuse) throw misuse;
  return result;
}
