import { DeviceState, FaultKind, IoAllocationAction, NtStatus } from "dmad";
import { explore } from "dmad/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { newAdapter, newContext } from "../support/allocation.js";
import { failureOf, reportOf, writers } from "./programs.js";

describe("choices", () => {
  test("a routine runs before its allocation call returns, and after", async () => {
    const orders = new Set();
    await explore({}, async (k) => {
      const request = await newContext(k, await newAdapter(k));
      let returned = false;
      const executionRoutine = () => {
        orders.add(returned);
        return IoAllocationAction.DEALLOCATE_OBJECT;
      };
      const main = async (k) => {
        await k.allocateAdapterChannelEx({ ...request, executionRoutine });
        returned = true;
      };
      return { threads: { main } };
    });
    expect(orders).toEqual(new Set([true, false]));
  });

  test("a cancel routine always runs before cancelIoRequest returns", async () => {
    const orders = new Set();
    await explore({}, async (k) => {
      const irp = await k.createIoRequest();
      let returned = false;
      await k.setCancelRoutine({
        ...irp,
        cancelRoutine: (k) => orders.add(returned) && k.completeIoRequest(irp),
      });
      const main = async (k) => {
        await k.cancelIoRequest(irp);
        returned = true;
      };
      return { threads: { main } };
    });
    expect(orders).toEqual(new Set([false]));
  });

  test("a long search looks ahead, and finds what an early preemption shows", async () => {
    const report = await reportOf({ maxSchedules: 20_000 }, async (k) => {
      const [flag, noise] = [await k.createCell(), await k.createCell()];
      const busy = async (k) => {
        for (let call = 0; call < 12; call++) await k.readCell(noise);
      };
      const a = (k) => k.writeCell({ ...flag, value: 1 }).then(() => busy(k));
      const b = async (k) => {
        await k.assertThat({ condition: (await k.readCell(flag)).value === 1 });
        await busy(k);
      };
      return { threads: { a, b } };
    });
    expect(report).toMatchObject({
      verdict: "failed",
      failure: { rule: "assertion-failed", preemptions: 0 },
    });
  });

  test("fake timers do not stop a search, and an abort does at once", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    expect((await explore({}, writers(3, 3))).schedules).toBe(1680);
    const abort = new AbortController();
    const search = explore({ signal: abort.signal }, writers(2, 2));
    abort.abort(new Error("enough"));
    await expect(search).rejects.toThrow("enough");
  });

  test("a timeout is a choice, costs no real time, and counts as a preemption", async () => {
    const statusesWith = async (options) => {
      const statuses = new Set();
      await explore(options, async (k) => {
        const { event } = await k.createEvent();
        const a = async (k) =>
          statuses.add((await k.waitForEvent({ event, timeoutMs: 3_600_000 })).status);
        return { threads: { a, b: (k) => k.setEvent({ event }) } };
      });
      return [...statuses];
    };
    expect(await statusesWith({})).toEqual([NtStatus.SUCCESS, NtStatus.TIMEOUT]);
    expect(await statusesWith({ preemptionBound: 0 })).toEqual([NtStatus.SUCCESS]);
  });

  test("faults are choices only when asked for, and a token keeps them", async () => {
    const scenario = (ends) => async (k) => {
      const { adapter, device } = await newAdapter(k);
      const main = async (k) => {
        const { logicalAddress: address } = await k.allocateCommonBuffer({ adapter, length: 64 });
        if (address !== 0n) await k.startTransfer({ device, elements: [{ address, length: 64 }] });
      };
      const check = async (k) => ends(k, await k.getDeviceState({ device }));
      return { threads: { main }, check };
    };
    const endsWith = async (faults) => {
      const ends = [];
      await explore(
        { faults },
        scenario((_, { state, bytesTransferred }) =>
          ends.push(`${DeviceState[state]} ${bytesTransferred === 64n}`),
        ),
      );
      return ends.sort();
    };
    const { FAIL_ALLOCATION, DMA_ERROR, SHORT_TRANSFER, STALL_DEVICE, SURPRISE_REMOVAL } =
      FaultKind;
    expect(await endsWith([])).toEqual(["COMPLETE true"]);
    expect(
      await endsWith([FAIL_ALLOCATION, DMA_ERROR, SHORT_TRANSFER, STALL_DEVICE, SURPRISE_REMOVAL]),
    ).toEqual([
      "COMPLETE false",
      "COMPLETE true",
      "ERROR false",
      "IDLE false",
      "REMOVED false",
      "RUNNING false",
    ]);
    const strict = scenario((k, { state }) =>
      k.assertThat({ condition: state === DeviceState.COMPLETE }),
    );
    const { replay, schedule } = await failureOf({ faults: [DMA_ERROR] }, strict);
    expect(schedule).toContain("fault injected: DMA_ERROR");
    expect((await failureOf({ replay }, strict)).schedule).toBe(schedule);
  });

  test("the report says which cancel outcomes were never reached", async () => {
    const report = await explore({}, async (k) => {
      const request = await newContext(k, await newAdapter(k));
      const executionRoutine = () => IoAllocationAction.DEALLOCATE_OBJECT;
      const start = (k) => k.allocateAdapterChannelEx({ ...request, executionRoutine });
      return { threads: { start, cancel: (k) => k.cancelAdapterChannel(request) } };
    });
    expect(report.cancelOutcomes).toEqual({
      preempted: 1,
      dequeued: 0,
      aboutToBeCalled: 4,
      alreadyCalled: 8,
      alreadyCancelled: 0,
    });
  });
});
