import { DMA_SYNCHRONOUS_CALLBACK, IoAllocationAction, Scheduler } from "dmad";
import { embed, explore } from "dmad/testing";
import { expect, onTestFinished } from "vitest";

export { rulesOf } from "../support/allocation.js";

export const SCHEDULERS = ["free", "manual", "explorer"];

export const pattern = (length) =>
  Uint8Array.from({ length }, (_, at) => (at * 7 + (at >> 8)) % 251);

export async function machine(profile = {}, options = {}) {
  const k = await embed({ name: "driver", profile, ...options });
  onTestFinished(() => k.close());
  return k;
}

/** A machine with the manual scheduler, on which findings do not reject. */
export const manual = (options = {}) =>
  machine({ scheduler: Scheduler.MANUAL }, { allowFindings: true, ...options });

export const retainedRules = async (k) =>
  (await k.getStatus()).retainedFindings.map(({ rule }) => rule);
export const stepNames = async (k) =>
  (await k.listSteps()).steps.map(({ description }) => description.split(" ")[0]);

/** Lets the routines that are under way run on: embedded, they need promises only. */
export const drain = () => new Promise((resolve) => setImmediate(resolve));

export async function settle(k) {
  for (await drain(); (await k.listSteps()).steps.length > 0; await drain()) await k.takeStep();
}

/**
 * Runs a driver to its end under a scheduler, and expects no finding. The driver calls `progress`
 * where it needs the machine to move, which only the manual scheduler does not do by itself.
 */
export async function runUnder(scheduler, setUp) {
  if (scheduler === "explorer") {
    const report = await explore({ reduction: "dpor" }, async (k) => {
      const driver = await setUp(k);
      return { threads: { driver: (k) => driver(k, async () => {}) } };
    });
    expect(report.verdict).toBe("exhausted");
    return;
  }
  const k = await machine({ scheduler: Scheduler[scheduler.toUpperCase()] });
  await (await setUp(k))(k, scheduler === "manual" ? () => settle(k) : drain);
  expect(await retainedRules(k)).toEqual([]);
}

export function registersOf(device, block = 0) {
  return {
    read: async (k, offset, width = 4) =>
      Number((await k.readRegister({ device, block, offset, width })).value),
    write: (k, offset, value, width = 4) =>
      k.writeRegister({ device, block, offset, width, value }),
  };
}

export async function adapterOf(k, device, dmaAddressWidth) {
  const usual = { version: 3, master: true, scatterGather: true, maximumLength: 65536 };
  return (await k.ioGetDmaAdapter({ device, description: { ...usual, dmaAddressWidth } })).adapter;
}

/** Maps a buffer for as long as `use` takes. */
export async function withList(k, request, use) {
  const { adapter, writeToDevice } = request;
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  const { scatterGatherList } = await k.getScatterGatherListEx({
    ...request,
    transferContext,
    flags: DMA_SYNCHRONOUS_CALLBACK,
  });
  const action = IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS;
  await k.freeAdapterObject({ adapter, action });
  await use(scatterGatherList.elements);
  await k.putScatterGatherList({ adapter, scatterGatherList, writeToDevice });
}

/** A common buffer, with accesses by offset. */
export async function sharedMemory(k, device, length) {
  const adapter = await adapterOf(k, device, 64);
  const { mdl, logicalAddress } = await k.allocateCommonBuffer({ adapter, length });
  return {
    at: (offset) => logicalAddress + BigInt(offset),
    put: (offset, data) => k.writeBuffer({ mdl, offset, data }),
    get: async (offset, length) => Buffer.from((await k.readBuffer({ mdl, offset, length })).data),
  };
}

/** Connects each of the device's interrupts. The list gets the number of each call, after `serve`. */
export async function interruptsOf(k, device, serve = (_) => {}) {
  const served = [];
  const { messages } = (await k.getDeviceResources({ device })).interrupt;
  async function serviceRoutine(k, { message }) {
    if (!messages) await serve(k);
    served.push(messages ? message : "line");
  }
  for (let message = 0; message < (messages || 1); message++)
    await k.connectInterrupt({ device, message, serviceRoutine });
  return served;
}
