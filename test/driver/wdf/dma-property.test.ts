import { expect, test } from "vitest";
import * as wdf from "../../../gen/wdf/layouts.js";
import { c, device } from "../support/dma-steps.js";
import { perform } from "../support/steps.js";

const MACHINES = [{}, { iommu: true }, { nonCoherentCache: true }, { bounceEverything: true }];

/** Whole numbers from `low` to `high`. */
function generator(seed: number) {
  let state = seed;
  return (low: number, high: number) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return low + Math.floor((state / 2 ** 32) * (high - low + 1));
  };
}

test.each(Array.from({ length: 48 }, (_, seed) => seed + 1))(
  "random bytes go to the device and come back, with seed %i",
  async (seed) => {
    let between = generator(Math.imul(seed, 0x9e3779b1));
    const profile = 1 + (seed % 8);
    const system = profile >= wdf.WdfDmaProfileSystem;
    const version = system ? 3 : between(2, 3);
    const packet = profile === wdf.WdfDmaProfilePacket || profile === wdf.WdfDmaProfilePacket64;
    const options = { profile, version, maximum: between(1500, 20000), flags: between(0, 1) };
    const length = between(1, between(0, 3) ? 20000 : 100);
    const data = Uint8Array.from({ length }, () => between(0, 255));
    device.moves = (bytes) => (between(0, 2) ? bytes : between(0, bytes));

    async function move(k, rig, toDevice: number, before: Uint8Array) {
      const chained = !(packet && version === 2) && between(0, 1);
      const piece = chained ? between(Math.ceil(length / 5), length) : length;
      const start = await rig.loaded.run(k, async (thread) => {
        const address = await thread.call("Buffer", between(0, 8191), length, piece);
        await thread.write(address, before);
        return address;
      });
      const limit = between(0, 1) ? `Limit ${between(1000, 9000)}, ` : "";
      await perform(
        k,
        rig,
        `InitializeAt ${toDevice} 0 ${length}, ${limit}Execute, Finish, Bytes, Release`,
      );
      expect(c.state.log.slice(-3)).toEqual(["ended 0", `bytes ${length}`, "release 0"]);
      return Uint8Array.from(await rig.loaded.run(k, (thread) => thread.read(start, length)));
    }

    async function thread(k, rig) {
      // The explorer may run a schedule twice, and both must draw the same numbers.
      between = generator(Math.imul(seed, 0x85ebca6b));
      device.memory.fill(0);
      await move(k, rig, 1, data);
      if (system) {
        const sent = await k.popFifo({ device: rig.device, length });
        await k.pushFifo({ device: rig.device, data: sent.data });
      }
      expect(await move(k, rig, 0, new Uint8Array(length))).toSatisfy(
        (back) => Buffer.compare(back, data) === 0,
      );
    }

    const configure =
      profile === wdf.WdfDmaProfileSystem ? "Configure 0" : "Configure 0, Configure 1";
    const setup = system ? `CreateEnabler, ${configure}, Listen` : "CreateEnabler";
    const { logs, warnings } = await c.passes(options, setup, [thread], {
      profile: { ...MACHINES[between(0, 3)], maxRegistersPerAdapter: between(2, 6), seed },
      reduction: "none",
      strategy: "random",
      maxSchedules: 1,
      seed,
    });
    expect([logs.length, warnings]).toEqual([1, []]);
  },
);
