// What the routines of DMA_OPERATIONS have in common. Each is exported with the parameters that it
// has in C, and a routine that it takes may be the driver's or TypeScript.
import { DISPATCH_LEVEL, DMA_ADAPTER } from "../../../../gen/wdm/layouts.js";
import type { Thread } from "../../../thread.js";
import type { Awaitable } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { callDriver, enterRoutine } from "../enter.js";

export const ADAPTER = "DMA adapter";
/** After the DMA_ADAPTER come the machine's handle, the device object that last held it, and the table. */
export const HANDLE_OFFSET = DMA_ADAPTER.bytes;
export const OWNER_OFFSET = HANDLE_OFFSET + 8;
export const TABLE_OFFSET = OWNER_OFFSET + 8;

/** A function pointer of the driver's, 0 for NULL, or TypeScript that takes the same arguments. */
// biome-ignore lint/suspicious/noConfusingVoidType: a routine of C's type void returns nothing.
export type Callback = number | ((t: WdmThread, ...args: number[]) => Awaitable<number | void>);

export async function invoke(t: WdmThread, callback: Callback, ...args: number[]): Promise<number> {
  if (typeof callback === "number") return callDriver(t, callback, ...args);
  return (await callback(t, ...args)) ?? 0;
}

export function adapterHandle(t: WdmThread, adapter: number): bigint {
  t.check(adapter, DMA_ADAPTER.bytes);
  const block = t.blockAt(adapter);
  if (block?.kind !== ADAPTER || block.address !== adapter)
    t.fail("not-a-dma-object", "The adapter did not come from IoGetDmaAdapter.");
  return t.u64(adapter + HANDLE_OFFSET);
}

/** The machine's device. Every device object of the driver stands for it. */
export function deviceOf(t: WdmThread): bigint {
  const { device } = t.context.driver;
  if (device !== 0n) return device;
  return t.fail(
    "no-device",
    "The driver uses hardware, and was loaded without any. Give `load` a device, or use --device.",
  );
}

/** What the machine calls for one of an adapter's routines. */
export function adapterRoutine<Args, Result>(
  { context: { driver } }: WdmThread,
  routine: string,
  body: (t: WdmThread, args: Args) => Promise<Result>,
): (k: Thread, args: Args) => Promise<Result> {
  return (k, args) =>
    enterRoutine(driver, k, { routine, irql: DISPATCH_LEVEL }, (t) => body(t, args));
}

/** A map register base or a domain is the machine's handle, which the driver keeps as a pointer. */
export function handleFrom(pointer: number): bigint {
  return BigInt.asUintN(64, BigInt(pointer));
}
