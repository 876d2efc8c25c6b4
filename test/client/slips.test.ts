// Slips in a test's own code that would otherwise pass for success, each beside its correction.
import { inspect } from "node:util";
import * as dmad from "dmad";
import {
  Code,
  DISPATCH_LEVEL,
  DmaCompletionStatus,
  IoAllocationAction,
  NtStatus,
  Severity,
} from "dmad";
import { embed, explore } from "dmad/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { failureOf } from "../explorer/programs.js";

async function machine() {
  const k = await embed();
  onTestFinished(() => k.close());
  return k;
}

describe("a check", () => {
  const counter = (increment) => async (k) => {
    const cell = await k.createCell();
    const body = (k) => increment(k, cell);
    return {
      threads: { a: body, b: body },
      check: async (k) => (await k.readCell(cell)).value === 2,
    };
  };

  test("that returns false fails its schedule, and the token replays that", async () => {
    const racy = counter(async (k, cell) =>
      k.writeCell({ ...cell, value: (await k.readCell(cell)).value + 1 }),
    );
    const failure = await failureOf({}, racy);
    expect(failure).toMatchObject({
      kind: "exception",
      message: "check failed: It returned false.",
      preemptions: 1,
    });
    expect((await failureOf({ replay: failure.replay }, racy)).message).toBe(failure.message);
  });

  test("that returns true in every order passes", async () => {
    const atomic = counter((k, cell) => k.interlockedAdd({ ...cell, value: 1 }));
    expect(await explore({}, atomic)).toMatchObject({ verdict: "exhausted", schedules: 2 });
  });

  test.each([
    ["async () => false", async () => false, /returned false/],
    ["() => false", () => false, /returned false/],
    ["a generator", function* () {}, /never ran/],
    ["an async generator", async function* () {}, /never ran/],
    ["a promise", Promise.resolve(true), /must be a function/],
    ["false itself", false, /must be a function/],
  ])("fails as %s", async (_, check, message) => {
    expect((await failureOf({}, () => ({ threads: { a() {} }, check }))).message).toMatch(message);
  });

  // An arrow function returns the value of its last call, whether or not that is meant as a verdict.
  test.each([[undefined], [null], [0], [""]])("may return %j", async (value) => {
    const scenario = () => ({ threads: { a() {} }, check: () => value });
    expect((await explore({}, scenario)).verdict).toBe("exhausted");
  });
});

describe("a thread or routine", () => {
  test("may return false", async () => {
    const a = (k) => k.queueDpc({ deferredRoutine: () => false }).then(() => false);
    expect((await explore({}, () => ({ threads: { a } }))).verdict).toBe("exhausted");
  });

  test("may not be a generator", async () => {
    expect((await failureOf({}, () => ({ threads: { *a() {} } }))).message).toMatch(
      /^a failed.*never ran/,
    );
    const k = await machine();
    await expect(k.queueDpc({ *deferredRoutine() {} })).rejects.toThrow(
      /deferredRoutine must be a function, not .*Generator/,
    );
  });
});

describe("the WDK's spellings", () => {
  test("have the WDK's values", () => {
    const { STATUS_SUCCESS, STATUS_PENDING, STATUS_CANCELLED } = NtStatus;
    expect([STATUS_SUCCESS, STATUS_PENDING, STATUS_CANCELLED >>> 0]).toEqual([
      0, 0x103, 0xc0000120,
    ]);
    const { KeepObject, DeallocateObject, DeallocateObjectKeepRegisters } = IoAllocationAction;
    expect([KeepObject, DeallocateObject, DeallocateObjectKeepRegisters]).toEqual([1, 2, 3]);
    const { DmaComplete, DmaAborted, DmaError, DmaCancelled } = DmaCompletionStatus;
    expect([DmaComplete, DmaAborted, DmaError, DmaCancelled]).toEqual([0, 1, 2, 3]);
  });

  test("reach the machine", async () => {
    const k = await machine();
    const irp = await k.createIoRequest();
    await k.completeIoRequest({ ...irp, status: NtStatus.STATUS_CANCELLED });
    expect((await k.getIoRequest(irp)).ioStatus).toBe(NtStatus.CANCELLED);
  });

  test("change neither reverse lookups nor the list of members", () => {
    expect(NtStatus[NtStatus.STATUS_CANCELLED]).toBe("CANCELLED");
    expect(Object.keys(DmaCompletionStatus)).toEqual([
      ..."0123",
      "COMPLETE",
      "ABORTED",
      "ERROR",
      "CANCELLED",
    ]);
  });
});

describe("a member that does not exist", () => {
  test.each([
    [
      () => NtStatus.STATUS_CANCELED,
      'NtStatus has no "STATUS_CANCELED". Did you mean NtStatus.STATUS_CANCELLED?',
    ],
    [() => NtStatus.cancelled, "Did you mean NtStatus.CANCELLED?"],
    [() => NtStatus.NT_STATUS_PENDING, "Did you mean NtStatus.STATUS_PENDING?"],
    [() => IoAllocationAction.KEEP, "It has: UNSPECIFIED, KEEP_OBJECT, "],
    [() => Severity.SEVERITY_WARNING, "Did you mean Severity.WARNING?"],
    [() => Severity.Error, "Did you mean Severity.ERROR?"],
  ])("is refused by name (%#)", (read, message) => {
    expect(read).toThrow(message);
  });

  const enums = Object.entries(dmad).filter(([, value]) => typeof value === "object");

  test("is refused by every enum", () => {
    expect(enums.length).toBeGreaterThanOrEqual(16);
    for (const [name, members] of enums)
      expect(() => members.MISSING).toThrow(`${name} has no "MISSING"`);
  });

  test.each(enums)("leaves %s an ordinary object to whatever probes it", async (_, members) => {
    const plain = { ...members };
    expect(await members).toBe(members);
    expect(JSON.stringify(members)).toBe(JSON.stringify(plain));
    expect(inspect(members)).toBe(inspect(plain));
    expect(structuredClone(members)).toEqual(plain);
    expect(members).toEqual(plain);
    expect({ members }).toMatchObject({ members: plain });
    expect(() => expect(members).toEqual({})).toThrow(/to deeply equal/);
    expect(members).not.toHaveProperty("missing");
    expect([`${members}`, "MISSING" in members]).toEqual(["[object Object]", false]);
    expect([members[12345], members[-1], members[Number.NaN]]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });
});

describe("a misplaced key", () => {
  test("irql is refused outside caller, and checked inside it", async () => {
    const k = await machine();
    const wait = { ...(await k.createEvent({ signaled: true })), irql: DISPATCH_LEVEL };
    // A key that was harmless once must not be taken for harmless from then on.
    await k.waitForEvent({ ...wait, caller: { irql: 0 } });
    await expect(k.waitForEvent(wait)).rejects.toMatchObject({
      code: Code.INVALID_ARGUMENT,
      message: 'WaitForEventRequest has no "irql". Did you mean caller: { irql }?',
    });
    await expect(
      k.waitForEvent({ event: wait.event, caller: { irql: DISPATCH_LEVEL } }),
    ).rejects.toMatchObject({ code: Code.FINDING });
  });

  test.each([{ machine: "other" }, { thread: 1 }, { agent: 1 }, { source: "driver.c:1" }])(
    "%j is refused",
    async (slip) => {
      const k = await machine();
      await expect(k.createCell(slip)).rejects.toThrow(`has no "${Object.keys(slip)[0]}"`);
    },
  );

  test("is not found in a request's own irql, or in handles that share a name with Caller", async () => {
    const k = await machine();
    const { device } = await k.createDevice();
    const state = { device, agent: k, source: (await k.allocateBuffer({ length: 1 })).mdl };
    const connected = await k.connectInterrupt({ ...state, irql: 7, serviceRoutine() {} });
    expect(connected.findings).toEqual([]);
  });

  test("of a description is refused where the description is missing", async () => {
    const k = await machine();
    const { device } = await k.createDevice();
    const description = { version: 3, master: true, dmaAddressWidth: 64, maximumLength: 4096 };
    await expect(k.ioGetDmaAdapter({ device, ...description })).rejects.toThrow(
      "Did you mean description: { version }?",
    );
    expect(
      (await k.ioGetDmaAdapter({ device, description, maximumLength: 4096 })).adapter,
    ).not.toBe(0n);
  });
});
