import { Code, FaultKind, Scheduler, StepKind } from "dmad";
import { describe, expect, test } from "vitest";
import { createModelDevice } from "../../client/devices/index.js";
import { counter, WORK_DONE } from "./counter.js";
import {
  drain,
  machine,
  manual,
  registersOf,
  retainedRules,
  rulesOf,
  runUnder,
  SCHEDULERS,
  settle,
  stepNames,
} from "./support.js";

const raw = async (k, modelRoutine, more = {}) =>
  (await k.createDevice({ registerBlocks: [{ length: 8 }], modelRoutine, ...more })).device;

describe.each(SCHEDULERS)("under the %s scheduler", (scheduler) => {
  test("an access reaches the model, and its value is cut to the width", () =>
    runUnder(scheduler, async (k) => {
      const { device } = await createModelDevice(k, {
        registerBlocks: [{ length: 16 }, { length: 4, port: true }],
        state: { last: [] },
        write({ state }, { block, offset, width, value }) {
          state.last = [block, offset, width, value];
        },
        read: ({ state }, { offset, width }) => (width === 8 ? state.last[offset] : -2),
      });
      return async (k) => {
        await k.writeRegister({ device, block: 1, offset: 2, width: 2, value: 0x12345 });
        const seen = [];
        for (const offset of [0, 1, 2, 3])
          seen.push((await k.readRegister({ device, offset, width: 8 })).value);
        expect(seen).toEqual([1n, 2n, 2n, 0x2345n]);
        expect((await k.readRegister({ device, width: 1 })).value).toBe(0xfen);
      };
    }));

  test("a model has neither the IRQL nor the locks of its caller", () =>
    runUnder(scheduler, async (k) => {
      const { lock } = await k.createSpinLock();
      const { event } = await k.createEvent({ signaled: true });
      const device = await raw(k, async (k) => {
        await k.waitForEvent({ event });
        await k.completeIoRequest(await k.createIoRequest());
        return { value: 7 };
      });
      return async (k) => {
        await k.acquireSpinLock({ lock });
        expect((await k.readRegister({ device })).value).toBe(7n);
        await k.releaseSpinLock({ lock });
      };
    }));
});

describe("one call of a model at a time", () => {
  /** Its first call stays in the model until the test lets it go. It logs the kinds of call. */
  async function slowDevice(k) {
    const log = [];
    let release = (_?: unknown) => {};
    const held = new Promise((resolve) => (release = resolve));
    const device = await raw(k, async (k, { device, kind, modelState, value }) => {
      if (log.push(["", "read", "write", "work"][kind]) === 1) await held;
      if (value === 1n) await k.queueDeviceWork({ device, withdraw: true });
      return { value: modelState.length, modelState: new Uint8Array(modelState.length + 1) };
    });
    return { device, log, release };
  }

  test("accesses, and work whose time has come, take turns", async () => {
    const k = await manual();
    const { device, log, release } = await slowDevice(k);
    await k.queueDeviceWork({ device });
    const first = k.thread().readRegister({ device });
    await drain();
    await k.takeStep();
    const second = k.thread().readRegister({ device });
    await drain();
    expect(log).toEqual(["read"]);
    release();
    expect([(await first).value, (await second).value]).toEqual([0n, 2n]);
    expect(log).toEqual(["read", "work", "read"]);
  });

  test("work that waits for its turn can still be withdrawn", async () => {
    const k = await manual();
    const { device, log, release } = await slowDevice(k);
    await k.queueDeviceWork({ device });
    const write = k.thread().writeRegister({ device, value: 1 });
    await drain();
    await k.takeStep();
    release();
    await write;
    await k.readRegister({ device });
    expect(log).toEqual(["write", "read"]);
  });

  test("a model's agent that leaves frees its caller and those behind it", async () => {
    const k = await manual();
    const hardware = await k.attach({ name: "hardware" });
    const { device } = await slowDevice(hardware);
    const reads = Promise.allSettled([0, 1].map(() => k.thread().readRegister({ device })));
    await drain();
    await hardware.close();
    const message = `The model of device ${device} failed: its agent, hardware, has left`;
    expect(await reads).toMatchObject(
      Array(2).fill({ reason: { code: Code.FAILED_PRECONDITION, message } }),
    );
  });

  test("a driver that polls does not keep the device's latency from passing", async () => {
    const k = await machine({ scheduler: Scheduler.FREE, deviceLatencyMs: 20 });
    const { read, write } = registersOf((await counter(k)).device);
    await write(k, WORK_DONE, 0);
    expect(await read(k, WORK_DONE)).toBe(0);
    while ((await read(k, WORK_DONE)) === 0) await drain();
  });
});

describe("work", () => {
  async function queued() {
    const k = await manual();
    const { device } = await counter(k);
    const registers = registersOf(device);
    await registers.write(k, WORK_DONE, 0);
    const inject = (kind, more) => k.injectFault({ fault: { kind, device, ...more } });
    return { k, device, inject, ...registers };
  }

  test("is one step, however often it is queued, until it is withdrawn", async () => {
    const { k, device } = await queued();
    expect((await k.queueDeviceWork({ device })).wasQueued).toBe(true);
    expect((await k.listSteps()).steps).toMatchObject([{ kind: StepKind.DEVICE, handle: device }]);
    await k.queueDeviceWork({ device, withdraw: true });
    expect(await stepNames(k)).toEqual([]);
  });

  test("waits while the device is stalled", async () => {
    const { k, inject, read } = await queued();
    await inject(FaultKind.STALL_DEVICE);
    expect([await read(k, WORK_DONE), await stepNames(k)]).toEqual([0, []]);
    await k.clearFaults();
    await settle(k);
    expect(await read(k, WORK_DONE)).toBe(1);
  });

  test("ends with the device, which reads all ones and drops writes", async () => {
    const { k, device, inject, read, write } = await queued();
    await inject(FaultKind.SURPRISE_REMOVAL);
    await write(k, WORK_DONE, 0);
    expect([await read(k, 0, 2), await stepNames(k)]).toEqual([0xffff, []]);
    expect([...(await k.readPciConfig({ device, length: 2 })).data]).toEqual([0xff, 0xff]);
  });

  test("is lost at a reset, with the state", async () => {
    const { k, device, read } = await queued();
    expect([await read(k, 0), await read(k, 0)]).toEqual([0, 1]);
    await k.resetDevice({ device });
    expect([await read(k, 0), await stepNames(k)]).toEqual([0, []]);
  });

  test("is told of a fault, which counts only transfers", async () => {
    const k = await manual();
    const seen = [];
    const device = await raw(k, (_, e) => void seen.push([e.work, e.fault, e.faultAmount]));
    await k.injectFault({ fault: { kind: FaultKind.SHORT_TRANSFER, nth: 2, amount: 9 } });
    for (const work of [0, 1, 2]) await k.queueDeviceWork({ device, work, transfer: work > 0 });
    await settle(k);
    expect(seen).toEqual([
      [0, 0, 0n],
      [1, 0, 0n],
      [2, FaultKind.SHORT_TRANSFER, 9n],
    ]);
  });
});

test("what a model's calls find goes to the driver", async () => {
  const heard = [];
  const k = await manual({ onFinding: ({ rule }) => heard.push(rule) });
  const hardware = await k.attach({ onFinding() {} });
  const device = await raw(hardware, async (k, { device }) => {
    await k.deviceRead({ device, address: 0, length: 1 });
  });
  expect(rulesOf(await k.writeRegister({ device }))).toEqual(["access-outside-memory"]);
  expect(heard).toEqual([]);
  await k.queueDeviceWork({ device });
  await settle(k);
  expect(heard).toEqual(["access-outside-memory"]);
});

test.each([
  ["throws", () => Promise.reject(new Error("No power.")), "No power."],
  ["gives no value", () => {}, "must answer a read"],
  ["grows too large", () => ({ value: 0, modelState: new Uint8Array(65537) }), "65537 bytes"],
  ["waits", (k) => k.delay({ ms: 1 }), "Delay would wait"],
  ["reads a register", (k, { device }) => k.readRegister({ device }), "cannot access registers"],
])("a model that %s fails the access, by name", async (_, routine, cause) => {
  const k = await manual();
  const hardware = await k.attach();
  const device = await raw(hardware, routine);
  await expect(k.readRegister({ device })).rejects.toMatchObject({
    code: Code.FAILED_PRECONDITION,
    message: expect.stringContaining(cause),
  });
  expect(await retainedRules(k)).toEqual(["routine-failed"]);
  await hardware.close().catch(() => {});
});

test("bad descriptions are refused", async () => {
  const k = await manual();
  const create = (more) => expect(raw(k, () => {}, more)).rejects;
  await create({ modelRoutine: undefined }).toThrow("need a model_routine");
  await create({ registerBlocks: [{ length: 257, port: true }] }).toThrow("from 1 to 256");
  await create({ registerBlocks: Array(7).fill({ length: 4 }) }).toThrow("from 0 to 6");
  await create({ registerBlocks: Array(2).fill({ length: 2 ** 28 }) }).toThrow("no room");
  await create({ pci: { vendorId: 0x10000 } }).toThrow("pci.vendor_id");
  await create({ modelState: new Uint8Array(65537) }).toThrow("over the limit");
  const model = { state: { memory: new Map() }, read: () => 0, write() {} };
  await expect(createModelDevice(k, model)).rejects.toThrow('cannot hold a Map, as "memory" does');
});

describe("resources", () => {
  const config = async (k, device, offset) =>
    Buffer.from((await k.readPciConfig({ device, offset, length: 4 })).data).readUInt32LE();
  const registerBlocks = [{ length: 0x200 }, { length: 20, port: true }, { length: 0x20000 }];

  test("a device with no model has them too", async () => {
    const k = await manual();
    expect(await k.getDeviceResources(await k.createDevice({ requestLine: 3 }))).toMatchObject({
      blocks: [],
      interrupt: { irql: 5, levelSensitive: false },
      requestLine: 3,
    });
  });

  test("blocks do not overlap, and the header's BARs match them and can be sized", async () => {
    const k = await manual();
    const pci = { vendorId: 0x1234, deviceId: 0xabcd, classCode: 0x068000, revisionId: 2 };
    const other = await raw(k, () => {}, { registerBlocks });
    const device = await raw(k, () => {}, { registerBlocks, pci });
    const { blocks } = await k.getDeviceResources({ device });
    const all = [...blocks, ...(await k.getDeviceResources({ device: other })).blocks];
    const holds = (a, b) => a.address <= b.address && b.address < a.address + BigInt(a.length);
    expect(all.map((a) => all.filter((b) => holds(a, b)).length)).toEqual(Array(6).fill(1));

    const words = (offsets) => Promise.all(offsets.map((offset) => config(k, device, offset)));
    const bars = blocks.map(({ address, port }) => Number(address) + Number(port));
    expect(await words([0x10, 0x14, 0x18, 0x1c])).toEqual([...bars, 0]);
    await k.writePciConfig({ device, data: new Uint8Array(0x20).fill(0xff) });
    expect(await words([0, 8, 0x100])).toEqual([0xabcd1234, 0x06800002, 0]);
    expect(await words([0x10, 0x14, 0x18, 0x1c])).toEqual([0xfffff000, 0xffffffe1, 0xfffe0000, 0]);
  });

  test("the command register turns decoding and bus mastering off", async () => {
    const k = await manual();
    const { device } = await counter(k);
    const { read, write } = registersOf(device);
    const command = (bits) => k.writePciConfig({ device, offset: 4, data: Uint8Array.of(bits) });
    await write(k, WORK_DONE, 0);
    await command(0);
    expect([await read(k, 0), await stepNames(k)]).toEqual([0xffffffff, []]);
    await command(6);
    expect([await read(k, 0), await stepNames(k)]).toEqual([0, ["DeviceWork"]]);
  });
});
