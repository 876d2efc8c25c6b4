import {
  CancelReason,
  Code,
  Dialect,
  DMA_SYNCHRONOUS_CALLBACK,
  NtStatus,
  RequestState,
  Resource,
  Scheduler,
} from "dmad";
import { describe, expect, test } from "vitest";
import {
  ALLOCATORS,
  deferred,
  description,
  hold,
  newAdapter,
  newRequest,
  rulesOf,
  takeAllSteps,
  untilStatus,
} from "../support/allocation.js";
import { useDaemon } from "../support/daemon.js";

const daemon = useDaemon();
const POOL = 8;
const { PREEMPTED, DEQUEUED, ABOUT_TO_BE_CALLED, ALREADY_CALLED, ALREADY_CANCELLED, INVALID } =
  CancelReason;
const TRUE = (reason) => ({ cancelled: true, reason, findings: [] });
const FALSE = (reason) => ({ cancelled: false, reason, findings: [] });
const synchronously = { flags: DMA_SYNCHRONOUS_CALLBACK };

describe.each(ALLOCATORS)("CancelAdapterChannel against %s", (allocator) => {
  async function setUp(profile = {}) {
    const k = await daemon.machine(
      { mapRegisters: POOL, scheduler: Scheduler.MANUAL, ...profile },
      { allowFindings: true },
    );
    const target = await newAdapter(k);
    const request = await newRequest(k, allocator, target);
    const expectNothingHeld = async () => {
      await takeAllSteps(k);
      expect(await k.getStatus()).toMatchObject({ freeMapRegisters: POOL, requests: [] });
    };
    return { k, target, request, expectNothingHeld };
  }

  test("an asynchronous call returns SUCCESS while its request still waits", async () => {
    const { k, target, request } = await setUp();
    await hold(k, target);
    expect((await request.allocate()).status).toBe(NtStatus.SUCCESS);
    expect((await k.getStatus()).requests[1]).toMatchObject({
      state: RequestState.QUEUED,
      waitsFor: Resource.ADAPTER,
    });
    expect((await k.listSteps()).steps).toEqual([]);
  });

  test.each([
    ["asynchronous", {}],
    ["synchronous with a routine", synchronously],
    ["synchronous without a routine", { ...synchronously, executionRoutine: undefined }],
  ])(
    "fresh: TRUE, PREEMPTED, and a later allocation that is %s is cancelled",
    async (_, fields) => {
      const { request, expectNothingHeld } = await setUp();
      expect(await request.cancel()).toMatchObject(TRUE(PREEMPTED));
      expect(await request.allocate(fields)).toMatchObject({
        status: NtStatus.CANCELLED,
        findings: [],
      });
      await expectNothingHeld();
      expect(request).toMatchObject({ calls: 0, granted: undefined });
    },
  );

  test("queued for the adapter: TRUE, DEQUEUED, and the routine never runs", async () => {
    const { k, target, request, expectNothingHeld } = await setUp();
    const free = await hold(k, target);
    await request.allocate();
    expect(await request.cancel()).toMatchObject(TRUE(DEQUEUED));
    await free();
    await expectNothingHeld();
    expect(request.calls).toBe(0);
  });

  test("queued for registers: TRUE, DEQUEUED, it gives up the adapter, and those behind are tried at once", async () => {
    const { k, target, request } = await setUp();
    await hold(k, await newAdapter(k), POOL - 1);
    const behindInPool = await newRequest(k, allocator, await newAdapter(k), 1);
    const behindOnAdapter = await newRequest(k, allocator, target, 1);
    for (const each of [request, behindInPool, behindOnAdapter]) await each.allocate();
    expect((await k.listSteps()).steps).toEqual([]);

    expect(await request.cancel()).toMatchObject(TRUE(DEQUEUED));
    expect((await k.listSteps()).steps).toMatchObject([
      { handle: behindInPool.handles.transferContext },
    ]);
    expect((await k.getStatus()).requests).toContainEqual(
      expect.objectContaining({
        transferContext: behindOnAdapter.handles.transferContext,
        holdsAdapter: true,
        waitsFor: Resource.MAP_REGISTERS,
      }),
    );
    await takeAllSteps(k);
    expect([request.calls, behindInPool.calls]).toEqual([0, 1]);
  });

  test("granted, not yet called: FALSE, ABOUT_TO_BE_CALLED, and the routine runs exactly once", async () => {
    const { k, request } = await setUp();
    await request.allocate();
    expect(await request.cancel()).toMatchObject(FALSE(ABOUT_TO_BE_CALLED));
    expect(request.calls).toBe(0);
    await takeAllSteps(k);
    expect(request.calls).toBe(1);
    expect((await k.getStatus()).freeMapRegisters).toBe(POOL - 2);
  });

  test("called or released: FALSE, ALREADY_CALLED, inside the routine, after it, and after the release", async () => {
    const { k, request, expectNothingHeld } = await setUp();
    const [entered, mayReturn] = [deferred(), deferred()];
    request.inRoutine = async () => {
      entered.resolve();
      await mayReturn.promise;
    };
    await request.allocate();
    await k.takeStep();
    await entered.promise;
    expect(await request.cancel()).toMatchObject(FALSE(ALREADY_CALLED));
    mayReturn.resolve();
    await untilStatus(k, ({ adapters }) => !adapters[0].owner);
    expect(await request.cancel()).toMatchObject(FALSE(ALREADY_CALLED));
    await request.release();
    expect(await request.cancel()).toMatchObject(FALSE(ALREADY_CALLED));
    await expectNothingHeld();
    expect(request.calls).toBe(1);
  });

  test("cancelled: FALSE, ALREADY_CANCELLED, so that one canceller owns the clean-up", async () => {
    const { k, target, request } = await setUp();
    await request.cancel();
    expect(await request.cancel()).toMatchObject(FALSE(ALREADY_CANCELLED));
    await k.initializeDmaTransferContext(request.handles);
    await hold(k, target);
    await request.allocate();
    expect(await Promise.all([request.cancel(), request.cancel()])).toMatchObject([
      TRUE(DEQUEUED),
      FALSE(ALREADY_CANCELLED),
    ]);
  });

  test("uninitialised, or with another adapter or device than its request's: FALSE, INVALID, a finding, no effect", async () => {
    const { k, target, request } = await setUp();
    const other = await newAdapter(k);
    const { transferContext } = await k.createTransferContext();
    await hold(k, target);
    await request.allocate();
    for (const [fields, rule] of [
      [{ transferContext }, "context-not-initialised"],
      [{ transferContext: 0n }, "invalid-handle"],
      [{ adapter: other.adapter }, "mismatched-arguments"],
      [{ adapter: 0n }, "null-adapter"],
      [{ device: other.device }, "mismatched-arguments"],
    ]) {
      expect(await request.cancel(fields)).toMatchObject({
        cancelled: false,
        reason: INVALID,
        findings: [{ rule }],
      });
    }
    expect(await request.cancel()).toMatchObject(TRUE(DEQUEUED));
  });

  test("cancelled lasts until InitializeDmaTransferContext is called again", async () => {
    const { k, request } = await setUp();
    await request.cancel();
    expect((await request.allocate()).status).toBe(NtStatus.CANCELLED);
    expect((await request.allocate()).status).toBe(NtStatus.CANCELLED);
    await k.initializeDmaTransferContext(request.handles);
    expect((await request.allocate(synchronously)).status).toBe(NtStatus.SUCCESS);
    expect(request.calls).toBe(1);
  });

  test("a released context may allocate again without being re-initialised, even after a late cancel", async () => {
    const { request } = await setUp();
    await request.allocate(synchronously);
    await request.cancel();
    await request.release();
    expect(await request.allocate(synchronously)).toMatchObject({
      status: NtStatus.SUCCESS,
      findings: [],
    });
    expect(request.calls).toBe(2);
  });

  test.each(["is queued", "is granted", "holds resources"])(
    "reusing or re-initialising a context that %s: INVALID_PARAMETER and a finding",
    async (state) => {
      const { k, target, request } = await setUp();
      if (state === "is queued") await hold(k, target);
      await request.allocate(state === "holds resources" ? synchronously : {});
      const { requests } = await k.getStatus();
      const refused = {
        status: NtStatus.INVALID_PARAMETER,
        findings: [{ rule: "context-in-use", related: [{ name: allocator }] }],
      };
      expect(await request.allocate()).toMatchObject(refused);
      expect(await k.initializeDmaTransferContext(request.handles)).toMatchObject(refused);
      expect((await k.getStatus()).requests).toEqual(requests);
    },
  );

  test("parameters are validated before the cancelled state is looked at", async () => {
    const { request } = await setUp();
    await request.cancel();
    expect((await request.allocate({ executionRoutine: undefined })).status).toBe(
      NtStatus.INVALID_PARAMETER,
    );
    expect((await request.allocate({ flags: 0x80 })).status).toBe(NtStatus.INVALID_PARAMETER);
  });

  test("IRQL is at most DISPATCH_LEVEL", async () => {
    const { request } = await setUp();
    expect(rulesOf(await request.cancel({ caller: { irql: 0 } }))).toEqual([]);
    expect(rulesOf(await request.cancel({ caller: { irql: 2 } }))).toEqual([]);
    expect((await request.cancel({ caller: { irql: 3 } })).findings).toMatchObject([
      { rule: "irql-too-high", subcode: 0x13 },
    ]);
  });

  test.each([0, 1, 2])(
    "the table of a version %i description has neither it nor the cancel",
    async (version) => {
      const { k, request } = await setUp();
      const { adapter } = await newAdapter(k, { version });
      const missing = (name) => ({
        code: Code.FAILED_PRECONDITION,
        message: expect.stringContaining(`has no ${name}`),
      });
      await expect(request.cancel({ adapter })).rejects.toMatchObject(
        missing("CancelAdapterChannel"),
      );
      await expect(request.allocate({ adapter })).rejects.toMatchObject(missing(allocator));
    },
  );

  test("KMDF dialect: an early cancel returns FALSE and still dooms the allocation", async () => {
    const { request, expectNothingHeld } = await setUp({ dialect: Dialect.KMDF });
    expect(await request.cancel()).toMatchObject(FALSE(PREEMPTED));
    expect((await request.allocate()).status).toBe(NtStatus.CANCELLED);
    await expectNothingHeld();
  });

  test("KMDF dialect: a losing cancel dooms the context's next allocation, until it is re-initialised", async () => {
    const { k, request } = await setUp({ dialect: Dialect.KMDF });
    await request.allocate();
    expect(await request.cancel()).toMatchObject(FALSE(ABOUT_TO_BE_CALLED));
    await takeAllSteps(k);
    await request.release();
    expect((await request.allocate()).status).toBe(NtStatus.CANCELLED);
    await k.initializeDmaTransferContext(request.handles);
    expect((await request.allocate(synchronously)).status).toBe(NtStatus.SUCCESS);
    expect(request.calls).toBe(2);
  });

  test("a losing cancel in the documented dialect does not undo one of KMDF's", async () => {
    const { request } = await setUp();
    await request.allocate(synchronously);
    await request.cancel({ caller: { framework: true } });
    await request.cancel();
    await request.release();
    expect((await request.allocate()).status).toBe(NtStatus.CANCELLED);
  });

  test("KMDF dialect: a queued request is still dequeued with TRUE", async () => {
    const { k, target, request } = await setUp({ dialect: Dialect.KMDF });
    await hold(k, target);
    await request.allocate();
    expect(await request.cancel()).toMatchObject(TRUE(DEQUEUED));
  });
});

test.each([
  [7, false],
  [8, true],
])("on Windows %i a version 3 description gives an adapter: %s", async (windowsVersion, given) => {
  const k = await daemon.machine({ windowsVersion });
  const { device } = await k.createDevice();
  expect((await k.ioGetDmaAdapter({ device, description })).adapter !== 0n).toBe(given);
  expect(
    (await k.ioGetDmaAdapter({ device, description: { ...description, version: 2 } }))
      .operationsVersion,
  ).toBe(2);
});

test("the free scheduler holds a grant for the profile's latency", async () => {
  const k = await daemon.machine({ dispatchLatencyMs: 3_600_000 });
  const request = await newRequest(k, ALLOCATORS[0], await newAdapter(k));
  await request.allocate();
  expect(await request.cancel()).toMatchObject(FALSE(ABOUT_TO_BE_CALLED));
  expect(request.calls).toBe(0);
});
