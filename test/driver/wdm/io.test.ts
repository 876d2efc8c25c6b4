import { connect, FaultKind, NtStatus, type Thread } from "dmad";
import { explore, startDaemon } from "dmad/testing";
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

const faults = [FaultKind.FAIL_ALLOCATION];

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

  test.each([
    ["lets its IRP go", "SendOwnIrps", "allocated-irp-completed"],
    ["too few locations", "SendOwnIrps", "no-irp-stack-location"],
    ["leaks its IRP", "SendOwnIrps", "memory-leak"],
    ["holds, frees it early", "CancelOwnIrp", "irp-freed-in-use"],
  ])("%s", async (variant, name, rule) => {
    expect(await fails(variant, [calls(name)])).toMatchObject({ rule });
  });
});

describe("pool", () => {
  test("each allocation can fail", async () => {
    expect((await passes("", [calls("UsePool")], { faults })).schedules).toBeGreaterThan(3);
    expect(await fails("trusts the pool", [calls("UsePool")], { faults })).toMatchObject({
      rule: "null-pointer",
    });
    await passes("", [calls("RaiseForPool")], { faults });
    expect(new Set(log)).toEqual(new Set([0, nt.STATUS_INSUFFICIENT_RESOURCES]));
  });

  test.each([
    ["touches paged pool", "paged-pool-at-high-irql", "touch"],
    ["frees paged pool", "paged-pool-at-high-irql", "free"],
    ["allocates paged pool", "paged-pool-at-high-irql", "allocate"],
    ["leaks pool", "memory-leak", "paged"],
    ["another tag", "bad-free", ""],
    ["no bytes", "zero-length-allocation", ""],
    ["no pool flag", "invalid-parameter", ""],
    ["keeps the list", "lookaside-list-not-deleted", ""],
  ])("%s is %s", async (variant, rule, comment) => {
    expect(await fails(variant, [calls("UsePool")])).toMatchObject({
      rule,
      ...(comment && { line: line(comment) }),
    });
  });
});

describe("loading", () => {
  test.each([
    ["fails to enter", "load-failed"],
    ["pnp, fails to start", "load-failed"],
    ["refuses to open", "open-failed"],
    ["pnp, stays initialising", "open-failed"],
    ["no extension", "null-pointer"],
    ["keeps the link", "symbolic-link-leak"],
    ["keeps the device", "memory-leak"],
    ["keeps the path", "use-after-free"],
    ["calls INIT", "discarded-code-called"],
    ["pnp, stays attached", "device-deleted-while-attached"],
    ["pnp, passes down cancelable", "irp-passed-down-with-cancel-routine"],
  ])("%s is %s", async (variant, rule) => {
    expect(await fails(variant)).toMatchObject({ rule });
  });

  test("a scenario can supply the device extension", async () => {
    const lastByte: Body = (k, { loaded }) =>
      loaded.run(k, async (thread) =>
        log.push(...(await thread.read(loaded.deviceExtension + 255, 1))),
      );
    await passes("no extension", [lastByte], { load: { deviceExtensionSize: 256 } });
    expect(log).toEqual([0]);
  });

  test.each(["", "pnp"])("an injected fault excuses a failed load (%s)", async (variant) => {
    const seen = new Set<number>();
    const life = async (k: Thread) => {
      const loaded = await driver.load(k);
      seen.add((await (await loaded.open(k)).read(k, { length: 1 })).status);
      await loaded.unload(k);
    };
    scenario(variant, []);
    await explore({ faults }, () => ({ threads: { life } }));
    expect(seen).toEqual(new Set([NtStatus.SUCCESS, NtStatus.NO_SUCH_DEVICE]));
  });

  test.each([
    ["", "\\\\.\\TestLink", 0],
    ["", "testlink\\ab", 6],
    ["", "\\Device\\Test", 0],
    ["pnp", "{9D7DEBBC-C85D-11D1-9EB4-006008C3A19A}", 0],
  ])("a file is opened by name: %s %s", async (variant, name, nameBytes) => {
    await passes(`logs files, ${variant}`, [(k, { loaded }) => loaded.open(k, name)]);
    expect(log.slice(0, 2)).toEqual([0, 0x100 * nameBytes]);
  });

  test("a wrong name lists the right ones, and an open may be allowed to fail", async () => {
    const { message } = await fails("", [(k, { loaded }) => loaded.open(k, "TestLin")]);
    expect(message).toContain("\\??\\TestLink");
    let status = 0;
    await passes("exclusive", [
      async (k, { loaded }) => ({ status } = await loaded.open(k, { mayFail: true })),
    ]);
    expect(status).toBe(nt.STATUS_ACCESS_DENIED | 0);
  });
});

describe("PnP and power", () => {
  const started = [
    nt.IRP_MN_START_DEVICE,
    nt.IRP_MN_QUERY_CAPABILITIES,
    nt.IRP_MN_QUERY_PNP_DEVICE_STATE,
  ];
  const { IRP_MN_QUERY_REMOVE_DEVICE: query, IRP_MN_SURPRISE_REMOVAL: surprise } = nt;

  test.each<[string, Body[], number[]]>([
    ["", [], [query]],
    ["vetoes", [], [query, nt.IRP_MN_CANCEL_REMOVE_DEVICE, surprise]],
    ["", [(k, { loaded }) => loaded.surpriseRemove(k)], [surprise]],
    [
      "",
      [(k, { loaded }) => loaded.restart(k)],
      [nt.IRP_MN_QUERY_STOP_DEVICE, nt.IRP_MN_STOP_DEVICE, nt.IRP_MN_START_DEVICE, query],
    ],
  ])("the IRPs come in Windows' order (%#)", async (variant, bodies, between) => {
    await passes(`pnp, logs PnP, ${variant}`, bodies);
    expect(log).toEqual([...started, ...between, nt.IRP_MN_REMOVE_DEVICE]);
  });

  test("a surprise removal comes before or after a restart, and never inside it", async () => {
    const race: Body[] = [
      (k, { loaded }) => loaded.restart(k),
      (k, { loaded }) => loaded.surpriseRemove(k),
    ];
    await passes("pnp, logs PnP", race);
    const end = [surprise, nt.IRP_MN_REMOVE_DEVICE];
    const restarted = [nt.IRP_MN_QUERY_STOP_DEVICE, nt.IRP_MN_STOP_DEVICE, nt.IRP_MN_START_DEVICE];
    const lives = `,${log.join()}`.split(`,${started.join()},`).slice(1);
    expect(lives).toContain(end.join());
    expect(lives).toContain([...restarted, ...end].join());
    // A schedule that the search prunes ends early.
    const whole = new Set(lives.filter((life) => life.endsWith(`,${nt.IRP_MN_REMOVE_DEVICE}`)));
    expect(whole.size).toBe(2);
  });

  test("only D0 may be reported at DISPATCH_LEVEL", async () => {
    await passes("", [calls("ReportPowerRaised")]);
    expect(await fails("powers down", [calls("ReportPowerRaised")])).toMatchObject({
      rule: "kernel-call-at-high-irql",
    });
  });

  test("a failed stop is a warning", async () => {
    const { warnings } = await passes("pnp, fails to stop", [(k, { loaded }) => loaded.restart(k)]);
    expect(warnings).toEqual({ "pnp-irp-failed": 1 });
  });

  test("a mark on a skipped location binds only the driver that made it", async () => {
    expect(await passes("pnp, marks and skips")).toMatchObject({ verdict: "exhausted" });
    expect(await fails("pnp, marks and skips, returns the bus driver's status")).toMatchObject({
      rule: "irp-marked-not-pending",
      message: expect.stringContaining("Pnp returned"),
    });
  });

  test.each([false, true])("a sleep and a wake, with busPends %s", async (busPends) => {
    const cycle: Body = async (k, { loaded }) => (await loaded.sleep(k)) && loaded.wake(k);
    const report = await passes("pnp", [cycle], { load: { busPends }, maxSchedules: 10 });
    expect(log.slice(0, 5)).toEqual([0x304, 0x204, 0x214, 0x201, 0x211]);
    expect(report.warnings).toEqual({});
  });

  test("an IRP that the bus driver has is not the driver's", async () => {
    expect(await fails("pnp, does not wait", [], { load: { busPends: true } })).toMatchObject({
      rule: expect.stringMatching(/^irp-used-after-(passing-down|completion)$/),
      line: line("passed down"),
    });
  });

  test("a driver learns about its device, and must drop its references", async () => {
    const ask = [calls("AskAboutTheDevice")];
    expect(await passes("pnp", ask, { load: { edu: true } })).toMatchObject({
      verdict: "exhausted",
    });
    expect(await fails("pnp, keeps a reference", ask, { load: { edu: true } })).toMatchObject({
      rule: "memory-leak",
    });
  });

  test("pageable code that signals with Wait set is warned of", async () => {
    expect((await passes("", [calls("SignalAndWait")])).warnings).toEqual({});
    expect((await passes("waits next", [calls("SignalAndWait")])).warnings).toEqual({
      "pageable-code-signals-and-waits": 1,
    });
  });

  test("a start that never reaches the bus driver is a warning", async () => {
    expect((await passes("pnp, starts alone")).warnings).toEqual({ "pnp-irp-not-passed-down": 1 });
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
