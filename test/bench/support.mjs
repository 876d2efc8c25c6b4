import { fork } from "node:child_process";
import { once } from "node:events";
import { DMA_SYNCHRONOUS_CALLBACK, IoAllocationAction } from "dmad";

const WARM_UP_PAIRS = 2;

export const description = {
  version: 3,
  master: true,
  scatterGather: true,
  dmaAddressWidth: 64,
  maximumLength: 2 ** 24,
};
export const giveBack = () => IoAllocationAction.DEALLOCATE_OBJECT;
export const times = (count, make) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)));

/** Runs the two in turn, swapping which goes first, and gives the median of each. */
export async function alternate(sides, pairs = 9) {
  const samples = { work: [], baseline: [] };
  for (let pair = -WARM_UP_PAIRS; pair < pairs; pair++) {
    for (const side of pair % 2 ? ["work", "baseline"] : ["baseline", "work"]) {
      const sample = await sides[side]();
      if (pair >= 0) samples[side].push(sample);
    }
  }
  const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
  return { work: median(samples.work), baseline: median(samples.baseline) };
}

export async function seconds(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export function heapBytes() {
  gc();
  gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** Calls back with each server running in a process of its own, on loopback. */
export async function withServers(files, use) {
  const children = files.map((file) =>
    fork(new URL(file, import.meta.url), { execArgv: ["--expose-gc"] }),
  );
  try {
    const servers = children.map(async (child) => ({
      address: (await once(child, "message"))[0],
      async heapBytes() {
        child.send("heap");
        return (await once(child, "message"))[0];
      },
    }));
    return await use(...(await Promise.all(servers)));
  } finally {
    for (const child of children) child.disconnect();
  }
}

export async function newAdapter(k) {
  const { device } = await k.createDevice();
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  return { adapter, device };
}

export async function newRequest(k, target) {
  const { transferContext } = await k.initializeDmaTransferContext(target);
  return { ...target, transferContext, numberOfMapRegisters: 1, executionRoutine: giveBack };
}

/** Takes the adapter, so that requests for it wait. */
export function take(k, request) {
  return k.allocateAdapterChannelEx({
    ...request,
    executionRoutine: undefined,
    flags: DMA_SYNCHRONOUS_CALLBACK,
  });
}

/** So many requests, on an adapter that is taken. */
export async function behindAHolder(k, count) {
  const target = await newAdapter(k);
  const holder = await newRequest(k, target);
  await take(k, holder);
  return { holder, requests: await times(count, () => newRequest(k, target)) };
}

export function requeue(k, requests) {
  return Promise.all(
    requests.flatMap((request) => [
      k.initializeDmaTransferContext(request),
      k.allocateAdapterChannelEx(request),
    ]),
  );
}

/** A benchmark of something that did not happen would measure nothing. */
export function check(condition, what) {
  if (!condition) throw new Error(`The benchmark expected ${what}.`);
}
