// What the I/O and PnP managers need of memory and hardware.
import type { Awaitable } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";

/** The kind of allocation that is an application's memory. */
export const USER_BUFFER = "user buffer";

/** An application's buffer that holds `data`, which is not empty. Returns its address. */
export function createUserBuffer(t: WdmThread, data: Uint8Array): Awaitable<number> {
  const address = t.allocate(data.length, { kind: USER_BUFFER });
  t.setBytes(address, data);
  return address;
}

/** What the application finds in its buffer, with all that the device has written. Frees the buffer. */
export function takeUserBuffer(
  t: WdmThread,
  address: number,
  length: number,
): Awaitable<Uint8Array> {
  const data = t.bytes(address, length);
  t.free(address, USER_BUFFER);
  return data;
}

/** Describes and locks a buffer for direct I/O. Gives the MDL, and the machine's handle for it. */
export function lockForDirectIo(
  t: WdmThread,
  _address: number,
  _length: number,
  _writable: boolean,
): Awaitable<{ mdl: number; handle: bigint }> {
  return t.fail("missing-function", "dmad lacks direct I/O.");
}

/** Unlocks and frees the chain of MDLs of an IRP that has been completed. */
export function releaseIrpMdls(t: WdmThread, _mdl: number): Awaitable<void> {
  return t.fail("missing-function", "dmad lacks direct I/O.");
}

/** The CM_RESOURCE_LISTs of `t.context.driver.device`, for IRP_MN_START_DEVICE. 0 is none. */
export function createResourceLists(_: WdmThread): Awaitable<{ raw: number; translated: number }> {
  return { raw: 0, translated: 0 };
}

/** Fills a BUS_INTERFACE_STANDARD for the device, whose physical device object is `pdo`. */
export function fillBusInterface(t: WdmThread, _address: number, _pdo: number): Awaitable<void> {
  return t.fail("missing-function", "dmad lacks BUS_INTERFACE_STANDARD.");
}
