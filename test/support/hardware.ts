import { DMA_SYNCHRONOUS_CALLBACK, IoAllocationAction, PAGE_SIZE, Scheduler } from "dmad";
import { embed } from "dmad/testing";
import { expect, onTestFinished } from "vitest";

export const PAGE = PAGE_SIZE;
export const GIB = 2 ** 30;
export const LAST_ADDRESS = 2n ** 64n - 1n;
export const SYNC = DMA_SYNCHRONOUS_CALLBACK;
export const KEEP = IoAllocationAction.KEEP_OBJECT;
export const DEALLOCATE = IoAllocationAction.DEALLOCATE_OBJECT;
export const KEEP_REGISTERS = IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS;

/** Buffers lie above 4 GiB, so a 32-bit adapter bounces them. */
export const BOUNCED = { description: { dmaAddressWidth: 32 } };
export const SYSTEM = { description: { master: false } };
export const IOMMU = { profile: { iommu: true } };

export const filled = (length, byte) => new Uint8Array(length).fill(byte);
export { rulesOf } from "./allocation.js";
export const subcodesOf = ({ findings }) => findings.map(({ subcode }) => subcode);
export const namedBy = (finding) => finding.related.map(({ name }) => name);
export const lengthsOf = ({ elements }) => elements.map(({ length }) => length);

/**
 * A machine with the manual scheduler, and a device with a 64-bit scatter/gather adapter of 65
 * registers. Findings do not reject; `clean` asserts that there were none.
 */
export async function bench({ profile = {}, limits = {}, device = {}, description = {} } = {}) {
  const heard = [];
  const k = await embed({
    name: "driver",
    profile: { scheduler: Scheduler.MANUAL, ...profile },
    limits,
    allowFindings: true,
    onFinding: (finding) => heard.push(finding),
  });
  onTestFinished(() => k.close());
  const findings = async () => (await k.getStatus()).retainedFindings;
  /** Lets the routines that are under way run on: embedded, they need promises only. */
  const drain = () => new Promise((resolve) => setImmediate(resolve));

  async function step() {
    const taken = await k.takeStep();
    await drain();
    return taken;
  }

  async function buffer(length = PAGE, options = {}) {
    const { mdl, virtualAddress } = await k.allocateBuffer({ length, ...options });
    return { mdl, length, currentVa: virtualAddress };
  }

  const shared = {
    k,
    heard,
    findings,
    step,
    buffer,
    another: (options = {}) => attach(options.device, { ...description, ...options.description }),
    rules: async () => (await findings()).map(({ rule }) => rule),
    clean: async () => expect(await findings()).toEqual([]),
    free: async () => (await k.getStatus()).freeMapRegisters,
    read: async ({ mdl, length }) => (await k.readBuffer({ mdl, length })).data,
    fill: ({ mdl, length }, byte) => k.writeBuffer({ mdl, data: filled(length, byte) }),
    async settle() {
      while ((await k.listSteps()).steps.length > 0) await step();
    },
  };

  async function attach(deviceOptions, changes) {
    const { device } = await k.createDevice(deviceOptions);
    const usual = { version: 3, master: true, scatterGather: true, dmaAddressWidth: 64 };
    const description = { ...usual, maximumLength: 64 * PAGE, ...changes };
    const got = await k.ioGetDmaAdapter({ device, description });
    return { ...shared, got, ...driverOf(k, device, got.adapter) };
  }
  return attach(device, description);
}

/** The usual call sequences. Each result spreads into the calls that follow it. */
function driverOf(k, device, adapter) {
  async function request() {
    const { transferContext } = await k.initializeDmaTransferContext({ adapter });
    return { adapter, device, transferContext };
  }

  async function channel(numberOfMapRegisters = 4, flags = 0) {
    const asked = { ...(await request()), numberOfMapRegisters };
    const { mapRegisterBase } = await k.allocateAdapterChannelEx({ ...asked, flags: SYNC | flags });
    return { ...asked, mapRegisterBase };
  }

  async function registers(count = 4, flags = 0) {
    const held = await channel(count, flags);
    await k.freeAdapterObject({ adapter, action: KEEP_REGISTERS });
    return held;
  }

  async function map(held, range, options = {}) {
    const asked = { ...held, ...range, scatterGatherBufferLength: PAGE, ...options };
    const { status, length, scatterGatherList } = await k.mapTransferEx(asked);
    const elements = scatterGatherList?.elements ?? [];
    return { ...asked, status, length, elements, address: elements[0]?.address };
  }

  async function list(range, { flags = 0, ...options } = {}) {
    const asked = { ...(await request()), ...range, ...options, flags: SYNC | flags };
    const { status, scatterGatherList } = await k.getScatterGatherListEx(asked);
    if (scatterGatherList) await k.freeAdapterObject({ adapter, action: KEEP_REGISTERS });
    const elements = scatterGatherList?.elements ?? [];
    return { ...asked, status, scatterGatherList, elements, address: elements[0]?.address };
  }

  async function common(length = PAGE, routine = "allocateCommonBuffer", options = {}) {
    const made = await k[routine]({ adapter, length, ...options });
    const { status, virtualAddress, logicalAddress, mdl } = made;
    return { adapter, length, status, virtualAddress, logicalAddress, mdl };
  }

  return {
    device,
    adapter,
    request,
    channel,
    registers,
    map,
    list,
    common,
    deviceWrite: (address, length, byte = 0x55) =>
      k.deviceWrite({ device, address, data: filled(length, byte) }),
    deviceRead: (address, length) => k.deviceRead({ device, address, length }),
  };
}

/** A routine that keeps the arguments of its calls in `calls`. */
export function recorder(action?) {
  const calls = [];
  const routine = (_, args) => {
    calls.push(args);
    return action;
  };
  return Object.assign(routine, { calls });
}
