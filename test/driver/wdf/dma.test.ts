import { Dialect } from "dmad";
import { describe, expect, test } from "vitest";
import * as wdf from "../../../gen/wdf/layouts.js";
import {
  breaks,
  c,
  device,
  fails,
  gives,
  LISTS,
  PACKET,
  SYSTEM,
  tableCalls,
} from "../support/dma-steps.js";
import { type Options, shown } from "../support/steps.js";

test("the fixture needs nothing that dmad lacks", () => {
  expect([c.driver.missing, c.driver.warnings]).toEqual([[], ""]);
});

describe("an enabler", () => {
  test.each([
    ["Packet", 0, 0],
    ["Packet64", 0, 0],
    ["ScatterGather", 0, 0],
    ["ScatterGather64", 0, 0],
    ["ScatterGatherDuplex", 1, 0],
    ["ScatterGather64Duplex", 1, 0],
    ["System", 0, 1],
    ["SystemDuplex", 1, 1],
  ])("of the profile %s has its adapters", async (name, duplex, version3) => {
    const options = { profile: { ...wdf }[`WdfDmaProfile${name}`], maximum: 0x10000 };
    const setup = ["CreateEnabler", "Configure 0", "Configure 1"].slice(
      0,
      1 + version3 * (1 + duplex),
    );
    const profile = { maxRegistersPerAdapter: 3 };
    expect(
      await c.passes(options, setup.join(", "), ["LimitElements 9, Describe"], { profile }),
    ).toEqual({
      logs: [`maximum 65536, elements 9, fragment 8192, duplex ${duplex}, version3 ${version3}`],
      warnings: [],
    });
  });

  test.each([
    [{ profile: 0 }, "INVALID_PARAMETER"],
    [{ maximum: 0 }, "INVALID_PARAMETER"],
    [{ version: 0, width: 30, flags: 2 }, "0"],
  ])("with %j gives %s", async (options, status) => {
    const result = await c.passes({ ...PACKET, ...options }, "", ["CreateEnabler"]);
    expect(result).toEqual({ logs: [`enabler ${status}`], warnings: [] });
  });

  test.each([
    { version: 1 },
    { version: 2, width: 30 },
    { width: 40 },
    { ...SYSTEM, width: 30 },
    { version: 2, flags: 2 },
  ])("with %j ends in the verifier", async (options) => {
    const { rule } = await c.fails({ ...PACKET, ...options }, "", ["CreateEnabler"]);
    expect(rule).toBe("wdf-dma-refused");
  });

  test("of version 3 cannot be had on Windows 7", async () => {
    const { logs } = await c.passes(LISTS, "", ["CreateEnabler"], {
      profile: { windowsVersion: 7 },
    });
    expect(logs).toEqual(["enabler UNSUCCESSFUL"]);
  });

  test("of a system profile is configured once, and before its use", async () => {
    await breaks(SYSTEM, "Configure 1", "wdf-dma-refused");
    expect(await c.fails(SYSTEM, "CreateEnabler", ["Initialize"])).toMatchObject({
      rule: "wdf-enabler-not-configured",
      line: c.lineOf("Initialize"),
    });
  });

  test("is started and stopped with its device", async () => {
    const cycle = "Fill 0, Enable 0, Start 0, Stop 0, Disable 0, Flush 0";
    const { logs } = await c.passes({ ...LISTS, callbacks: 1 }, "", ["sleep, wake"]);
    expect(logs).toEqual([`enabler 0, ${cycle}, ${cycle}`]);
  });

  test.each([
    ["Fill", "Fill 0, Stop 0"],
    ["Enable", "Fill 0, Enable 0, Stop 0, Disable 0"],
  ])("whose %s fails is stopped only so far", async (name, log) => {
    await c.fails({ ...LISTS, callbacks: 1, [name]: 1 }, "", []);
    expect(c.state.log.join(", ")).toBe(`enabler 0, ${log}`);
  });
});

describe("the table calls", () => {
  const steps = "Initialize, Execute, Wait, Complete, Wait, Complete, Release";
  const lists = (get: string) => [
    `Execute ${get}`,
    "DmaCompleted PutScatterGatherList",
    `DmaCompleted ${get}`,
    "DmaCompleted PutScatterGatherList",
  ];
  const packets = (ex: string, free: string) => [
    `Execute AllocateAdapterChannel${ex}`,
    `MapTransfer${ex}`,
    `DmaCompleted FlushAdapterBuffers${ex}`,
    `DmaCompleted MapTransfer${ex}`,
    `DmaCompleted FlushAdapterBuffers${ex}`,
    `DmaCompleted ${free}`,
  ];
  const context = "Initialize InitializeDmaTransferContext";

  test.each([
    ["lists, version 2", { ...LISTS, version: 2 }, lists("BuildScatterGatherList")],
    ["lists, version 3", LISTS, [context, ...lists("BuildScatterGatherListEx")]],
    [
      "the HAL's lists, version 2",
      { ...LISTS, version: 2, flags: 1 },
      lists("GetScatterGatherList"),
    ],
    [
      "the HAL's lists, version 3",
      { ...LISTS, flags: 1 },
      [context, ...lists("GetScatterGatherListEx")],
    ],
    ["packets, version 2", { ...PACKET, version: 2 }, packets("", "FreeMapRegisters")],
    ["packets, version 3", PACKET, [context, ...packets("Ex", "FreeMapRegisters")]],
    ["system DMA", SYSTEM, [context, ...packets("Ex", "FreeAdapterChannel")]],
  ])("of %s are KMDF's", async (_, options, expected) => {
    const calls = await tableCalls(options, steps);
    expect(calls.filter((call) => !call.startsWith("Enabler"))).toEqual(expected);
  });

  test("of an enabler and a common buffer are too", async () => {
    expect(await tableCalls(LISTS, "CreateCommon 8 0, DeleteCommon 0")).toEqual([
      "EnablerCreate IoGetDmaAdapter",
      "EnablerCreate CalculateScatterGatherList",
      "EnablerCreate GetDmaAlignment",
      "WdfCommonBufferCreate AllocateCommonBuffer",
      "WdfObjectDelete FreeCommonBuffer",
    ]);
  });
});

describe.each([
  ["lists", LISTS],
  ["packets", PACKET],
])("fragments of %s", (_, options) => {
  const start = "Initialize, Execute";
  const started = "initialize 0, program 4096, execute 0";
  const more = "more MORE_PROCESSING_REQUIRED";

  test.each([
    ["Complete, Complete, Bytes", `program 1904, ${more}, ended 0, bytes 6000`],
    [
      "CompleteWith 0, CompleteWith 2000, Complete",
      `program 4096, ${more}, program 4000, ${more}, ended 0`,
    ],
    [
      "Final 10, Bytes, Release, Release, Bytes",
      "ended 0, bytes 10, release 0, release 0, bytes 0",
    ],
  ])("%s", (steps, log) => gives(options, `${start}, ${steps}`, `${started}, ${log}`));

  test("a maximum length counts only if it is smaller", async () => {
    const log = (first: number) => `initialize 0, program ${first}, execute 0, ended 0`;
    await gives(options, "Initialize, Limit 100, Execute, Final 0", log(100));
    await gives(options, "Initialize, Limit 5000, Execute, Final 0", log(4096));
    expect(await fails(options, "Limit 100")).toMatchObject({ rule: "wdf-transaction-state" });
  });

  test("EvtProgramDma may end the transaction", () =>
    gives({ ...options, refuses: 1 }, start, "initialize 0, program 4096, ended 1, execute 0"));

  test("a single transfer is all or nothing", async () => {
    const roomy = { ...options, maximum: 8192 };
    await gives(options, "Single, Initialize", "initialize WDF_TOO_MANY_TRANSFERS");
    await gives({ ...options, flags: 2 }, "Initialize", "initialize WDF_TOO_MANY_TRANSFERS");
    await gives(
      roomy,
      "Single, InitializeAt 1 0 4000, Execute, CompleteWith 5",
      "initialize 0, program 4000, execute 0, ended WDF_TOO_MANY_TRANSFERS",
    );
    await breaks(roomy, "Initialize, Single", "wdf-dma-refused");
  });

  test("immediate execution does not wait, and Release ends it", () =>
    gives(
      options,
      `starve, Immediate, ${start}, Release, ${start}, Cancel`,
      "initialize 0, execute INSUFFICIENT_RESOURCES, release 0, initialize 0, execute 0, cancel 1",
    ));

  test("a transaction that waits can be cancelled, and used again", () =>
    gives(
      options,
      `starve, ${start}, Cancel, Release, feed, ${start}, Final 0`,
      `initialize 0, execute 0, cancel 1, release 0, ${started}, ended 0`,
    ));

  test("a cancel in a race with the grant either wins or leaves EvtProgramDma to run", async () => {
    const cancel = async (k, { loaded }) => {
      await loaded.run(k, (thread) => thread.call("Cancel"));
      if (c.state.log.includes("cancel 1")) return;
      await loaded.run(k, (thread) => thread.call("Wait"));
      await loaded.run(k, (thread) => thread.call("Final", 0));
    };
    // The thread goes by the log, which the state search cannot see.
    const setup = `CreateEnabler, starve, ${start}`;
    const { logs } = await c.passes(options, setup, [cancel, "feed"], { reduction: "dpor" });
    expect(logs).toEqual([
      "cancel 0, program 4096, ended 0",
      "cancel 1",
      "program 4096, cancel 0, ended 0",
    ]);
  });

  test("it needs as many registers as it has pages", async () => {
    const log = "initialize 0, registers 2, elements";
    await gives({ ...options, version: 2 }, "Initialize, Info", `${log} 2`);
    expect((await c.passes(options, "CreateEnabler", ["Initialize, Info"])).logs[0]).toContain(log);
  });
});

describe("cancelling", () => {
  const late = "Initialize, Execute, Cancel, Complete";
  const early = "Initialize, Cancel";

  test("follows KMDF's dialect, in which a cancel that loses takes the next fragment", async () => {
    await gives(LISTS, late, "initialize 0, program 4096, execute 0, cancel 0, ended CANCELLED");
    await gives(LISTS, `${early}, Execute`, "initialize 0, cancel 0, execute CANCELLED");
  });

  test("follows a dialect that the profile chooses", async () => {
    const profile = { dialect: Dialect.DOCUMENTED };
    const { logs } = await c.passes(LISTS, "CreateEnabler", [early], { profile });
    expect(logs).toEqual(["initialize 0, cancel 1"]);
    const failure = await c.fails(LISTS, "CreateEnabler", [`${early}, Execute`], { profile });
    expect(failure).toMatchObject({ rule: "wdf-transaction-state" });
    const again = await c.fails(LISTS, "CreateEnabler", [`${early}, Execute`], {
      replay: failure.replay,
    });
    expect(again.rule).toBe(failure.rule);
  });

  test("needs version 3", () => breaks({ ...LISTS, version: 2 }, early, "wdf-dma-unsupported"));

  test.each([LISTS, PACKET])("after the end is an error, with %j", async (options) => {
    const failure = await fails(options, "Initialize, Execute, Final 0, Cancel");
    expect(failure).toMatchObject({ rule: "wdf-cancel-after-end", line: c.lineOf("Cancel") });
    expect(failure.text).toContain("became TransferCompleted");
  });

  test("in a race with the end is found", async () => {
    const failure = await c.fails(LISTS, "CreateEnabler, Initialize, Execute", [
      "Cancel",
      "Final 0",
    ]);
    expect(failure).toMatchObject({ rule: "wdf-cancel-after-end" });
  });

  test("in a race with Release is found", async () => {
    const failure = await c.fails(LISTS, "CreateEnabler, Initialize", ["Cancel", "Release"]);
    expect(failure).toMatchObject({ rule: "wdf-transaction-state", line: c.lineOf("Cancel") });
  });
});

describe("initialising", () => {
  test.each([
    [LISTS, "InitializeAt 1 0 0", "INVALID_PARAMETER"],
    [LISTS, "InitializeAt 2 0 8", "INVALID_PARAMETER"],
    [LISTS, "InitializeAt 1 6000 8", "INVALID_PARAMETER"],
    [LISTS, "LimitElements 1, InitializeAt 1 8 4096", "WDF_TOO_FRAGMENTED"],
    [LISTS, "LimitElements 1, InitializeAt 1 0 6000", "0"],
    [{ ...PACKET, version: 2 }, "Buffer 0 200 100, InitializeAt 1 0 200", "INVALID_PARAMETER"],
    [PACKET, "Buffer 0 200 100, InitializeAt 1 0 200", "0"],
    [LISTS, "Single, Buffer 0 300 100, InitializeAt 1 0 300", "WDF_NOT_ENOUGH_MAP_REGISTERS"],
  ])("with %j, %s gives %s", (options, steps, status) =>
    gives(options, steps, `initialize ${status}`),
  );

  test("beyond the chain is refused", () =>
    breaks(LISTS, "InitializeAt 1 0 9000", "wdf-dma-refused"));

  test("without an MDL is a bug check", async () => {
    expect(await fails(LISTS, "InitializeWithoutMdl")).toMatchObject({ rule: "wdf-null-argument" });
  });

  const data = Uint8Array.from({ length: 5000 }, (_, i) => i % 253);
  const control = (method: number, more: object) => (k, file) =>
    file.ioctl(k, { code: 0x222000 | method, ...more });
  const write = (k, file) => file.write(k, { data });
  const read = (k, file) => file.read(k, { length: data.length });

  async function request(options: Options, send) {
    let result = { status: -1 };
    const { warnings } = await c.passes({ ...LISTS, ...options }, "CreateEnabler", [
      async (k, { loaded }) => {
        result = await send(k, await loaded.open(k));
      },
    ]);
    return { ...result, status: shown(result.status), warnings };
  }

  test.each([
    ["a direct write", {}, write],
    ["a buffered write", { buffered: 1 }, write],
    ["a buffered control request", { silent: 1 }, control(0, { input: data })],
    ["METHOD_IN_DIRECT", {}, control(1, { output: data })],
  ])("from %s sends its bytes", async (_, options, send) => {
    device.memory.fill(0);
    expect(await request({ ...options, direction: 1 }, send)).toMatchObject({
      status: "0",
      warnings: [],
    });
    expect(device.memory.subarray(0, data.length)).toEqual(data);
  });

  test.each([
    ["a direct read", {}, read],
    ["a buffered read", { buffered: 1 }, read],
    ["a buffered control request", {}, control(0, { input: data, outputLength: data.length })],
    ["METHOD_OUT_DIRECT", {}, control(2, { outputLength: data.length })],
  ])("from %s gets its bytes", async (_, options, send) => {
    device.memory.set(data);
    expect(await request(options, send)).toMatchObject({ status: "0", data, warnings: [] });
  });

  test.each([
    [0, write],
    [1, read],
    [0, control(1, { output: data })],
    [1, control(2, { outputLength: 8 })],
  ])(
    "in direction %i is refused for a request that does not go that way",
    async (direction, send) => {
      expect(await request({ direction }, send)).toMatchObject({
        status: "INVALID_DEVICE_REQUEST",
      });
    },
  );

  test("from a METHOD_NEITHER request ends in the verifier", () =>
    expect(request({ direction: 1 }, control(3, { input: data }))).rejects.toThrow(
      "wdf-dma-refused",
    ));

  test("from a buffered control request has no more room than its input", async () => {
    const outputLength = data.length;
    const { status } = await request({}, control(0, { outputLength }));
    expect(status).toBe("BUFFER_TOO_SMALL");
    await expect(
      request({}, control(0, { input: data.subarray(1), outputLength })),
    ).rejects.toThrow("wdf-dma-refused");
  });

  test("keeps the request from being completed while the transaction runs", async () => {
    const send = async (k, { loaded }) => read(k, await loaded.open(k));
    const failure = await c.fails({ ...LISTS, early: 1 }, "CreateEnabler", [send]);
    expect(failure).toMatchObject({
      rule: "request-completed-with-buffers-in-use",
      line: c.lineOf("early"),
    });
    expect(failure.text).toContain("parameter 1 = 0x3");
    expect(failure.text).toContain("given to a running DMA transaction");
  });
});

test.each([
  [PACKET, "Stop"],
  [PACKET, "Listen"],
  [PACKET, "Hook"],
  [PACKET, "Offset 4"],
  [LISTS, "Reserve 1"],
  [LISTS, "Free"],
  [{ ...PACKET, version: 2 }, "Reserve 1"],
  [{ ...PACKET, version: 2 }, "Immediate"],
  [{ ...PACKET, version: 2 }, "Single"],
  [{ ...PACKET, version: 2 }, "Context"],
])("%j does not support %s", (options, step) => breaks(options, step, "wdf-dma-unsupported"));

test("a transfer context exists from Initialize on", async () => {
  await gives(LISTS, "Initialize, Context", "initialize 0, context 1");
  await breaks(LISTS, "Context", "wdf-dma-refused");
});
