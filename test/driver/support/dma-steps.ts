// The driver of wdf/dma.c, and its device.
import type { DriverThread } from "dmad/driver";
import * as wdf from "../../../gen/wdf/layouts.js";
import { stepsOf } from "./steps.js";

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
