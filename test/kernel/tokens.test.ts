import { IoAllocationAction, NtStatus } from "dmad";
import { expect, test } from "vitest";
import { failureOf } from "../explorer/programs.js";

// Never change these scenarios or their tokens: a token must open in every later release.

async function newRequest(k) {
  const { device } = await k.createDevice();
  const description = { version: 3, master: true, dmaAddressWidth: 64 };
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  return { adapter, device, transferContext, numberOfMapRegisters: 1 };
}

async function failedAllocation(k) {
  const request = await newRequest(k);
  async function start(k) {
    const executionRoutine = () => IoAllocationAction.DEALLOCATE_OBJECT;
    const { status } = await k.allocateAdapterChannelEx({ ...request, executionRoutine });
    await k.assertThat({ condition: status !== NtStatus.INSUFFICIENT_RESOURCES, message: "short" });
  }
  return { threads: { start, cancel: (k) => k.cancelAdapterChannel(request) } };
}

async function deferredRoutine(k) {
  const request = await newRequest(k);
  const [{ lock }, { cell }] = [await k.createSpinLock(), await k.createCell()];
  async function executionRoutine(k) {
    await k.writeCell({ cell, value: 1 });
    return IoAllocationAction.DEALLOCATE_OBJECT;
  }
  async function start(k) {
    await k.acquireSpinLock({ lock });
    await k.allocateAdapterChannelEx({ ...request, executionRoutine });
    await k.assertThat({ condition: (await k.readCell({ cell })).value === 1, message: "late" });
    await k.releaseSpinLock({ lock });
  }
  return { threads: { start } };
}

async function timerAndLoop(k) {
  const [{ cell }, { timer }] = [await k.createCell(), await k.createTimer()];
  const { dpc } = await k.createDpc({
    deferredRoutine: (k) => k.interlockedAdd({ cell, value: 1 }),
  });
  async function poller(k) {
    await k.setTimer({ timer, dpc, dueMs: 10, periodMs: 10 });
    while ((await k.readCell({ cell })).value === 0) await k.delay({ ms: 1 });
    await k.assertThat({ condition: (await k.readCell({ cell })).value < 3, message: "thrice" });
  }
  return { threads: { poller } };
}

const TOKENS = [
  [failedAllocation, "dmad2-EgEBGAFCBQAAAQJCTQG1x6g", "short"],
  [deferredRoutine, "dmad2-QgYAAAEBgQFNGPgxAA", "late"],
  [timerAndLoop, "dmad2-IJADOANCFAAAAQHAAQAAAwABAGAAAAMAAQFgTVT1BWM", "thrice"],
];

test.each(TOKENS)("the version 2 token of %o opens", async (scenario, replay, message) => {
  const failure = await failureOf({ replay }, scenario);
  expect(failure.message.replace(/^AssertThat at #\d+: /, "")).toBe(message);
});

// If one of these fails, what counts as a move has changed, and tokens need a new version.
const CURRENT_TOKENS = [
  [failedAllocation, "dmad3-EgEBGAFCBQAAAQJCTQG1x6g"],
  [deferredRoutine, "dmad3-QgYAAAEBgQFNGPgxAA"],
  [timerAndLoop, "dmad3-IJADOANCFAAAAQHAAQAAAwABAGAAAAMAAQFgTVT1BWM"],
];

test.each(CURRENT_TOKENS)(
  "the version 3 token of %o replays as it is",
  async (scenario, replay) => {
    expect(await failureOf({ replay }, scenario)).toMatchObject({
      rule: "assertion-failed",
      replay,
    });
  },
);

test("a token on another scenario, which fails in some other way, is a mismatch", async () => {
  const { replay } = await failureOf({}, deferredRoutine);
  async function start(k) {
    await k.releaseSpinLock(await k.createSpinLock());
  }
  const other = () => ({ threads: { start } });
  expect((await failureOf({}, other)).rule).toBe("lock-not-held");
  expect((await failureOf({ replay }, other)).kind).toBe("replay-mismatch");
});
