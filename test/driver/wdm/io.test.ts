import { connect, NtStatus } from "dmad";
import { startDaemon } from "dmad/testing";
import { describe, expect, test } from "vitest";
import * as nt from "../../../gen/wdm/layouts.js";
import {
  type Body,
  calls,
  cancel,
  driver,
  fails,
  line,
  log,
  passes,
  read,
  scenario,
} from "../support/io-driver.js";

/** The statuses with which reads end, over all schedules. */
function outcomes() {
  const seen = new Set<number>();
  const read: Body = async (k, { file }) => seen.add((await file.read(k, { length: 4 })).status);
  return { seen, read };
}
const BOTH = new Set([NtStatus.SUCCESS, NtStatus.CANCELLED]);

describe("requests", () => {
  test.each(["buffered", "direct", "neither"])("a %s read returns its bytes", async (variant) => {
    let result: unknown;
    await passes(variant, [async (k, rig) => (result = await read(k, rig))]);
    expect(result).toEqual({ status: 0, information: 4, data: Uint8Array.of(1, 2, 3, 4) });
  });

  test("a write carries its bytes and its offset", async () => {
    await passes("", [(k, { file }) => file.write(k, { data: Uint8Array.of(9), offset: 512 })]);
    expect(log).toEqual([512, 9]);
  });

  test.each([
    [nt.METHOD_BUFFERED, 8],
    [nt.METHOD_IN_DIRECT, 40],
    [nt.METHOD_OUT_DIRECT, 8],
    [nt.METHOD_NEITHER, 8],
  ])("control method %i", async (method, answer) => {
    let data: unknown;
    const request = {
      code: 0x222000 + method,
      input: Uint8Array.of(5),
      output: Uint8Array.of(40, 0, 0),
    };
    await passes("", [async (k, { file }) => ({ data } = await file.ioctl(k, request))]);
    expect(data).toEqual(Uint8Array.of(answer));
    expect(log).toEqual(method === nt.METHOD_IN_DIRECT ? [40] : []);
  });

  test.each([
    ["overruns", "pool-overrun", "fill"],
    ["completes twice", "request-completed-twice", "twice"],
    ["reads the IRP late", "irp-used-after-completion", "late IRP"],
    ["writes the buffer late", "irp-used-after-completion", "late buffer"],
    ["returns too much", "information-exceeds-buffer", "complete"],
    ["completes with pending", "request-completed-with-invalid-status", "complete"],
    ["forgets", "irp-returned-without-completion", ""],
    ["marks", "irp-marked-not-pending", ""],
    ["returns pending", "irp-pending-not-marked", ""],
    ["returns another status", "irp-status-mismatch", ""],
  ])("a read that %s is %s", async (variant, rule, comment) => {
    expect(await fails(variant, [read])).toMatchObject({
      kind: "finding",
      rule,
      ...(comment && { line: line(comment) }),
    });
  });

  test("a request may be marked, completed and then returned as pending", async () => {
    expect(await passes("marks, returns pending", [read])).toMatchObject({ verdict: "exhausted" });
  });

  test("a reference of the driver's puts off IRP_MJ_CLOSE", async () => {
    const closeAndDrop: Body = (k, { file, call }) => file.close(k).then(() => call(k, "DropFile"));
    await passes("logs files, holds the file", [closeAndDrop]);
    expect(log).toEqual([nt.IRP_MJ_CREATE, nt.IRP_MJ_CLEANUP, 99, nt.IRP_MJ_CLOSE]);
    expect(await fails("holds the file")).toMatchObject({ rule: "memory-leak" });
  });

  test("IRP_MJ_CLOSE waits for the last request", async () => {
    const { seen, read } = outcomes();
    const early: Body = async (k, rig) => {
      await read(k, rig);
      await rig.file.close(k);
    };
    await passes("logs files", [early, (k, { file }) => file.close(k)]);
    expect(seen).toEqual(new Set([NtStatus.SUCCESS, NtStatus.INVALID_HANDLE]));
    expect(log.join()).toMatch(/^(0,18,2,?)+$/);
  });
});

describe("cancelling", () => {
  test.each([
    ["holds", "FinishHeld"],
    ["queues", "FinishQueued"],
    ["queues, by context", "FinishQueued"],
  ])("a driver that %s completes or cancels a read, once", async (variant, finish) => {
    const { seen, read } = outcomes();
    const report = await passes(variant, [read, cancel, calls(finish)], { reduction: "states" });
    expect(report).toMatchObject({ verdict: "exhausted" });
    expect(report.warnings).toEqual({});
    expect(seen).toEqual(BOTH);
  });

  test.each([
    ["holds, ignores the flag", { kind: "never-completed" }],
    ["holds, ignores the exchange", { kind: "finding" }],
    ["holds, stores the routine", { rule: "cancel-routine-stored" }],
    ["holds, never marks", { rule: "irp-pending-not-marked" }],
    ["holds, keeps the cancel lock", { rule: "irql-changed-by-routine" }],
    ["queues, overwrites the context", { rule: "csq-context-overwritten" }],
  ])("one that %s fails", async (variant, failure) => {
    expect(await fails(variant, [read, cancel, calls("FinishHeld")])).toMatchObject(failure);
  });

  test("a queue can refuse a request", async () => {
    const { seen, read } = outcomes();
    await passes("queues, refuses", [read]);
    expect([...seen]).toEqual([NtStatus.DEVICE_BUSY]);
  });

  test("a cancel finds a request only while it is outstanding", async () => {
    const found = new Set<string>();
    const twice: Body = async (k, { file }) => {
      const before = await file.cancel(k);
      found.add(`${before} ${await file.cancel(k, { wait: true })}`);
    };
    await passes("queues", [read, twice]);
    expect(found).toEqual(new Set(["false true", "true false"]));
  });

  test.each(["starts packets", "starts packets, deferred"])("a driver that %s", async (variant) => {
    const { seen, read } = outcomes();
    await passes(variant, [read, read, cancel], { reduction: "states", preemptionBound: 1 });
    expect(seen).toEqual(BOTH);
  });

  test("a device queue is sorted by key, and is checked", async () => {
    await passes("", [calls("UseDeviceQueue")]);
    expect(await fails("corrupts the queue", [calls("UseDeviceQueue")])).toMatchObject({
      rule: "device-queue-corrupted",
    });
    expect(await fails("starts packets, starts the next twice", [read])).toMatchObject({
      rule: "device-queue-not-busy",
    });
  });
});

describe("a driver's own IRPs", () => {
  test("are built, sent, reused and cancelled", async () => {
    expect(await passes("", [calls("SendOwnIrps")])).toMatchObject({ verdict: "exhausted" });
    expect(await passes("holds", [calls("CancelOwnIrp")])).toMatchObject({ verdict: "exhausted" });
  });

  test("may carry the driver's own memory to a device with direct I/O", async () => {
    expect(await passes("direct", [calls("SendOwnIrps")])).toMatchObject({ verdict: "exhausted" });
  });

  test.each([
    ["lets its IRP go", "SendOwnIrps", "allocated-irp-completed"],
    ["too few locations", "SendOwnIrps", "no-irp-stack-location"],
    ["leaks its IRP", "SendOwnIrps", "memory-leak"],
    ["holds, frees it early", "CancelOwnIrp", "irp-freed-in-use"],
  ])("%s", async (variant, name, rule) => {
    expect(await fails(variant, [calls(name)])).toMatchObject({ rule });
  });
});

test("a driver runs against a daemon, and an agent without its memory can cancel", async () => {
  await using daemon = await startDaemon();
  await using app = await connect(daemon.address);
  await using canceller = await connect(daemon.address);
  scenario("queues", []);
  const loaded = await driver.load(app);
  const file = await loaded.open(app);
  const reading = file.read(app, { length: 4 });
  await expect(file.read(app, { length: 4 })).rejects.toThrow("in the driver already");
  expect(await file.cancel(canceller, { wait: true })).toBe(true);
  expect((await reading).status).toBe(NtStatus.CANCELLED);
  await loaded.unload(app);
});

test.each<[Body, string]>([
  [(k, { file }) => file.read(k, { length: -1 }), "length must be a whole number"],
  [(k, { file }) => file.read(k, { lenght: 1 } as never), 'Did you mean "length"?'],
  [(k, { file }) => file.write(k, { data: "text" } as never), "data must be a Uint8Array"],
  [(k, { file }) => file.ioctl(k, {} as never), "code must be a 32-bit control code"],
  [(k, { loaded }) => loaded.sleep(k), "sleep needs a PnP driver"],
  [calls("Finish"), "defines no Finish, or it is static"],
])("a slip in a scenario is named (%#)", async (body, cause) => {
  expect(await fails("", [body])).toMatchObject({
    kind: "exception",
    message: expect.stringContaining(cause),
  });
});
