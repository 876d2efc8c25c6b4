import { describe, expect, test } from "vitest";
import * as wdf from "../../../gen/wdf/layouts.js";
import {
  breaks,
  c,
  fails,
  gives,
  LISTS,
  PACKET,
  SYSTEM,
  setupOf,
  tableCalls,
} from "../support/dma-steps.js";
import { perform } from "../support/steps.js";

describe("packets", () => {
  const run = "Initialize, Execute, Finish, Release";

  test("of version 2 run one at a time", () =>
    breaks(
      { ...PACKET, version: 2 },
      "Initialize, Execute, Use 1, Initialize, Execute",
      "wdf-dma-refused",
    ));

  test("need no FreeMapRegisters for a NULL base", async () => {
    const options = { ...PACKET, profile: wdf.WdfDmaProfilePacket64 };
    const { warnings } = await c.passes(options, "CreateEnabler", [run], {
      profile: { nullMapRegisterBase: true },
    });
    expect(warnings).toEqual([]);
  });

  test("keep a reservation through transactions, which then never wait", async () => {
    const calls = await tableCalls(PACKET, `Reserve 2, Wait, starve, ${run}, ${run}, Free`);
    expect(calls.filter((call) => /AdapterChannel|FreeMap/.test(call))).toEqual([
      "AllocateResources AllocateAdapterChannelEx",
      "FreeResources FreeMapRegisters",
    ]);
  });

  test("fit a small reservation", () =>
    gives(
      PACKET,
      "Reserve 1, InitializeAt 1 96 5000, Execute, Complete, Complete",
      "reserved 2, reserve 0, initialize 0, program 4000, execute 0, program 1000, more MORE_PROCESSING_REQUIRED, ended 0",
    ));

  test("reserve what an initialised transaction needs", () =>
    gives(PACKET, "Initialize, Reserve 0, Free", "initialize 0, reserved 2, reserve 0"));

  test("can have the wait for a reservation cancelled", () =>
    gives(
      PACKET,
      "starve, Reserve 1, Cancel, Release, feed, Reserve 1",
      "reserve 0, cancel 1, release 0, reserved 2, reserve 0",
    ));

  test("have a list that ends with EvtProgramDma", async () => {
    const steps = "Initialize, Execute, ReadKeptList, Final 0";
    await gives(
      LISTS,
      "InitializeAt 1 0 8, Execute, ReadKeptList, Final 0",
      "initialize 0, program 8, execute 0, kept 1, ended 0",
    );
    expect(await fails(PACKET, steps)).toMatchObject({ rule: "use-after-free" });
  });

  test("leave the next fragment to a thread that is still staging", async () => {
    const { logs } = await c.passes(PACKET, "CreateEnabler, Initialize", ["Execute", "Finish"]);
    const order = (log: string) => log.indexOf("more") < log.indexOf("program 1904");
    expect(new Set(logs.map(order))).toEqual(new Set([true, false]));
  });

  test("end in the verifier if more is said to have moved than was mapped", async () => {
    const steps = "Initialize, Execute, CompleteWith 4097";
    await breaks(LISTS, steps, "wdf-dma-refused");
    await breaks(PACKET, steps, "wdf-dma-refused");
  });
});

describe("system DMA", () => {
  const stalled = { ...SYSTEM, fifo: 16 };

  test("configures the channel, programs, and is told of the end, in that order", async () => {
    const steps = "Hook, InitializeAt 1 8 100, Offset 4, Execute, Finish";
    const thread = async (k, rig) => {
      await perform(k, rig, steps);
      const { data } = await k.popFifo({ device: rig.device, deviceOffset: 4, length: 200 });
      expect(data).toHaveLength(100);
    };
    const { logs } = await c.passes(SYSTEM, setupOf(SYSTEM), [thread]);
    expect(new Set(logs.map((log) => log.replace(", execute 0", "")))).toEqual(
      new Set(["initialize 0, channel 108, program 100, transferred 0, ended 0"]),
    );
  });

  test("maps nothing after FALSE from the channel's callback", () =>
    gives(
      { ...SYSTEM, skips: 1 },
      "Hook, Initialize, Execute, Final 0",
      "initialize 0, channel 4096, execute 0, ended 0",
    ));

  test.each([
    [
      "while it runs",
      "Initialize, Execute, Stop, Wait, Final 0",
      "program 4096, execute 0, transferred 3, ended 0",
    ],
    ["before it starts", "Initialize, Stop, Execute, Final 0", "transferred 3, execute 0, ended 0"],
    [
      "so that no fragment follows",
      "Initialize, Execute, Stop, Wait, CompleteWith 16",
      "program 4096, execute 0, transferred 3, ended CANCELLED",
    ],
  ])("is stopped %s", (_, steps, log) => gives(stalled, steps, `initialize 0, ${log}`));

  test.each([
    "Stop",
    "Initialize, Execute, Stop, Stop",
    "Initialize, Execute, Stop, Wait, Final 0, Stop",
  ])("cannot be stopped in %s", async (steps) => {
    expect(await fails(stalled, steps)).toMatchObject({
      rule: "wdf-transaction-state",
      line: c.lineOf("Stop"),
    });
  });

  test("keeps its channel under a reservation", async () => {
    const calls = await tableCalls(
      SYSTEM,
      "Initialize, Reserve 0, Wait, Initialize, Execute, Finish, Free",
    );
    expect(calls.filter((call) => /AdapterChannel/.test(call))).toEqual([
      "AllocateResources AllocateAdapterChannelEx",
      "FreeResources FreeAdapterChannel",
    ]);
  });
});
