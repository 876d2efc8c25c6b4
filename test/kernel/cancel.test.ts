import { DISPATCH_LEVEL, NtStatus } from "dmad";
import { describe, expect, test } from "vitest";
import { reportOf } from "../explorer/programs.js";
import { alone, expectResult, irqlOf, newCell, read } from "./support.js";

const cancelled = (k, { ioRequest }) =>
  k.completeIoRequest({ ioRequest, status: NtStatus.CANCELLED });

/** `driver` races a cancel of its request. `armed` is a cancel routine that is set beforehand. */
const againstCancel = (driver, armed?) => async (k) => {
  const { ioRequest } = await k.createIoRequest();
  const irp = { ioRequest };
  if (armed) await k.setCancelRoutine({ ioRequest, ...armed });
  return { threads: { driver: (k) => driver(k, irp), cancel: (k) => k.cancelIoRequest(irp) } };
};

describe("a cancel routine", () => {
  test("can be taken between its exchange and the read of Irp->Cancel", async () => {
    const queues = (heedsHadRoutine) => async (k) => {
      const [{ lock }, { ioRequest }] = [await k.createSpinLock(), await k.createIoRequest()];
      const irp = { ioRequest };
      async function cancelRoutine(k) {
        await k.acquireSpinLock({ lock });
        await k.releaseSpinLock({ lock });
        await cancelled(k, irp);
      }
      async function driver(k) {
        await k.acquireSpinLock({ lock });
        const { cancelRequested } = await k.setCancelRoutine({ ...irp, cancelRoutine });
        const hadRoutine = cancelRequested && (await k.setCancelRoutine(irp)).hadRoutine;
        await k.releaseSpinLock({ lock });
        if (heedsHadRoutine ? hadRoutine : cancelRequested) await cancelled(k, irp);
      }
      return { threads: { driver, cancel: (k) => k.cancelIoRequest(irp) } };
    };
    const report = await reportOf({ reduction: "dpor", keepGoing: true }, queues(false));
    const rules = [report.failure, ...report.otherFailures].map(({ rule }) => rule);
    expect(rules).toContain("request-completed-twice");
    await expectResult(queues(true), "exhausted");
  });

  test("can be won back by a driver that has seen Irp->Cancel, unless that holds the lock", async () => {
    const finishes =
      ({ heedsHadRoutine = false, locks = false }) =>
      async (k) => {
        const event = await k.createEvent();
        async function driver(k, irp) {
          if (locks) await k.acquireCancelLock();
          const { cancelRequested } = await k.getIoRequest(irp);
          const { hadRoutine } = await k.setCancelRoutine({ ...irp, exchangeOnly: true });
          if (locks) await k.releaseCancelLock();
          const expectsRoutine = !hadRoutine || (cancelRequested && !heedsHadRoutine);
          if (expectsRoutine) await k.waitForEvent(event);
          await k.completeIoRequest(irp);
        }
        async function cancelRoutine(k) {
          if (locks) await k.releaseCancelLock();
          await k.setEvent(event);
        }
        return againstCancel(driver, { cancelRoutine })(k);
      };
    await expectResult(finishes({}), "deadlock");
    await expectResult(finishes({ heedsHadRoutine: true }), "exhausted");
    await expectResult(finishes({ locks: true }), "exhausted");
  });

  test("must be left the request once it has been taken", async () => {
    const finishes = (heedsHadRoutine) => async (k) => {
      const [{ ioRequest }, { event }] = [await k.createIoRequest(), await k.createEvent()];
      const irp = { ioRequest };
      async function cancelRoutine(k) {
        await k.queueDpc({ deferredRoutine: (k) => k.setEvent({ event }) });
      }
      await k.setCancelRoutine({ ...irp, cancelRoutine });
      async function driver(k) {
        const { hadRoutine } = await k.setCancelRoutine(irp);
        if (!hadRoutine && heedsHadRoutine) await k.waitForEvent({ event });
        await k.completeIoRequest(irp);
      }
      return { threads: { driver, cancel: (k) => k.cancelIoRequest(irp) } };
    };
    await expectResult(finishes(false), "request-completed-before-cancel-routine");
    await expectResult(finishes(true), "exhausted");
  });

  test("has run when CancelIoRequest returns, and a DPC that it queued may not have", async () => {
    const cancels = (inDpc) => async (k) => {
      const [{ ioRequest }, cell] = [await k.createIoRequest(), await newCell(k)];
      async function finish(k) {
        await k.writeCell({ cell, value: 1 });
        await cancelled(k, { ioRequest });
      }
      const cancelRoutine = inDpc ? (k) => k.queueDpc({ deferredRoutine: finish }) : finish;
      await k.setCancelRoutine({ ioRequest, cancelRoutine });
      async function main(k) {
        const { hadRoutine } = await k.cancelIoRequest({ ioRequest });
        await k.assertThat({ condition: hadRoutine && (await read(k, cell)) === 1 });
      }
      return { threads: { main } };
    };
    await expectResult(cancels(false), "exhausted");
    await expectResult(cancels(true), "assertion-failed");
  });
});

describe("completing a request", () => {
  const completes = (status, before = (_) => {}, after = (_) => {}) =>
    alone(async (k) => {
      const [{ ioRequest }, { lock }] = [await k.createIoRequest(), await k.createSpinLock()];
      await before(k, { lock });
      await k.completeIoRequest({ ioRequest, status });
      await after(k, { lock });
    });

  test("is an error under a spin lock or the cancel lock, and not at DISPATCH_LEVEL", async () => {
    const rule = "request-completed-under-spin-lock";
    await expectResult(
      completes(0, (k, lock) => k.acquireSpinLock(lock)),
      rule,
    );
    await expectResult(
      completes(0, (k) => k.acquireCancelLock()),
      rule,
    );
    const [raise, lower] = [(k) => k.raiseIrql({ newIrql: 2 }), (k) => k.lowerIrql()];
    await expectResult(completes(0, raise, lower), "exhausted");
  });

  test.each([
    [NtStatus.PENDING, "request-completed-with-invalid-status"],
    [-1, "request-completed-with-invalid-status"],
    [0xffffffff, "request-completed-with-invalid-status"],
    [NtStatus.CANCELLED, "exhausted"],
  ])("with status %i gives %s", (status, result) => expectResult(completes(status), result));
});

describe.each([true, false])(
  "the cancel lock, with releasesCancelLock %s",
  (releasesCancelLock) => {
    const release = (k) => k.releaseCancelLock();
    const acquire = (k) => k.acquireCancelLock();
    async function cancelAnother(k) {
      const { ioRequest } = await k.createIoRequest();
      await k.cancelIoRequest({ ioRequest });
      await k.freeKernelObject({ handle: ioRequest });
    }
    const routineOf = (...actions) =>
      againstCancel(() => {}, {
        releasesCancelLock,
        async cancelRoutine(k, irp) {
          for (const action of actions) await action(k, irp);
        },
      });

    test.each([
      ["releases it and completes", [release, cancelled], "exhausted"],
      ["takes it again", [release, acquire, release, cancelled], "exhausted"],
      [
        "cancels another request after releasing it",
        [release, cancelAnother, cancelled],
        "exhausted",
      ],
      ["completes first", [cancelled, release], "request-completed-under-spin-lock"],
      ["cancels another request first", [cancelAnother, release], "lock-acquired-twice"],
      ["acquires it", [acquire], "lock-acquired-twice"],
      ["releases it twice", [release, release], "lock-not-held"],
    ])("a routine that %s", (_, actions, result) => expectResult(routineOf(...actions), result));

    test("a routine that never mentions it", () =>
      releasesCancelLock
        ? expectResult(routineOf(), "ended-with-lock-held")
        : expectResult(routineOf(cancelled), "exhausted"));

    test("IRQL falls to the canceller's when the routine releases it", () =>
      expectResult(
        routineOf(
          async (k) => expect(await irqlOf(k)).toBe(DISPATCH_LEVEL),
          release,
          async (k) => expect(await irqlOf(k)).toBe(0),
          cancelled,
        ),
        "exhausted",
      ));
  },
);

test("once a driver uses the cancel lock, its cancel routines must release it", () =>
  expectResult(
    againstCancel(async (k, irp) => {
      await k.acquireCancelLock();
      await k.setCancelRoutine({ ...irp, cancelRoutine: () => {} });
      await k.releaseCancelLock();
      await k.cancelIoRequest(irp);
    }),
    "ended-with-lock-held",
  ));
