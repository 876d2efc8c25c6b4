// The MDLs through which a driver sees what a list really maps. They end when the list is put.
import {
  MDL,
  MDL_MAPPED_TO_SYSTEM_VA,
  MDL_PAGES_LOCKED,
  STATUS_INVALID_PARAMETER,
} from "../../../../gen/wdm/layouts.js";
import { output64 } from "../arguments.js";
import type { WdmThread } from "../context.js";
import { get64, set, setAll, succeeded } from "../fields.js";
import { adapterHandle } from "./adapter.js";
import { blockForBuffer } from "./backing.js";
import { BOUNCE_BUFFER, RECORD, recordOf } from "./lists.js";
import { createMdl, fillPageArray, machineChain } from "./mdl.js";

export async function buildMdlFromScatterGatherList(
  t: WdmThread,
  adapter: number,
  list: number,
  original: number,
  targetOut: number,
): Promise<number> {
  const record = recordOf(t, list);
  if (original === 0) return STATUS_INVALID_PARAMETER;
  const originalMdl = (await machineChain(t, original)).mdl;
  const { status, targetMdl } = await t.k.buildMdlFromScatterGatherList({
    adapter: adapterHandle(t, adapter),
    scatterGatherList: get64(t, record, RECORD.handle),
    originalMdl,
  });
  if (!succeeded(status)) return status;
  const target = targetMdl === originalMdl ? original : await describeBounce(t, targetMdl);
  if (target !== original) set(t, record, RECORD.derived, target);
  output64(t, targetOut, target);
  return status;
}

/** The driver's MDLs for a chain of bounce buffers. */
async function describeBounce(t: WdmThread, handle: bigint): Promise<number> {
  if (handle === 0n) return 0;
  const { virtualAddress, length, next } = await t.k.describeMdl({ mdl: handle });
  const size = Number(length);
  const address = await blockForBuffer(
    t,
    { mdl: handle, virtualAddress },
    { size, kind: BOUNCE_BUFFER, keepsContents: true },
  );
  const mdl = createMdl(t, { address, end: address + size });
  const MdlFlags = MDL_PAGES_LOCKED | MDL_MAPPED_TO_SYSTEM_VA;
  setAll(t, mdl, MDL, { Next: await describeBounce(t, next), MdlFlags, MappedSystemVa: address });
  fillPageArray(t, mdl);
  return mdl;
}
