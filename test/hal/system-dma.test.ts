import { DmaCompletionStatus, NtStatus, Severity } from "dmad";
import { describe, expect, test } from "vitest";
import {
  bench,
  DEALLOCATE,
  filled,
  KEEP,
  KEEP_REGISTERS,
  PAGE,
  recorder,
  rulesOf,
  SYNC,
  SYSTEM,
} from "../support/hardware.js";

const { COMPLETE, CANCELLED } = DmaCompletionStatus;

/** A held channel, and eight bytes for it to fill. */
async function controller({ description = {}, ...options } = {}) {
  const b = await bench({ ...options, description: { master: false, ...description } });
  const held = await b.channel();
  const range = {
    ...held,
    ...(description.autoInitialize ? await b.common(8) : await b.buffer(8)),
  };
  const dmaCompletionRoutine = recorder();
  return {
    ...b,
    range,
    start: (changes = {}) => b.map(range, { dmaCompletionRoutine, ...changes }),
    cancel: async () => (await b.k.cancelMappedTransfer(held)).status,
    flush: () => b.k.flushAdapterBuffersEx(range),
    counter: async () => (await b.k.readDmaCounter(b)).bytesRemaining,
    async receive(...bytes) {
      await b.k.pushFifo({ ...b, data: Uint8Array.from(bytes) });
      await b.settle();
    },
    async completions() {
      await b.settle();
      return dmaCompletionRoutine.calls.map(({ status }) => status);
    },
  };
}

test("the controller moves what the FIFO offers, and ReadDmaCounter counts down", async () => {
  const b = await controller();
  await b.start();
  expect(await b.counter()).toBe(8);
  await b.receive(1, 2, 3);
  expect([await b.counter(), await b.completions()]).toEqual([5, []]);
  await b.receive(4, 5, 6, 7, 8, 9);
  expect([await b.counter(), await b.completions()]).toEqual([0, [COMPLETE]]);
  await b.flush();
  expect([...(await b.read(b.range))]).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
  await b.clean();
});

test("a full FIFO holds the controller up, and DeviceOffset chooses the FIFO", async () => {
  const b = await controller({ device: { fifoBytes: 8 } });
  const buffer = await b.buffer(12);
  await b.fill(buffer, 3);
  await b.start({ ...buffer, writeToDevice: true, deviceOffset: 4 });
  const pop = async (deviceOffset) => (await b.k.popFifo({ ...b, deviceOffset, length: 99 })).data;
  expect([await b.completions(), await pop(0), await pop(4)]).toEqual([
    [],
    filled(0, 3),
    filled(8, 3),
  ]);
  expect([await b.completions(), await pop(4)]).toEqual([[COMPLETE], filled(4, 3)]);
});

test("MapTransfer starts the controller too", async () => {
  const b = await controller();
  await b.k.mapTransfer(b.range);
  await b.receive(...filled(8, 6));
  await b.k.flushAdapterBuffers(b.range);
  expect(await b.read(b.range)).toEqual(filled(8, 6));
  await b.clean();
});

test("the controller moves whole units of its width", async () => {
  const b = await controller({ description: { dmaWidth: 2 } });
  expect((await b.start({ length: 6 })).status).toBe(NtStatus.INVALID_PARAMETER);
  await b.start();
  await b.receive(1, 2, 3, 4, 5, 6);
  expect(await b.counter()).toBe(4);
});

test.each([
  [false, 1],
  [true, 2],
])(
  "with controller scatter/gather %s, one mapping covers %i MDLs",
  async (systemDmaScatterGather, mdls) => {
    const b = await controller({ profile: { systemDmaScatterGather } });
    const { mdl } = await b.buffer(PAGE, { next: (await b.buffer()).mdl });
    const mapped = await b.start({ mdl, length: 2 * PAGE, scatterGatherBufferLength: 0 });
    expect(mapped.length).toBe(mdls * PAGE);
  },
);

test("an auto-initialising transfer laps until it is flushed, and the counter is per lap", async () => {
  const b = await controller({ description: { autoInitialize: true } });
  await b.start();
  await b.receive(...filled(8, 1));
  await b.receive(...filled(8, 2));
  await b.receive(3, 3, 3);
  expect([await b.counter(), await b.completions()]).toEqual([5, [COMPLETE, COMPLETE]]);
  await b.flush();
  await b.receive(4);
  expect([...(await b.read(b.range))]).toEqual([3, 3, 3, 2, 2, 2, 2, 2]);
  await b.clean();
});

test("an early flush stops the transfer, with 0x23", async () => {
  const b = await controller();
  await b.start();
  expect((await b.flush()).findings).toMatchObject([{ subcode: 0x23 }]);
  await b.receive(...filled(8, 1));
  expect(await b.completions()).toEqual([]);
});

test("ConfigureAdapterChannel sets the burst of a held channel, and knows no other function", async () => {
  const b = await controller();
  const configure = async (functionNumber, ...bytes) =>
    (await b.k.configureAdapterChannel({ ...b, functionNumber, context: Uint8Array.from(bytes) }))
      .status;
  expect(await configure(2)).toBe(NtStatus.NOT_IMPLEMENTED);
  expect(await configure(1, 3)).toBe(NtStatus.INVALID_PARAMETER);
  expect(await configure(1, 3, 0, 0, 0)).toBe(NtStatus.SUCCESS);
  await b.start();
  await b.k.pushFifo({ ...b, data: filled(8, 1) });
  await b.step();
  expect(await b.counter()).toBe(5);
});

test.each([
  [
    "a routine",
    (b, request) =>
      b.k.allocateAdapterChannelEx({
        ...request,
        flags: SYNC,
        executionRoutine: () => KEEP_REGISTERS,
      }),
  ],
  ["FreeAdapterObject", (b) => b.registers()],
])("%s may not give up the channel and keep the registers", async (_, run) => {
  const b = await bench(SYSTEM);
  await run(b, await b.request());
  expect(await b.rules()).toEqual(["wrong-allocation-action"]);
});

describe("controller channels", () => {
  test.each([
    ["request lines share a channel", 1, {}, {}, true],
    ["request lines take any free channel", 2, {}, {}, false],
    ["old adapters wait for the channel they name", 2, { version: 2 }, { version: 2 }, true],
    [
      "old adapters on two channels run together",
      2,
      { version: 2 },
      { version: 2, dmaChannel: 1 },
      false,
    ],
  ])("%s", async (_, systemDmaChannels, first, second, waits) => {
    const a = await bench({
      profile: { systemDmaChannels },
      description: { master: false, ...first },
    });
    const b = await a.another({ description: second });
    const routine = recorder(DEALLOCATE);
    await a.k.allocateAdapterChannel({ ...a, executionRoutine: () => KEEP });
    await a.k.allocateAdapterChannel({ ...b, executionRoutine: routine });
    await a.settle();
    expect(routine.calls).toHaveLength(waits ? 0 : 1);
    await a.k.freeAdapterChannel(a);
    await a.settle();
    expect(routine.calls).toHaveLength(1);
    await a.clean();
  });

  test("a version 3 description must name the device's request line", async () => {
    const { got } = await bench({ ...SYSTEM, device: { requestLine: 2 } });
    expect([got.adapter, rulesOf(got)]).toEqual([0n, ["mismatched-arguments"]]);
  });
});

test("a bus master's flush of nothing is an error even with a length of 0", async () => {
  const b = await bench();
  await b.k.flushAdapterBuffersEx({ ...(await b.registers()), ...(await b.buffer()), length: 0 });
  expect(await b.rules()).toEqual(["flush-of-unmapped-registers"]);
});

describe("CancelMappedTransfer", () => {
  test("before mapping dooms the mapping, with no completion, until the flush", async () => {
    const b = await controller();
    expect(await b.cancel()).toBe(NtStatus.SUCCESS);
    expect((await b.start()).status).toBe(NtStatus.CANCELLED);
    expect((await b.k.mapTransfer(b.range)).length).toBe(0);
    expect(await b.completions()).toEqual([]);
    await b.flush();
    expect((await b.start()).status).toBe(NtStatus.SUCCESS);
    await b.clean();
  });

  test.each(["fresh", "queued"])("with a %s context comes before mapping too", async (state) => {
    const b = await controller();
    const executionRoutine = recorder(KEEP);
    const request = { ...(await b.request()), numberOfMapRegisters: 1, executionRoutine };
    if (state === "queued") await b.k.allocateAdapterChannelEx(request);
    expect((await b.k.cancelMappedTransfer(request)).status).toBe(NtStatus.SUCCESS);
    if (state === "fresh") await b.k.allocateAdapterChannelEx(request);
    await b.k.freeAdapterChannel(b);
    await b.settle();
    expect((await b.start(executionRoutine.calls[0])).status).toBe(NtStatus.CANCELLED);
    await b.clean();
  });

  test("while it runs gives one completion, DmaCancelled, and the flush is still required", async () => {
    const b = await controller();
    await b.start();
    await b.receive(1, 2);
    expect(await b.cancel()).toBe(NtStatus.SUCCESS);
    await b.receive(...filled(6, 1));
    expect([await b.counter(), await b.completions()]).toEqual([6, [CANCELLED]]);
    expect(rulesOf(await b.k.freeAdapterChannel(b))).toEqual(["registers-freed-while-mapped"]);
    expect(rulesOf(await b.flush())).toEqual([]);
    expect(rulesOf(await b.k.freeAdapterChannel(b))).toEqual([]);
  });

  test("after completion only marks, even before the routine is called", async () => {
    const b = await controller();
    await b.start();
    await b.k.pushFifo({ ...b, data: filled(8, 1) });
    await b.step();
    expect(await b.cancel()).toBe(NtStatus.SUCCESS);
    expect(await b.completions()).toEqual([COMPLETE]);
    await b.flush();
    expect((await b.start()).status).toBe(NtStatus.SUCCESS);
    await b.clean();
  });

  test.each([
    [{ length: 0 }, "empty-flush", Severity.WARNING, NtStatus.SUCCESS],
    [{ length: 0, offset: 8 }, "empty-flush", Severity.WARNING, NtStatus.SUCCESS],
    [{ length: 8 }, "flush-of-unmapped-registers", Severity.ERROR, NtStatus.INVALID_PARAMETER],
  ])("after completion and a flush, another of %o is %s", async (range, rule, severity, status) => {
    const b = await controller();
    await b.start();
    await b.receive(...filled(8, 1));
    await b.cancel();
    await b.flush();
    await b.clean();
    expect(await b.k.flushAdapterBuffersEx({ ...b.range, ...range })).toMatchObject({
      status,
      findings: [{ rule, severity }],
    });
    expect(rulesOf(await b.k.freeAdapterChannel(b))).toEqual([]);
  });

  test("a second time is UNSUCCESSFUL, and completes nothing more", async () => {
    const b = await controller();
    await b.start();
    expect([await b.cancel(), await b.cancel()]).toEqual([NtStatus.SUCCESS, NtStatus.UNSUCCESSFUL]);
    expect(await b.completions()).toEqual([CANCELLED]);
    await b.clean();
  });

  test("around the end of a request does not touch the context's next one", async () => {
    const b = await controller();
    await b.cancel();
    await b.k.freeAdapterChannel(b);
    expect(await b.cancel()).toBe(NtStatus.UNSUCCESSFUL);
    const { mapRegisterBase } = await b.k.allocateAdapterChannelEx({ ...b.range, flags: SYNC });
    expect((await b.start({ mapRegisterBase })).status).toBe(NtStatus.SUCCESS);
    await b.clean();
  });
});
