// The driver of wdf/dma.c, its device, and what the tests of KMDF's DMA share.

import { readFileSync } from "node:fs";
import type { DriverThread } from "dmad/driver";
import { expect } from "vitest";
import * as wdf from "../../../gen/wdf/layouts.js";
import { DMA_ROUTINES } from "../../../gen/wdm/signatures.js";
import { type Options, perform, stepsOf } from "./steps.js";

export const device = {
  memory: new Uint8Array(0x10000),
  /** How many of a fragment's bytes it moves. */
  moves: (length: number) => length,
};

async function Hardware({ k, read }: DriverThread, list: number, toDevice: number, offset: number) {
  const view = async (at: number, bytes: number) =>
    new DataView(Uint8Array.from(await read(at, bytes)).buffer);
  const elements = [];
  for (let i = 0; i < (await view(list, 4)).getUint32(0, true); i++) {
    const element = await view(list + 16 + 24 * i, 12);
    elements.push({ address: element.getBigUint64(0, true), bytes: element.getUint32(8, true) });
  }
  const end = offset + device.moves(elements.reduce((sum, { bytes }) => sum + bytes, 0));
  let at = offset;
  for (const { address, bytes } of elements) {
    const length = Math.min(bytes, end - at);
    const request = { device: c.state.device, address };
    if (length === 0) break;
    if (toDevice) device.memory.set((await k.deviceRead({ ...request, length })).data, at);
    else await k.deviceWrite({ ...request, data: device.memory.slice(at, at + length) });
    at += length;
  }
  return end - offset;
}

export const c = await stepsOf("dma.c", { Hardware });

/** The fixture's buffer has 6,000 bytes, which each of these divides into 4,096 and 1,904. */
export const LISTS = { profile: wdf.WdfDmaProfileScatterGather64, version: 3, maximum: 4096 };
export const PACKET = { ...LISTS, profile: wdf.WdfDmaProfilePacket };
export const SYSTEM = { ...LISTS, profile: wdf.WdfDmaProfileSystem };

export const setupOf = ({ profile }: Options) =>
  profile === wdf.WdfDmaProfileSystem ? "CreateEnabler, Configure 0, Listen" : "CreateEnabler";

/** One thread takes the steps, and every ordering must give this log and these warnings. */
export async function gives(options: Options, steps: string, log: string, warnings: string[] = []) {
  expect(await c.passes(options, setupOf(options), [steps])).toEqual({ logs: [log], warnings });
}

export const fails = (options: Options, steps: string) =>
  c.fails(options, setupOf(options), [steps]);

export async function breaks(options: Options, steps: string, rule: string) {
  expect(await fails(options, steps)).toMatchObject({ rule });
}

/** The table calls that the steps lead to, each after the Wdf function that it was made in. */
export async function tableCalls(options: Options, steps: string, setup = setupOf(options)) {
  const end = (k) => k.assertThat({ condition: false, message: "the end" });
  const traceFile = `${process.env.DMAD_CACHE}/trace-${process.pid}.jsonl`;
  const thread = async (k, rig) => {
    await perform(k, rig, steps);
    await end(k);
  };
  await c.fails(options, setup, [thread]);
  const events = readFileSync(traceFile, "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(events.map(({ name }) => name)).toContain("AssertThat");
  return events
    .filter(({ kind }) => kind === "EVENT_KIND_CALL")
    .filter(({ name }) => name in DMA_ROUTINES || name === "IoGetDmaAdapter")
    .map(({ name, inside = "" }) =>
      `${inside.replace(/^WdfDma(Transaction)?/, "")} ${name}`.trim(),
    );
}
