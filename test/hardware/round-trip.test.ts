import { PageLayout, Scheduler } from "dmad";
import fc from "fast-check";
import { expect, test } from "vitest";
import { bench, PAGE } from "../support/hardware.js";

const nearPages = fc.oneof(
  fc.integer({ min: 1, max: 3 * PAGE }),
  fc.constantFrom(1, PAGE - 1, PAGE, PAGE + 1),
);
const chains = fc.array(
  fc.record({
    length: nearPages,
    pageOffset: fc.oneof(fc.constant(0), fc.nat(PAGE - 1)),
    layout: fc.constantFrom(PageLayout.SCATTERED, PageLayout.CONTIGUOUS),
    maximumAddress: fc.constantFrom(undefined, 2 ** 24 - 1, 2 ** 32 - 1),
  }),
  { minLength: 1, maxLength: 4 },
);
const cases = fc.record({
  profile: fc.record({
    seed: fc.nat(),
    bounceEverything: fc.boolean(),
    iommu: fc.boolean(),
    nonCoherentCache: fc.boolean(),
    nullMapRegisterBase: fc.boolean(),
    systemDmaScatterGather: fc.boolean(),
  }),
  width: fc.oneof(fc.constantFrom(24, 32, 64), fc.integer({ min: 24, max: 64 })),
  scatterGather: fc.boolean(),
  bytesPerStep: fc.integer({ min: 1000, max: 20_000 }),
  registers: fc.integer({ min: 1, max: 6 }),
  listElements: fc.integer({ min: 1, max: 4 }),
  source: chains,
  target: chains,
  cuts: fc.tuple(fc.nat(), fc.nat(), fc.nat()),
});

/** A chain that is full of seeded noise. */
async function noisyChain(b, pieces, seed) {
  let mdl = 0n;
  for (const piece of pieces.toReversed())
    ({ mdl } = await b.buffer(piece.length, { ...piece, next: mdl }));
  const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
  let state = seed;
  const data = Buffer.alloc(length).map(() => {
    state = Math.imul(state, 1_664_525) + 1_013_904_223;
    return state >>> 24;
  });
  await b.k.writeBuffer({ mdl, data });
  return { mdl, length, data };
}

async function runDevice(b, program) {
  await b.k.startTransfer({ device: b.device, ...program });
  await b.k.waitForEvent({ event: b.event });
}

async function byList(b, range) {
  const list = await b.list(range);
  await runDevice(b, list);
  await b.k.putScatterGatherList(list);
}

async function byFragments(b, range, { registers, listElements }, master = true) {
  const held = await b.channel(registers);
  const dmaCompletionRoutine = master ? undefined : (k) => k.setEvent({ event: b.event });
  for (let done = 0; done < range.length; ) {
    const mapped = await b.map(held, range, {
      offset: range.offset + done,
      length: range.length - done,
      scatterGatherBufferLength: 16 + 24 * listElements,
      dmaCompletionRoutine,
    });
    expect(mapped.length).toBeGreaterThan(0);
    if (master) await runDevice(b, { ...mapped, storageOffset: done });
    else await b.k.waitForEvent({ event: b.event });
    await b.k.flushAdapterBuffersEx(mapped);
    done += mapped.length;
  }
  await b.k.freeAdapterChannel(b);
}

async function byController(b, range, sizes) {
  await byFragments(b, range, sizes, false);
  const { data } = await b.k.popFifo({ ...b, length: range.length });
  await b.k.pushFifo({ ...b, data });
}

test.each([
  ["lists", byList],
  ["map and flush", byFragments],
  ["the system controller", byController],
])("random data comes back by %s, and no other byte changes", async (_, transfer) => {
  const roundTrip = fc.asyncProperty(cases, async (given) => {
    const { profile, width, scatterGather, bytesPerStep, cuts } = given;
    const b = await bench({
      profile: { ...profile, systemDmaAddressWidth: width, scheduler: Scheduler.FREE },
      device: { addressWidth: width, bytesPerStep },
      description: { master: transfer !== byController, scatterGather, dmaAddressWidth: width },
    });
    const { event } = await b.k.createEvent({ autoReset: true });
    await b.k.connectInterrupt({ ...b, irql: 2, serviceRoutine: (k) => k.setEvent({ event }) });
    const source = await noisyChain(b, given.source, profile.seed);
    const target = await noisyChain(b, given.target, profile.seed + 1);
    const [from, to] = [cuts[0] % source.length, cuts[1] % target.length];
    const most = Math.min(source.length - from, target.length - to);
    const length = most - (cuts[2] % most);

    await transfer(
      { ...b, event },
      { mdl: source.mdl, offset: from, length, writeToDevice: true },
      given,
    );
    await transfer({ ...b, event }, { mdl: target.mdl, offset: to, length }, given);

    target.data.set(source.data.subarray(from, from + length), to);
    for (const chain of [source, target])
      expect(Buffer.compare(await b.read(chain), chain.data)).toBe(0);
    await b.k.putDmaAdapter(b);
    await b.clean();
  });
  await fc.assert(roundTrip, { seed: 3, numRuns: 200 });
});
