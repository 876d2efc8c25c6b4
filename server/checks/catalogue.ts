// The checks, and the scenarios of each. docs/check.md has the same as a table.
//
// A scenario does only what Windows is documented to do. A replay token names a check and one of its
// variants, so those names, and what their scenarios do, are part of the tokens' format.
//
// The command loads this file, plan.ts and turns.ts before it starts a job, so they load nothing large.

import type { Scenario } from "../../client/scenario.js";
import type { Fields, Thread } from "../../client/thread.js";
import type { FaultKind, Profile } from "../../gen/dma/v1/profile_pb.js";
import { malformed } from "../base/arguments.js";
import type { Facts } from "./facts.js";
import type { Harness, Stage, Traffic, Workload } from "./harness.js";
import type { CheckName } from "./names.js";
import type { Request } from "./requests.js";

/** Says why a variant does not apply, or else gives false. */
type Obstacle = (facts: Facts) => Promise<string | false> | string | false;

/** One scenario of a check, with the machine that it runs on. */
export interface Variant {
  /** Unique within its check. */
  readonly name: string;
  /** It completes "It failed in the check NAME, where ...". */
  readonly what: string;
  readonly scenario: (harness: Harness) => Scenario;
  readonly unless?: readonly Obstacle[];
  readonly profile?: Fields<Profile>;
  readonly faults?: readonly (keyof typeof FaultKind)[];
}

/** Gives a check's variants, or says why the flags leave it none. */
type Check = (workload: Workload) => readonly Variant[] | string;

const NO_REQUEST = "it needs a request";
const GETS_ADAPTER = ["IoGetDmaAdapter", "WdfDmaEnablerCreate"];
const CONNECTS = ["IoConnectInterrupt", "IoConnectInterruptEx", "WdfInterruptCreate"];
/** The fewest with which a page of data can be moved, wherever it begins. */
const FEW_REGISTERS = 2;
const METHOD_NEITHER = 3;
/** As late in a page as an application's heap would put a buffer. */
const OFF_PAGE = 4096 - 16;

const notPnp: Obstacle = async (facts) =>
  !(await facts.device()).isPnp && "the driver is not a PnP driver";
const noDma: Obstacle = (facts) => !facts.uses(GETS_ADAPTER) && "the driver gets no DMA adapter";
const noInterrupt: Obstacle = (facts) =>
  !facts.uses(CONNECTS) && "the driver connects no interrupt";
const holds =
  (twice: boolean): Obstacle =>
  async (facts) =>
    (await facts.holdsRequests(twice)) && "a request waits until it is cancelled";

/**
 * A cancel would end a request that the driver has lost, and so hide the loss. So the traffic runs
 * once with no cancels, if its requests can end that way, and once with them.
 */
function withAndWithoutCancels(
  { requests, cancel }: Workload,
  { name, what, unless = [], ...machine }: Omit<Variant, "scenario">,
  traffic: Traffic,
): Variant[] {
  const { twice, ...once } = traffic;
  const uncancelled: Variant = {
    ...{ name, what, ...machine },
    unless: [...unless, holds(twice !== undefined)],
    scenario: (harness) => harness.traffic(traffic),
  };
  if (!cancel || requests.length === 0) return [uncancelled];
  const cancelled: Variant = {
    ...{ name: `${name}-cancel`, what: `${what}, with cancels`, unless, ...machine },
    scenario: (harness) => harness.traffic({ ...once, cancel }),
  };
  return [uncancelled, cancelled];
}

const load: Check = ({ busPends }) => [
  {
    name: "allocations",
    what: "the driver loads and unloads while any one allocation may fail",
    faults: ["FAIL_ALLOCATION"],
    scenario: (harness) => harness.life(),
  },
  {
    name: "bus-pends",
    what: "the bus driver completes the start later",
    unless: [() => !!busPends && "the bus driver always pends", notPnp],
    scenario: (harness) => harness.life({ busPends: true }),
  },
  {
    name: "start-fails",
    what: "the bus driver fails the start",
    unless: [notPnp],
    scenario: (harness) => harness.life({ start: "fails" }),
  },
  {
    name: "no-start",
    what: "the device is removed before it was started",
    unless: [notPnp],
    scenario: (harness) => harness.life({ start: "never" }),
  },
];

async function removeAsAsked(k: Thread, { loaded }: Stage): Promise<void> {
  await loaded.surpriseRemove(k);
}

const race: Check = ({ requests, cancel, rival, remove, hasFaults }) => [
  {
    name: "requests",
    what:
      requests.length > 0
        ? `the requests race${cancel ? " their cancels" : ""}${remove ? ", and the device is pulled out" : ""}`
        : `the driver loads${remove ? ", and its device is pulled out" : " and unloads"}`,
    scenario(harness) {
      if (requests.length === 0 && !remove && hasFaults) return harness.life();
      const beside = { name: "remove", run: removeAsAsked };
      return async (k) => {
        const { stage, threads } = await harness.setUp(k, {
          ...{ cancel, rival },
          ...(remove && { beside }),
        });
        const { loaded } = stage;
        if (remove && !loaded.isPnp && loaded.status >= 0)
          throw malformed("--remove needs a PnP driver, and this one has no AddDevice.");
        return { threads, check: (k) => loaded.unload(k) };
      };
    },
  },
];

const repeat: Check = ({ requests, cancel, rival }) => {
  if (requests.length === 0) return NO_REQUEST;
  const variant = (name: string, what: string, traffic: Traffic): Variant => ({
    ...{ name, what, unless: [holds(true)] },
    scenario: (harness) => harness.traffic(traffic),
  });
  const afterCancel = { twice: "in turn", cancel, rival } as const;
  // Each of the two has its own handle and canceller, so this suits a driver that holds requests too.
  const atOnce: Variant = {
    name: "at-once-cancel",
    what: "each request is sent twice at once, with cancels",
    scenario: (harness) => harness.traffic({ twice: "at once", cancel }),
  };
  return [
    variant("in-turn", "each request is sent twice in turn", { twice: "in turn" }),
    variant("at-once", "each request is sent twice at once", { twice: "at once" }),
    ...(cancel
      ? [variant("after-cancel", "each request is sent again after a cancel", afterCancel), atOnce]
      : []),
  ];
};

const SIZES: readonly [name: string, what: string, resize: (length: number) => number][] = [
  ["empty", "is absent", () => 0],
  ["one-byte", "has one byte", (length) => Math.min(length, 1)],
  ["short", "is one byte short", (length) => (length > 2 ? length - 1 : length)],
];

const buffers: Check = (workload) => {
  const { requests, cancel } = workload;
  if (requests.length === 0) return NO_REQUEST;
  const variants: Variant[] = [];
  const add = (
    name: string,
    what: string,
    change: (request: Request) => Partial<Request>,
  ): void => {
    const changed = requests.map((request) => ({ ...request, ...change(request) }));
    if (JSON.stringify(changed) === JSON.stringify(requests)) return;
    // A request that is refused may be the one that another waits for, so the cancels stay.
    const scenario = (harness: Harness): Scenario => harness.traffic({ requests: changed, cancel });
    variants.push({ name, what, scenario });
  };
  for (const side of ["input", "output"] as const) {
    const key = `${side}Length` as const;
    for (const [name, what, resize] of SIZES)
      add(`${side}-${name}`, `the ${side} buffer ${what}`, (it) => ({ [key]: resize(it[key]) }));
    add(`${side}-bad-pointer`, `the ${side} buffer's address is the kernel's`, (it) =>
      it.kind === "ioctl" && (it.code & 3) === METHOD_NEITHER && it[key] > 0
        ? { badPointer: side }
        : {},
    );
  }
  add("off-page", "each buffer begins near the end of a page", (it) =>
    it.inputLength + it.outputLength > 0 ? { pageOffset: OFF_PAGE } : {},
  );
  return variants.length > 0 ? variants : "no request has a buffer";
};

/** A change of the device's state races the requests, and each is sent once more after it. */
function pnpChange(
  workload: Workload,
  name: string,
  what: string,
  run: (k: Thread, stage: Stage) => Promise<unknown>,
): Variant[] {
  const traffic = { twice: "in turn", beside: { name, run } } as const;
  return withAndWithoutCancels(workload, { name, what, unless: [notPnp] }, traffic);
}

const sleep: Check = (workload) =>
  pnpChange(workload, "sleep", "the system sleeps and wakes", async (k, { loaded }) => {
    if (await loaded.sleep(k)) await loaded.wake(k);
  });

const restart: Check = (workload) => [
  ...pnpChange(workload, "restart", "the device is stopped and started", (k, { loaded }) =>
    loaded.restart(k),
  ),
  ...pnpChange(
    workload,
    "query",
    "a stop and a removal are queried and then cancelled",
    async (k, { loaded }) => {
      await loaded.queryAndCancel(k, "stop");
      await loaded.queryAndCancel(k, "remove");
    },
  ).slice(0, 1),
];

const remove: Check = (workload) =>
  withAndWithoutCancels(
    workload,
    { name: "surprise", what: "the device is pulled out", unless: [notPnp] },
    { beside: { name: "remove", run: removeAsAsked } },
  );

const close: Check = ({ requests, cancel }) => {
  const closing = (cancels: boolean) => (harness: Harness) =>
    harness.traffic({
      beside: {
        name: "close",
        async run(k, { loaded, files }) {
          if (cancels) for (const file of files) await file.cancel(k, { wait: true });
          for (const file of files) await file.close(k, { wait: true });
          await loaded.unload(k);
        },
      },
    });
  const handle: Variant = {
    name: "handle",
    what: "the handles are closed under their requests, and the driver unloads at once",
    unless: [holds(false)],
    scenario: closing(false),
  };
  const process: Variant = {
    name: "process",
    what: "the process ends under its requests, and the driver unloads at once",
    scenario: closing(true),
  };
  return cancel && requests.length > 0 ? [handle, process] : [handle];
};

const faults: Check = (workload) =>
  workload.requests.length === 0
    ? NO_REQUEST
    : withAndWithoutCancels(
        workload,
        {
          name: "fault",
          what: "an allocation or a transfer may fail",
          faults: ["FAIL_ALLOCATION", "DMA_ERROR", "SHORT_TRANSFER"],
        },
        { twice: "in turn" },
      );

/** Windows grants messages only if the INF asks for them, and even then may grant one, or the line. */
async function getsMessages(facts: Facts): Promise<boolean> {
  const { workload, driver } = facts.harness;
  const { interrupts, messages } = workload;
  const asks = interrupts ? interrupts !== "line" : !!messages || driver.inf?.messageInterrupts;
  return !!asks && (await facts.device()).messages > 0;
}

const interrupts: Check = (workload) => {
  const { requests, cancel, interrupts: kind, messages } = workload;
  const noLine: Obstacle = () => !!kind && kind !== "line" && "messages are never shared";
  const onlyOneMessage: Obstacle = async (facts) =>
    (messages === 1 || !(await getsMessages(facts)) || (await facts.device()).messages < 2) &&
    "the device gets no more than one message";
  const line = { interrupts: "line", messages: undefined } as const;
  const whileLoading: Variant = {
    name: "shared-load",
    what: "another device interrupts on the line while the driver loads and unloads",
    unless: [noInterrupt, noLine],
    profile: { sharedInterruptLines: true },
    scenario: (harness) => harness.life(line),
  };
  const oneMessage: Variant = {
    name: "one-message",
    what: "the device gets a single message",
    unless: [noInterrupt, onlyOneMessage],
    scenario: (harness) => harness.traffic({ load: { messages: 1, mayFail: true }, cancel }),
  };
  const otherDevice = {
    name: "other device",
    run: (k: Thread, { device }: Stage) => k.raiseInterrupt({ device, otherDevice: true }),
  };
  const shared = withAndWithoutCancels(
    workload,
    {
      name: "shared",
      what: "another device interrupts on the line",
      unless: [noInterrupt, noLine],
    },
    { load: line, beside: otherDevice },
  );
  return [whileLoading, ...(requests.length > 0 ? shared : []), oneMessage];
};

const platforms: Check = ({ cancel }) => {
  const variant = (name: string, what: string, profile: Fields<Profile>): Variant => ({
    ...{ name, what, profile, unless: [noDma] },
    scenario: (harness) => harness.traffic({ cancel }),
  });
  const noRemapping: Obstacle = ({ harness }) =>
    !harness.driver.inf?.dmaRemapping && "the INF does not allow DMA remapping";
  return [
    variant("bounce", "every transfer is bounced", { bounceEverything: true }),
    {
      ...variant("few-registers", `an adapter gets ${FEW_REGISTERS} map registers`, {
        maxRegistersPerAdapter: FEW_REGISTERS,
      }),
      // A driver may refuse to start with so few.
      scenario: (harness) => harness.traffic({ load: { mayFail: true }, cancel }),
    },
    {
      ...variant("iommu", "an IOMMU remaps the device's DMA", { iommu: true }),
      unless: [noDma, noRemapping],
    },
  ];
};

export const CHECKS: Readonly<Record<CheckName, Check>> = {
  ...{ load, race, repeat, buffers, sleep, restart, remove, close, faults, interrupts, platforms },
  reorder: () => "dmad does not model stores that become visible late",
};
