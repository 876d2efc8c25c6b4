import { readFileSync } from "node:fs";
import { DevicePower, InterruptKind, Severity } from "dmad";
import { expect, test } from "vitest";
import { RULES } from "../../server/verifier/rules.js";
import {
  BOUNCED,
  bench,
  DEALLOCATE,
  filled,
  IOMMU,
  KEEP,
  KEEP_REGISTERS,
  PAGE,
  SYNC,
  SYSTEM,
} from "../support/hardware.js";

const MODELLED = { device: { registerBlocks: [{ length: 8 }], modelRoutine() {} } };
const mapped = async (b, options = {}) => b.map(await b.registers(), await b.buffer(), options);
const listed = async (b, options = {}) => b.list(await b.buffer(), options);
const legacy = (b, executionRoutine = () => DEALLOCATE) =>
  b.k.allocateAdapterChannel({ ...b, executionRoutine });
const flush = async (b, changes) => b.k.flushAdapterBuffersEx({ ...(await mapped(b)), ...changes });
const put = (hold) => async (b) => {
  await hold(b);
  await b.k.putDmaAdapter(b);
};
const twice = (name, make) => async (b) => {
  const request = await make(b);
  await b.k[name](request);
  await b.k[name](request);
};
const nested = (inner) => async (b) => {
  const other = await inner(b);
  await legacy(b, async (k) => {
    await legacy({ ...other, k });
    return DEALLOCATE;
  });
};

/** By rule: its subcode, what trips it and nothing else, and the machine that this needs. */
const TRIPS = {
  "flush-too-long": [0x00, (b) => flush(b, { length: PAGE + 1 })],
  "common-buffer-freed-twice": [0x03, twice("freeCommonBuffer", (b) => b.common())],
  "channel-freed-twice": [0x04, twice("freeAdapterChannel", (b) => b.channel())],
  "registers-freed-twice": [0x05, twice("freeMapRegisters", (b) => b.registers())],
  "list-put-twice": [0x06, twice("putScatterGatherList", listed)],
  "adapter-put-with-common-buffers": [0x07, put((b) => b.common())],
  "adapter-put-with-channel": [0x08, put((b) => b.channel())],
  "adapter-put-with-registers": [0x09, put((b) => b.registers())],
  "adapter-put-with-lists": [0x0a, put(listed)],
  "second-channel": [0x0b, nested((b) => b)],
  "list-needs-too-many-registers": [0x0c, async (b) => b.list(await b.buffer(66 * PAGE))],
  "missing-flush": [0x0d, async (b) => b.map(await mapped(b), await b.buffer())],
  "buffer-not-locked": [0x0e, async (b) => b.list(await b.buffer(1, { unlocked: true }))],
  "buffer-overrun": [0x0f, async (b) => b.deviceWrite((await listed(b)).address, PAGE + 1)],
  "registers-freed-while-mapped": [0x10, async (b) => b.k.freeMapRegisters(await mapped(b))],
  "wrong-irql": [0x13, (b) => b.k.getDmaAlignment({ ...b, caller: { irql: 2 } })],
  "irql-too-high": [0x13, (b) => b.k.putDmaAdapter({ ...b, caller: { irql: 3 } })],
  "too-many-registers": [0x15, (b) => b.channel(66)],
  "flush-of-unmapped-buffer": [0x16, async (b) => flush(b, await b.buffer())],
  "adapter-already-put": [0x18, twice("putDmaAdapter", (b) => b)],
  "null-adapter": [0x19, (b) => b.k.putDmaAdapter()],
  "address-outside-mdl": [0x1b, (b) => listed(b, { offset: PAGE })],
  "mapped-twice": [0x1d, async (b) => b.k.mapTransfer(await mapped(b))],
  "transfer-past-mdl": [
    0x1f,
    async (b) => b.k.mapTransfer({ ...(await b.registers()), ...(await b.buffer(8)), length: 9 }),
  ],
  "flush-of-unmapped-registers": [0x20, twice("flushAdapterBuffersEx", mapped)],
  "zero-length-transfer": [0x21, (b) => mapped(b, { length: 0 })],
  "no-system-address": [
    0x22,
    async (b) =>
      b.k.createCommonBufferFromMdl({ ...b, ...(await b.buffer(PAGE, { noSystemAddress: true })) }),
  ],
  "flush-while-running": [
    0x23,
    async (b) => b.k.flushAdapterBuffersEx(await b.map(await b.channel(), await b.buffer())),
    SYSTEM,
  ],
  "buffer-too-short": [0x24, (b) => listed(b, { length: PAGE + 1 })],
  "unknown-description-version": [0x25, (b) => b.another({ description: { version: 4 } })],
  "iommu-fault": [0x26, (b) => b.deviceRead(PAGE, 1), IOMMU],

  "invalid-handle": [null, (b) => b.k.putDmaAdapter({ adapter: b.device })],
  "invalid-parameter": [null, (b) => b.common(0)],
  "use-after-free": [null, twice("freeBuffer", (b) => b.buffer())],
  "freed-while-in-use": [null, (b) => b.k.deleteDevice(b)],
  "mismatched-arguments": [null, (b) => flush(b, { writeToDevice: true })],
  "wrong-adapter-kind": [null, (b) => b.k.readDmaCounter(b)],
  "wrong-release-routine": [null, async (b) => b.k.freeMapRegisters(await b.channel())],
  "wrong-allocation-action": [null, (b) => legacy(b, () => 0)],
  "context-not-initialised": [
    null,
    async (b) => b.k.allocateAdapterChannelEx({ ...b, ...(await b.k.createTransferContext()) }),
  ],
  "context-in-use": [
    null,
    async (b) => b.k.allocateAdapterChannelEx({ ...(await b.registers()), flags: SYNC }),
  ],
  "device-object-busy": [
    null,
    twice("allocateAdapterChannel", (b) => ({ ...b, executionRoutine: () => KEEP })),
  ],
  "allocation-inside-adapter-control": [null, nested((b) => b.another())],
  "adapter-put-with-waiters": [
    null,
    put(async (b) => {
      await (await b.another()).registers(4);
      await b.k.allocateAdapterChannel({ ...b, numberOfMapRegisters: 1, executionRoutine() {} });
    }),
    { profile: { mapRegisters: 4 } },
  ],
  "channel-not-held": [null, (b) => b.k.configureAdapterChannel(b), SYSTEM],
  "domain-change-while-mapped": [
    null,
    async (b) =>
      b.k.joinDmaDomain({ ...(await b.common()), ...(await b.k.getDmaDomain(await b.another())) }),
    IOMMU,
  ],
  "cache-enabled-mismatch": [
    null,
    async (b) => b.k.freeCommonBuffer({ ...(await b.common()), cacheEnabled: true }),
  ],
  "cache-enabled-omitted": [
    null,
    async (b) => b.k.freeCommonBuffer(await b.common(PAGE, undefined, { cacheEnabled: true })),
  ],
  "empty-flush": [
    null,
    async (b) =>
      b.k.flushAdapterBuffersEx({ ...(await b.channel()), ...(await b.buffer()), length: 0 }),
    SYSTEM,
  ],
  "adapter-not-held": [null, (b) => b.k.freeAdapterObject({ ...b, action: KEEP_REGISTERS })],

  "buffer-overread": [null, async (b) => b.deviceRead((await b.common(8)).logicalAddress, 9)],
  "cpu-write-lost": [
    null,
    async (b) => {
      const list = await listed(b);
      await b.fill(list, 1);
      await b.k.putScatterGatherList(list);
    },
    { profile: { nonCoherentCache: true } },
  ],
  "access-after-unmap": [
    null,
    async (b) => {
      const list = await listed(b);
      await b.k.putScatterGatherList(list);
      await b.deviceWrite(list.address, 1);
    },
  ],
  "access-outside-memory": [null, (b) => b.deviceRead(PAGE, 1)],
  "address-beyond-device-width": [
    null,
    async (b) => b.k.startTransfer(await listed(b)),
    { device: { addressWidth: 32 } },
  ],
  "wrong-transfer-direction": [
    null,
    async (b) => b.deviceWrite((await listed(b, { writeToDevice: true })).address, 1),
  ],
  "too-many-descriptors": [
    null,
    async (b) => b.k.startTransfer(await b.list(await b.buffer(PAGE + 1))),
    { device: { maxDescriptors: 1 } },
  ],
  "misaligned-transfer": [
    null,
    async (b) => b.k.startTransfer(await listed(b, { offset: 2, length: 4 })),
    { device: { alignment: 4 } },
  ],
  "device-busy": [null, twice("startTransfer", listed)],
  "register-outside-block": [null, (b) => b.k.readRegister({ ...b, offset: 8 }), MODELLED],
  "bad-register-width": [null, (b) => b.k.writeRegister({ ...b, width: 3 }), MODELLED],
  "memory-limit-reached": [
    null,
    async (b) => {
      const buffer = await b.buffer(3 * PAGE);
      await b.fill(buffer, 1);
      await b.k.startTransfer(await b.list(buffer, { writeToDevice: true }));
    },
    { limits: { memoryBytes: 3 * PAGE }, device: { bytesPerStep: PAGE } },
  ],
  "access-without-mapping": [
    null,
    async (b) => b.deviceRead((await (await b.another()).common()).logicalAddress, 1),
  ],
  "read-before-flush": [null, async (b) => b.read(await listed(b)), BOUNCED],
  "stale-read": [
    null,
    async (b) => {
      const list = await listed(b);
      await b.deviceWrite(list.elements[0].address, 1);
      await b.read(list);
    },
    BOUNCED,
  ],
  "write-after-map": [
    null,
    async (b) =>
      b.k.writeBuffer({ ...(await listed(b, { writeToDevice: true })), data: filled(1, 1) }),
    BOUNCED,
  ],
  "unmapped-while-device-runs": [
    null,
    async (b) => {
      const list = await listed(b);
      for (const name of ["startTransfer", "putScatterGatherList", "stopDevice"])
        await b.k[name](list);
    },
  ],

  "assertion-failed": [null, (b) => b.k.assertThat({ condition: false })],
  "routine-failed": [
    null,
    async (b) => {
      const executionRoutine = () => Promise.reject(new Error("broken"));
      const call = b.k.allocateAdapterChannelEx({
        ...(await b.request()),
        flags: SYNC,
        executionRoutine,
      });
      await expect(call).rejects.toThrow("broken");
    },
  ],
  "lock-acquired-twice": [null, twice("acquireSpinLock", (b) => b.k.createSpinLock())],
  "lock-not-held": [null, async (b) => b.k.releaseSpinLock(await b.k.createSpinLock())],
  "ended-with-lock-held": [
    null,
    (b) =>
      b.k.queueDpc({ deferredRoutine: async (k) => k.acquireSpinLock(await k.createSpinLock()) }),
  ],
  "bad-irql-change": [null, (b) => b.k.lowerIrql()],
  "kernel-call-at-high-irql": [
    null,
    async (b) => b.k.waitForEvent({ ...(await b.k.createEvent()), caller: { irql: 2 } }),
  ],
  "kernel-call-at-low-irql": [
    null,
    async ({ k }) => k.tryAcquireSpinLock({ ...(await k.createSpinLock()), caller: { irql: 0 } }),
  ],
  "semaphore-limit-exceeded": [
    null,
    twice("releaseSemaphore", (b) => b.k.createSemaphore({ limit: 1 })),
  ],
  "work-item-queued-twice": [
    null,
    twice("queueWorkItem", async (b) => ({ ...(await b.k.createWorkItem()), workerRoutine() {} })),
  ],
  "interrupt-storm": [
    null,
    async ({ k, device }) => {
      await k.connectInterrupt({ device, serviceRoutine() {} });
      await k.setInterruptLine({ device, asserted: true });
    },
  ],
  "interrupt-disowned": [
    null,
    async ({ k, device }) => {
      const serviceRoutine = (k) => k.setInterruptLine({ device }).then(() => ({ claimed: false }));
      await k.connectInterrupt({ device, serviceRoutine });
      await k.setInterruptLine({ device, asserted: true });
    },
  ],
  "interrupt-wrongly-claimed": [
    null,
    async ({ k, device }) => {
      await k.connectInterrupt({ device, serviceRoutine: () => ({ claimed: true }) });
      await k.raiseInterrupt({ device, otherDevice: true });
    },
    MODELLED,
  ],
  "bad-interrupt-message": [
    null,
    async ({ k, device }) => {
      await k.assignInterrupts({ device, kind: InterruptKind.MSI });
      await k.writePciConfig({ device, offset: 0x4c, data: Uint8Array.of(0) });
      await k.raiseInterrupt({ device });
    },
    { device: { capabilities: { msiMessages: 1 } } },
  ],
  "register-access-powered-down": [
    null,
    async ({ k, device }) => {
      await k.setDevicePower({ device, power: DevicePower.D3 });
      await k.writeRegister({ device });
    },
    MODELLED,
  ],
  "thread-limit-reached": [
    null,
    async ({ k, step }) => {
      const dpc = await k.createDpc({ deferredRoutine() {} });
      await k.setTimer({ ...(await k.createTimer()), ...dpc, dueMs: 1, periodMs: 1 });
      await k.queueDpc({ deferredRoutine() {} });
      await step();
    },
    { limits: { threads: 2 } },
  ],
  "request-completed-before-cancel-routine": [
    null,
    async ({ k }) => {
      const irp = await k.createIoRequest();
      await k.setCancelRoutine({ ...irp, cancelRoutine() {} });
      await k.cancelIoRequest(irp);
      await k.completeIoRequest(irp);
    },
  ],
  "request-completed-under-spin-lock": [
    null,
    async ({ k }) => {
      await k.acquireSpinLock(await k.createSpinLock());
      await k.completeIoRequest(await k.createIoRequest());
    },
  ],
  "request-completed-with-invalid-status": [
    null,
    async ({ k }) => k.completeIoRequest({ ...(await k.createIoRequest()), status: -1 }),
  ],
  "request-completed-twice": [null, twice("completeIoRequest", (b) => b.k.createIoRequest())],
  "request-completed-while-mapped": [
    null,
    async (b) => b.k.completeIoRequest(await b.k.createIoRequest(await listed(b))),
  ],
  "request-completed-with-cancel-routine": [
    null,
    async ({ k }) => {
      const { ioRequest } = await k.createIoRequest();
      await k.setCancelRoutine({ ioRequest, cancelRoutine() {} });
      await k.completeIoRequest({ ioRequest });
    },
  ],
};

test.each(Object.entries(TRIPS))("%s", async (rule, [subcode, trip, options]) => {
  const b = await bench(options);
  await trip(b);
  await b.settle();
  const findings = await b.findings();
  expect(findings.map((it) => [it.rule, it.subcode ?? null])).toEqual([[rule, subcode]]);
  expect(findings[0].message).toMatch(/^\w+ at #\d+: \S/);
  expect(findings[0].message).not.toMatch(/undefined|\[object|\(\)|\n/);
});

test("every rule has a test that trips it", () => {
  expect(Object.keys(TRIPS).sort()).toEqual(Object.keys(RULES).sort());
});

test("docs/verifier.md lists every rule, with its severity and subcode, and no other", () => {
  const manual = readFileSync(new URL("../../docs/verifier.md", import.meta.url), "utf8");
  const rows = [...manual.matchAll(/^\| `([a-z-]+)` +\| (error|warning) +\|(?: (0x\w+) +\|)?/gm)];
  const listed = rows.map(([, rule, severity, subcode]) => [
    rule,
    { severity: Severity[severity.toUpperCase()], subcode: subcode && Number(subcode) },
  ]);
  expect(Object.fromEntries(listed)).toEqual(RULES);
});
