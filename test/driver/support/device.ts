// The functions that test/driver/wdm/dma.h and hardware.c declare.
import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { createModelDevice } from "../../../client/devices/index.js";
import {
  createResourceLists,
  createUserBuffer,
  fillBusInterface,
} from "../../../client/driver/wdm/dma/for-io.js";
import { atAnyIrql } from "../../../client/driver/wdm/family.js";
import type { Scenario } from "../../../client/index.js";
import { explore } from "../../../server/testing/index.js";

export const DEVICE_FUNCTIONS = {
  DeviceFill: atAnyIrql(async (t, address: bigint, length: number, value: number) => {
    const data = new Uint8Array(length).fill(value);
    await t.k.deviceWrite({ device: t.context.driver.device, address, data });
  }),
  DeviceSum: atAnyIrql(async (t, address: bigint, length: number) => {
    const { data } = await t.k.deviceRead({ device: t.context.driver.device, address, length });
    return data.reduce((sum, byte) => sum + byte, 0);
  }),
  UserBuffer: atAnyIrql((t, length: number) =>
    createUserBuffer(t, new Uint8Array(length), { probed: true }),
  ),
  Resources: atAnyIrql((t) => createResourceLists(t).translated),
  BusInterface: atAnyIrql((t, address: number) => fillBusInterface(t, address, 0)),
};

/** It sends the message that is written to its first register, and keeps what is written to the others. */
export const messageCard = (k, fields = {}) =>
  createModelDevice(k, {
    registerBlocks: [{ length: 4096 }],
    capabilities: { msiMessages: 4, msiX: { entries: 4, tableOffset: 0x800 } },
    state: { setting: 0 },
    read: ({ state }) => state.setting,
    async write(context, { offset, value }) {
      if (offset === 0) await context.sendMessage(Number(value));
      else context.state.setting = Number(value);
    },
    ...fields,
  });

/** The names of the machine's events in one schedule, which a last assertion makes it show. */
export async function callsOf(scenario: Scenario) {
  const traceFile = `${process.env.DMAD_CACHE}/calls-${process.pid}.jsonl`;
  const search = explore({ traceFile }, async (k) => {
    const { threads, check } = await scenario(k);
    return {
      threads,
      check: async (k) => {
        await check?.(k);
        await k.assertThat({ condition: false, message: "the end of the schedule" });
      },
    };
  });
  await expect(search).rejects.toThrow("the end of the schedule");
  const lines = readFileSync(traceFile, "utf8").trim().split("\n");
  const names = lines.map((line) => String(JSON.parse(line).name));
  expect(names).toContain("AssertThat");
  return names;
}
