// What decides whether a scenario applies, and is known only by running the driver.
import type { Scenario } from "../../client/scenario.js";
import { FailureKind } from "../../gen/dma/v1/explorer_pb.js";
import type { SearchResult } from "../report/explore-report.js";
import type { Harness } from "./harness.js";

const STUCK = [FailureKind.NEVER_COMPLETED, FailureKind.DEADLOCK, FailureKind.LIVELOCK];
/** Orderings to try for each request beyond the first, since one may wait for another. */
const SAMPLES_PER_REQUEST = 6;

export interface DeviceFacts {
  readonly isPnp: boolean;
  /** The most messages that the device can use. 0 if it has neither MSI nor MSI-X. */
  readonly messages: number;
}

/** Runs so many random schedules. The seed is fixed, so every host learns the same. */
export type Sampler = (scenario: Scenario, schedules: number) => Promise<SearchResult>;

/** Each fact is found when it is first asked for. */
export class Facts {
  private deviceFacts: Promise<DeviceFacts> | undefined;
  private readonly holding = new Map<boolean, Promise<boolean>>();

  constructor(
    readonly harness: Harness,
    private readonly sample: Sampler,
  ) {}

  device(): Promise<DeviceFacts> {
    this.deviceFacts ??= this.probeDevice();
    return this.deviceFacts;
  }

  /**
   * Whether a request stays pending until it is cancelled, as one does that waits for data or for an
   * event. Such a driver is not at fault, so its requests must never go without their cancels. With
   * no cancels to be had, the user has said that every request ends.
   */
  holdsRequests(twice: boolean): Promise<boolean> {
    if (!this.holding.has(twice)) this.holding.set(twice, this.probeRequests(twice));
    return this.holding.get(twice) as Promise<boolean>;
  }

  uses(functions: readonly string[]): boolean {
    return functions.some((name) => this.harness.driver.imports.includes(name));
  }

  private async probeDevice(): Promise<DeviceFacts> {
    // If the load fails, the scenario that has asked runs, and reports it.
    let facts = { isPnp: true, messages: 0 };
    await this.sample(async (k) => {
      const device = await this.harness.device(k);
      const { capabilities } = await k.getDeviceResources({ device });
      const { isPnp } = await this.harness.load(k, device);
      const { msiX, msiMessages = 0 } = capabilities ?? {};
      facts = { isPnp, messages: msiX?.entries ?? msiMessages };
      return { threads: {} };
    }, 1);
    return facts;
  }

  private async probeRequests(twice: boolean): Promise<boolean> {
    const { requests, cancel } = this.harness.workload;
    if (!cancel || requests.length === 0) return false;
    const scenario = this.harness.traffic(twice ? { twice: "in turn" } : {});
    const { report } = await this.sample(scenario, 1 + SAMPLES_PER_REQUEST * (requests.length - 1));
    return report.failure !== undefined && STUCK.includes(report.failure.kind);
  }
}
