// The parts from which the checks build their scenarios.
import type {
  CompiledDriver,
  DriverFile,
  IoResult,
  LoadedDriver,
  LoadOptions,
} from "../../client/driver/index.js";
import type { Race, Scenario } from "../../client/scenario.js";
import type { Thread } from "../../client/thread.js";
import { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import { malformed } from "../base/arguments.js";
import { numberOf, type Request, sendRequest } from "./requests.js";

/** Makes the driver's hardware, as `edu` does. */
export type MakeDevice = (k: Thread) => Promise<{ device: bigint }>;

/** What the user has said of the application and the machine. It is plain data. */
export interface Workload extends Pick<LoadOptions, "interrupts" | "messages" | "busPends"> {
  readonly requests: readonly Request[];
  readonly open?: string | undefined;
  readonly cancel: boolean;
  readonly rival: boolean;
  readonly remove?: boolean | undefined;
  /** The user has given faults to the `race` check. */
  readonly hasFaults: boolean;
}

export type Threads = Race["threads"];

/** How a scenario differs from the plainest: each request once, on its own handle and thread. */
export interface Traffic {
  readonly load?: LoadOptions;
  /** In place of the user's. */
  readonly requests?: readonly Request[];
  /** A thread cancels each request at any moment. */
  readonly cancel?: boolean;
  /** A thread holds every map register at first, so that allocations wait. */
  readonly rival?: boolean;
  /** Each request is sent twice. */
  readonly twice?: "in turn" | "at once";
  /** It runs beside the requests. If they are sent twice in turn, each second one waits for its end. */
  readonly beside?: { name: string; run(k: Thread, stage: Stage): Promise<unknown> };
}

/** What a set-up has made. */
export interface Stage {
  readonly device: bigint;
  readonly loaded: LoadedDriver;
  /** The handles that carry requests. */
  readonly files: readonly DriverFile[];
}

export class Harness {
  /** `onEnd` hears how requests end. No thread may depend on it, since the search replays them. */
  constructor(
    readonly driver: CompiledDriver,
    private readonly makeDevice: MakeDevice | undefined,
    readonly workload: Workload,
    private readonly onEnd: (request: string, result: IoResult) => void = () => {},
  ) {}

  async device(k: Thread): Promise<bigint> {
    const device = (await (this.makeDevice ? this.makeDevice(k) : k.createDevice()))?.device;
    if (typeof device === "bigint") return device;
    throw malformed("A device's function must return { device }, as createModelDevice does.");
  }

  load(k: Thread, device: bigint, options: LoadOptions = {}): Promise<LoadedDriver> {
    const { busPends, interrupts, messages } = this.workload;
    return this.driver.load(k, { device, busPends, interrupts, messages, ...options });
  }

  /** A set-up has one order and no faults, so here the driver's whole life is a thread. */
  life(options: LoadOptions = {}): Scenario {
    const { open, requests } = this.workload;
    return async (k) => {
      const device = await this.device(k);
      const load = async (k: Thread): Promise<void> => {
        const loaded = await this.load(k, device, options);
        if (open !== undefined || requests.length > 0) await loaded.open(k, open);
        await loaded.unload(k);
      };
      return { threads: { load } };
    };
  }

  /** Loads the driver, races the requests, and then unloads it. */
  traffic(traffic: Traffic): Scenario {
    return async (k) => {
      const { stage, threads } = await this.setUp(k, traffic);
      return { threads, check: (k) => stage.loaded.unload(k) };
    };
  }

  async setUp(k: Thread, traffic: Traffic): Promise<{ stage: Stage; threads: Threads }> {
    const { open } = this.workload;
    const { requests = this.workload.requests, cancel, rival, twice, beside } = traffic;
    const device = await this.device(k);
    const loaded = await this.load(k, device, traffic.load);
    const files: DriverFile[] = [];
    const stage = { device, loaded, files };
    const threads: Threads = {};
    const besideEnded =
      beside && twice === "in turn" && (await k.createEvent({ name: `the ${beside.name}'s end` }));
    if (requests.length === 0 && open !== undefined) await loaded.open(k, open);
    for (const [index, request] of requests.entries()) {
      const file = await loaded.open(k, open);
      files.push(file);
      const number = numberOf(requests, index);
      const name = request.kind + number;
      const send = async (k: Thread, handle = file): Promise<void> =>
        this.onEnd(name, await sendRequest(k, handle, request));
      threads[name] = async (k) => {
        await send(k);
        if (twice !== "in turn") return;
        if (besideEnded) await k.waitForEvent({ event: besideEnded.event });
        await send(k);
      };
      // A driver may hold a request until it is cancelled, so the cancel must not come too early.
      if (cancel) threads[`cancel${number}`] = (k) => file.cancel(k, { wait: true });
      if (twice !== "at once") continue;
      // A canceller needs a handle of its own, which an exclusive device refuses.
      const second = cancel ? await loaded.open(k, { name: open, mayFail: true }) : file;
      if (second !== file && second.status < 0) continue;
      threads[`${name} again`] = (k) => send(k, second);
      if (cancel) threads[`cancel${number} again`] = (k) => second.cancel(k, { wait: true });
    }
    if (rival && requests.length > 0) {
      const kind = FaultKind.WITHHOLD_REGISTERS;
      await k.injectFault({ fault: { kind, amount: 2 ** 31 } });
      threads.rival = (k) => k.clearFaults({ kind });
    }
    if (beside) {
      threads[beside.name] = async (k) => {
        await beside.run(k, stage);
        if (besideEnded) await k.setEvent({ event: besideEnded.event });
      };
    }
    return { stage, threads };
  }
}
