import { FaultKind, NtStatus, type Thread } from "dmad";
import { explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import * as nt from "../../../gen/wdm/layouts.js";
import {
  type Body,
  calls,
  driver,
  fails,
  line,
  log,
  passes,
  scenario,
} from "../support/io-driver.js";

const faults = [FaultKind.FAIL_ALLOCATION];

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
    ["reads INIT", "discarded-data-used"],
    ["pnp, stays attached", "device-deleted-while-attached"],
    ["pnp, passes down cancelable", "irp-passed-down-with-cancel-routine"],
  ])("%s is %s", async (variant, rule) => {
    expect(await fails(variant)).toMatchObject({ rule });
  });

  test("clearing the list of resource requirements is a warning", async () => {
    const rulesOf = async (variant: string) => Object.keys((await passes(variant)).warnings);
    expect(await rulesOf("pnp, clears Information")).toEqual(["resource-requirements-lost"]);
    expect(await rulesOf("pnp")).toEqual([]);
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
    nt.IRP_MN_FILTER_RESOURCE_REQUIREMENTS,
    nt.IRP_MN_START_DEVICE,
    nt.IRP_MN_QUERY_CAPABILITIES,
    nt.IRP_MN_QUERY_PNP_DEVICE_STATE,
    nt.IRP_MN_QUERY_DEVICE_RELATIONS,
  ];
  const { IRP_MN_QUERY_REMOVE_DEVICE: query, IRP_MN_SURPRISE_REMOVAL: surprise } = nt;

  test.each<[string, Body[], number[]]>([
    ["", [], [query]],
    ["", [calls("Invalidate")], [nt.IRP_MN_QUERY_PNP_DEVICE_STATE, query]],
    ["fails later", [calls("Invalidate")], [nt.IRP_MN_QUERY_PNP_DEVICE_STATE, surprise]],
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

  const pull: Body = (k, { loaded }) => loaded.surpriseRemove(k);
  const sleep: Body = (k, { loaded }) => loaded.sleep(k);

  test.each<[string, string, Body[]?]>([
    ["fails to stop", "pnp-irp-failed", [(k, { loaded }) => loaded.restart(k)]],
    ["fails the removal", "pnp-irp-failed", [pull]],
    ["starts alone", "pnp-irp-not-passed-down"],
    ["swallows", "pnp-irp-not-passed-down"],
    ["detaches early", "device-detached-in-surprise-removal", [pull]],
    ["ignores the remove", "device-not-removed"],
    ["starts failed", "load-failed"],
    ["ends system power", "power-irp-not-passed-down", [sleep]],
    ["ends device power", "power-irp-not-passed-down", [sleep]],
    ["ends system power, with a failure", "power-irp-failed", [sleep]],
    ["ends device power, with a failure", "power-irp-failed", [sleep]],
  ])("%s is %s", async (variant, rule, bodies) => {
    expect(await fails(`pnp, ${variant}`, bodies)).toMatchObject({ rule });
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
});
