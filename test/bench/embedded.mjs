import { randomFillSync } from "node:crypto";
import { CancelReason, DISPATCH_LEVEL, PAGE_SIZE } from "dmad";
import { embed } from "dmad/testing";
import { Random } from "../../dist/server/base/random.js";
import {
  alternate,
  behindAHolder,
  check,
  newAdapter,
  newRequest,
  requeue,
  seconds,
} from "./support.mjs";

/** Microseconds for a cancel, in a queue that is refilled, off the clock, after every hundred. */
async function cancelAmong(waiters) {
  const [BATCH, BATCHES] = [100, 200];
  const k = await embed();
  const { requests } = await behindAHolder(k, waiters);
  await requeue(k, requests);
  const random = new Random(1);
  return async () => {
    let elapsed = 0;
    for (let batch = 0; batch < BATCHES; batch++) {
      const picked = new Set();
      while (picked.size < BATCH) picked.add(requests[random.below(waiters)]);
      elapsed += await seconds(async () => {
        for (const request of picked)
          check(
            (await k.cancelAdapterChannel(request)).reason === CancelReason.DEQUEUED,
            "DEQUEUED",
          );
      });
      await requeue(k, [...picked]);
    }
    return (1e6 * elapsed) / (BATCH * BATCHES);
  };
}

const LENGTH = 2 ** 24;
const REPEATS = 10;
const mibPerSecond = async (once) => {
  const elapsed = await seconds(async () => {
    for (let repeat = 0; repeat < REPEATS; repeat++) await once();
  });
  return (REPEATS * LENGTH) / 2 ** 20 / elapsed;
};

async function compareTransfer() {
  const data = randomFillSync(new Uint8Array(LENGTH));
  const k = await embed({ profile: { mapRegisters: 8192 }, limits: { dataBytes: LENGTH } });
  const request = await newRequest(k, await newAdapter(k));
  const { adapter, device } = request;
  const { mdl } = await k.allocateBuffer({ length: LENGTH });
  const { event } = await k.createEvent({ autoReset: true });
  await k.writeBuffer({ mdl, data });
  const writeToDevice = true;
  let list;
  const serviceRoutine = async (k) => {
    await k.putScatterGatherList({ adapter, scatterGatherList: list, writeToDevice });
    await k.setEvent({ event });
  };
  await k.connectInterrupt({ device, irql: DISPATCH_LEVEL, serviceRoutine });
  const executionRoutine = (k, { scatterGatherList }) => {
    list = scatterGatherList;
    return k.startTransfer({ device, elements: list.elements, writeToDevice });
  };
  const transfer = async () => {
    await k.getScatterGatherListEx({
      ...request,
      mdl,
      length: LENGTH,
      writeToDevice,
      executionRoutine,
    });
    await k.waitForEvent({ event });
  };
  const copy = new Uint8Array(LENGTH);
  const plainCopy = () => {
    for (let at = 0; at < LENGTH; at += PAGE_SIZE) copy.set(data.subarray(at, at + PAGE_SIZE), at);
  };
  const medians = await alternate(
    { work: () => mibPerSecond(transfer), baseline: () => mibPerSecond(plainCopy) },
    21,
  );
  check(list.elements.length === LENGTH / PAGE_SIZE, "an element for each page");
  check(
    Buffer.compare((await k.readDeviceStorage({ device, length: LENGTH })).data, copy) === 0,
    "the same bytes",
  );
  return medians;
}

export const embeddedRows = [
  {
    name: "cancel among 100,000 waiters, against among 1,000",
    unit: "microseconds",
    atMost: 2,
    measure: async () =>
      alternate({ work: await cancelAmong(100_000), baseline: await cancelAmong(1000) }),
  },
  {
    name: "embedded 16 MiB scatter/gather transfer, against a copy",
    unit: "MiB a second",
    atLeast: 0.4,
    measure: compareTransfer,
  },
];
