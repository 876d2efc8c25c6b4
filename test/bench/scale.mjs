import { connect } from "dmad";
import {
  alternate,
  check,
  giveBack,
  newAdapter,
  newRequest,
  seconds,
  take,
  times,
  withServers,
} from "./support.mjs";

/** Race rounds on an adapter of their own. The cancel comes first, second or last, in turn. */
async function racer(k) {
  const target = await newAdapter(k);
  const [holder, request] = [await newRequest(k, target), await newRequest(k, target)];
  let routineReturned;
  request.executionRoutine = () => {
    setImmediate(routineReturned);
    return giveBack();
  };
  const [cancel, allocate, release] = [
    () => k.cancelAdapterChannel(request),
    () => k.allocateAdapterChannelEx(request),
    () => k.freeAdapterChannel(holder),
  ];
  const orders = [
    [cancel, allocate, release],
    [allocate, cancel, release],
    [allocate, release, cancel],
  ];
  let round = 0;
  return async (rounds) => {
    for (const last = round + rounds; round < last; round++) {
      const ran = new Promise((resolve) => {
        routineReturned = resolve;
      });
      const place = round % orders.length;
      const [, held, ...results] = await Promise.all([
        k.initializeDmaTransferContext(request),
        take(k, holder),
        ...orders[place].map((act) => act()),
      ]);
      check(
        held.status === 0 && results[place].cancelled === place < 2,
        "each round to start clean and end as its order says",
      );
      if (!results[place].cancelled) await ran;
    }
  };
}

function compareHeap() {
  const LANES = 100;
  return withServers(["daemon.mjs"], async (daemon) => {
    const k = await connect(daemon.address);
    const racers = await times(LANES, () => racer(k));
    const heapAfter = async (more) => {
      await Promise.all(racers.map((race) => race(more / LANES)));
      return (await daemon.heapBytes()) / 2 ** 20;
    };
    const baseline = await heapAfter(200_000);
    const work = await heapAfter(1_800_000);
    await k.close();
    return { work, baseline };
  });
}

function compareCrowds() {
  const ROUNDS = 12_000;
  return withServers(["daemon.mjs", "daemon.mjs"], async (large, small) => {
    const agents = [];
    const crowd = async ({ address }, size) => {
      const own = await times(size, () => connect({ address, profile: {} }));
      agents.push(...own);
      const racers = await Promise.all(own.map(racer));
      return async () =>
        (1e6 * (await seconds(() => Promise.all(racers.map((race) => race(ROUNDS / size)))))) /
        ROUNDS;
    };
    const medians = await alternate({
      work: await crowd(large, 200),
      baseline: await crowd(small, 20),
    });
    await Promise.all(agents.map((k) => k.close()));
    return medians;
  });
}

export const scaleRows = [
  {
    name: "daemon heap after 2,000,000 race rounds, against after 200,000",
    unit: "MiB",
    atMost: 1.1,
    measure: compareHeap,
  },
  {
    name: "round time with 200 agents on 200 machines, against with 20",
    unit: "microseconds",
    atMost: 1.3,
    measure: compareCrowds,
  },
];
