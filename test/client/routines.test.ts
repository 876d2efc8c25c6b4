import { Code, DMA_SYNCHRONOUS_CALLBACK, IoAllocationAction, NtStatus } from "dmad";
import { embed } from "dmad/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import {
  ALLOCATORS,
  deferred,
  hold,
  newAdapter,
  newContext,
  newRequest,
  rulesOf,
  untilStatus,
} from "../support/allocation.js";
import { useDaemon } from "../support/daemon.js";

const daemon = useDaemon();
const { KEEP_OBJECT, DEALLOCATE_OBJECT, DEALLOCATE_OBJECT_KEEP_REGISTERS } = IoAllocationAction;

async function embedded(profile, options = {}) {
  const k = await embed({ profile, ...options });
  onTestFinished(() => k.close().catch(() => {}));
  return k;
}

describe.each([
  ["over gRPC", daemon.machine],
  ["embedded", embedded],
])("the client library %s", (_, machine) => {
  async function setUp(options = {}) {
    const k = await machine({ mapRegisters: 4 }, options);
    const target = await newAdapter(k);
    return { k, target, request: { ...(await newContext(k, target)), numberOfMapRegisters: 3 } };
  }

  test.each([
    [KEEP_OBJECT, true, 1],
    [DEALLOCATE_OBJECT, false, 4],
    [DEALLOCATE_OBJECT_KEEP_REGISTERS, false, 1],
  ])("action %i decides what a routine keeps", async (action, adapterHeld, free) => {
    const { k, request } = await setUp();
    await k.allocateAdapterChannelEx({
      ...request,
      flags: DMA_SYNCHRONOUS_CALLBACK,
      executionRoutine: async () => action,
    });
    const { adapters, freeMapRegisters } = await k.getStatus();
    expect([adapters[0].owner !== undefined, freeMapRegisters]).toEqual([adapterHeld, free]);
  });

  test("a synchronous routine runs at DISPATCH_LEVEL on the caller's thread, before the result", async () => {
    const { k, request } = await setUp({ allowFindings: true });
    const { lock } = await k.createSpinLock();
    const order = [];
    await k.acquireSpinLock({ lock });
    await k.allocateAdapterChannelEx({
      ...request,
      flags: DMA_SYNCHRONOUS_CALLBACK,
      async executionRoutine(k) {
        order.push(
          ...rulesOf(await k.acquireSpinLock({ lock })),
          ...rulesOf(await k.getDmaAlignment(request)),
        );
        return DEALLOCATE_OBJECT;
      },
    });
    expect(order).toEqual(["lock-acquired-twice", "wrong-irql"]);
  });

  test("calls made at once behind a synchronous routine wait for it, and the outer k works inside it", async () => {
    const { k, request } = await setUp();
    const other = { ...(await newContext(k, await newAdapter(k))), numberOfMapRegisters: 1 };
    const { event } = await k.createEvent({ signaled: true });
    const allocate = (handles, action) =>
      k.allocateAdapterChannelEx({
        ...handles,
        flags: DMA_SYNCHRONOUS_CALLBACK,
        executionRoutine: () => k.createCell().then(() => action),
      });
    await Promise.all([
      allocate(request, KEEP_OBJECT),
      allocate(other, DEALLOCATE_OBJECT),
      k.waitForEvent({ event }),
    ]);
    expect((await k.getStatus()).requests).toMatchObject([
      { adapter: request.adapter, holdsAdapter: true },
    ]);
  });

  test("a misspelt field or option is refused by name, and other extra keys are not", async () => {
    const { k, target } = await setUp();
    await expect(k.createCell({ vaule: 1 })).rejects.toThrow(
      'has no "vaule". Did you mean "value"?',
    );
    await expect(k.createDevice({ address_width: 32 })).rejects.toThrow('"addressWidth"');
    await expect(
      k.ioGetDmaAdapter({ ...target, description: { scaterGather: true } }),
    ).rejects.toThrow('"scatterGather"');
    await expect(machine({ mapRegister: 2 })).rejects.toThrow('"mapRegisters"');
    await expect(machine({}, { prest: "kmdf" })).rejects.toThrow('"preset"');
    expect((await k.getDmaAlignment({ ...target, adapter2: 0n, note: "mine" })).alignment).toBe(1);
  });

  test("an NTSTATUS may be unsigned, and an array may be reused at once", async () => {
    const { k } = await setUp();
    const [irp, { mdl }] = [await k.createIoRequest(), await k.allocateBuffer({ length: 2 })];
    await k.completeIoRequest({ ...irp, status: 0xc0000120 });
    expect((await k.getIoRequest(irp)).ioStatus).toBe(NtStatus.CANCELLED);
    const data = new Uint8Array(1);
    await Promise.all(
      [0, 1].map((offset) => k.writeBuffer({ mdl, offset, data: data.fill(offset + 5) })),
    );
    expect([...(await k.readBuffer({ mdl, length: 2 })).data]).toEqual([5, 6]);
  });

  test("the use of a NULL adapter says why it was NULL", async () => {
    const { k } = await setUp();
    await expect(k.getDmaAlignment(await newAdapter(k, { dmaAddressWidth: 0 }))).rejects.toThrow(
      "gave NULL because dma_address_width was 0",
    );
  });

  test("a synchronous call fails rather than wait, or overtake", async () => {
    const { k, target } = await setUp();
    await hold(k, await newAdapter(k), 3);
    await (await newRequest(k, ALLOCATORS[0], target, 2)).allocate();
    const small = await newRequest(k, ALLOCATORS[1], await newAdapter(k), 1);
    expect((await small.allocate({ flags: DMA_SYNCHRONOUS_CALLBACK })).status).toBe(
      NtStatus.INSUFFICIENT_RESOURCES,
    );
    expect(small.calls).toBe(0);
  });

  test("a synchronous routine that throws rejects its call with that error, and holds nothing", async () => {
    const { k, request } = await setUp();
    const error = new Error("driver bug");
    const executionRoutine = () => Promise.reject(error);
    await expect(
      k.allocateAdapterChannelEx({ ...request, flags: DMA_SYNCHRONOUS_CALLBACK, executionRoutine }),
    ).rejects.toBe(error);
    expect(await k.getStatus()).toMatchObject({ freeMapRegisters: 4, requests: [] });
  });

  test("an asynchronous routine that throws fails its agent with that error, and hangs nobody", async () => {
    const { k, target, request } = await setUp();
    const error = new Error("driver bug");
    const faulty = await k.attach();
    const free = await hold(k, target);
    const { event } = await k.createEvent();
    await faulty.allocateAdapterChannelEx({
      ...request,
      executionRoutine: () => Promise.reject(error),
    });
    const waiting = expect(faulty.waitForEvent({ event })).rejects.toBe(error);
    const next = await newRequest(k, ALLOCATORS[0], target);
    const served = deferred();
    next.inRoutine = async () => served.resolve();
    await next.allocate();
    await free();
    await Promise.all([waiting, served.promise]);
    await expect(faulty.close()).rejects.toBe(error);
    expect((await k.getStatus()).retainedFindings).toMatchObject([
      { rule: "routine-failed", message: expect.stringContaining("driver bug") },
    ]);
  });

  test("a routine that forgets to return an action is told so", async () => {
    const { k, request } = await setUp();
    const { event } = await k.createEvent();
    await k.allocateAdapterChannelEx({ ...request, executionRoutine: async () => {} });
    await expect(k.waitForEvent({ event })).rejects.toThrow("no IO_ALLOCATION_ACTION");
  });

  test("a finding of error severity rejects the call, unless the caller opts out", async () => {
    const { k, target } = await setUp();
    await expect(k.freeAdapterChannel(target)).rejects.toMatchObject({
      code: Code.FINDING,
      findings: [{ subcode: 0x04 }],
    });
    expect(rulesOf(await k.freeAdapterChannel(target, { allowFindings: true }))).toEqual([
      "channel-freed-twice",
    ]);
    expect(rulesOf(await k.freeAdapterObject({ ...target, action: DEALLOCATE_OBJECT }))).toEqual([
      "adapter-not-held",
    ]);
  });

  test("an error's stack leads to the line that made the call", async () => {
    const { k, target } = await setUp();
    async function driverFunction() {
      await k.freeAdapterChannel(target);
    }
    expect((await driverFunction().catch((error) => error)).stack).toContain("driverFunction");
  });

  test("handles are published and awaited by name, in either order", async () => {
    const { k, target } = await setUp();
    const other = await k.attach();
    const early = other.awaitHandle({ name: "adapter" });
    await untilStatus(k, ({ blockedThreads }) => blockedThreads.length === 1);
    await k.publishHandle({ name: "adapter", handle: target.adapter });
    expect((await early).handle).toBe(target.adapter);
    expect((await other.awaitHandle({ name: "adapter" })).handle).toBe(target.adapter);
    expect((await other.awaitHandle({ name: "nothing", timeoutMs: 1 })).status).toBe(
      NtStatus.TIMEOUT,
    );
    await other.close();
  });

  test("NULL, stale, wrong-kind and made-up handles are told apart, and change nothing", async () => {
    const { k, target, request } = await setUp({ allowFindings: true });
    const stale = (await newAdapter(k)).adapter;
    await k.putDmaAdapter({ adapter: stale });
    for (const [adapter, rule, words] of [
      [0n, "null-adapter", "the adapter is NULL"],
      [stale, "adapter-already-put", "already freed (PutDmaAdapter at #"],
      [target.device, "invalid-handle", "wrong kind of handle"],
      [2n ** 64n - 1n, "invalid-handle", "never issued"],
    ]) {
      expect(
        await k.allocateAdapterChannelEx({ ...request, adapter, flags: DMA_SYNCHRONOUS_CALLBACK }),
      ).toMatchObject({
        status: NtStatus.INVALID_PARAMETER,
        findings: [{ rule, message: expect.stringContaining(words) }],
      });
    }
    await expect(k.readCell({ cell: target.adapter })).rejects.toMatchObject({
      code: Code.INVALID_ARGUMENT,
    });
    expect(await k.getStatus()).toMatchObject({ freeMapRegisters: 4, requests: [] });
  });

  test.each([
    [{ length: -1 }, "length must be"],
    [{ length: 1.5 }, "length must be"],
    [{ length: "4096" }, "length must be"],
    [{ length: 1, pageOffset: 2 ** 32 }, "pageOffset must be"],
    [{ length: 1, unlocked: 1 }, "unlocked must be"],
    [{ length: 0 }, "length is 0"],
    [{ length: 1, pageOffset: 4096 }, "page_offset is 4096"],
  ])("the bad value in %o is named, and calls beside it go on", async (fields, words) => {
    const { k } = await setUp();
    const [bad, good] = await Promise.allSettled([k.allocateBuffer(fields), k.createCell()]);
    expect(bad.reason).toMatchObject({
      code: Code.INVALID_ARGUMENT,
      message: expect.stringContaining(words),
    });
    expect(good.status).toBe("fulfilled");
  });

  test("the k of a routine that has returned says so", async () => {
    const { k, request } = await setUp();
    let kept: typeof k;
    const executionRoutine = (own) => {
      kept = own;
      return DEALLOCATE_OBJECT;
    };
    await k.allocateAdapterChannelEx({
      ...request,
      flags: DMA_SYNCHRONOUS_CALLBACK,
      executionRoutine,
    });
    await expect(kept.createCell()).rejects.toThrow("has ended");
  });
});
