// Judges the bytes that an application's request says it has moved: each that it returns must have been
// written by somebody, and each that it accepts must have gone somewhere.
import * as nt from "../../../../gen/wdm/layouts.js";
import { byteCount } from "../../runtime/errors.js";
import type { WdmThread } from "../context.js";
import { isMapped } from "../dma/backing.js";
import { BACKING, USER_BUFFER } from "../dma/records.js";
import { get, get64, succeeded } from "../fields.js";
import { bytesReturned } from "./buffers.js";
import { STATE } from "./irp.js";

const { IRP } = nt;

export const REPORTED_BYTES_RULES = {
  "unwritten-bytes-returned":
    "Among the `Information` bytes that go to an application are some that nobody wrote.",
  "write-data-not-sent":
    "A write reports more bytes than its device read, and the driver had no address for the rest.",
};

/** How many bytes of a direct or METHOD_NEITHER buffer the application takes for output. */
function reportedInPlace(t: WdmThread, irp: number, state: number): number {
  // With a warning status, `Information` may be the size that is needed, and not a count.
  if (!succeeded(get(t, irp, IRP.IoStatus.Status))) return 0;
  return Math.min(
    Number(get64(t, irp, IRP.IoStatus.Information)),
    get(t, state, STATE.callersLength),
  );
}

/** For a request that is being completed, once no device can reach its buffers. */
export function checkReturnedBytes(t: WdmThread, irp: number, state: number): void {
  const output = get(t, state, STATE.userOutput);
  // An application that has passed a bad pointer finds nothing there.
  if (t.blockAt(output)?.kind !== USER_BUFFER) return;
  const isBuffered = get(t, state, STATE.outputLength) > 0;
  const buffer = isBuffered ? get(t, state, STATE.systemBuffer) : output;
  const count = isBuffered ? Number(bytesReturned(t, irp, state)) : reportedInPlace(t, irp, state);
  const run = t.blockAt(buffer) && t.findUnwritten(buffer, count);
  if (!run) return;
  const cause =
    run.length === count
      ? "Did the transfer run, and towards memory?"
      : run.offset + run.length === count
        ? "Report only as many as the driver and the device have written."
        : "Zero a structure before filling it, so that its padding is written too.";
  t.fail(
    "unwritten-bytes-returned",
    `The request returns ${byteCount(count)}, and nobody wrote the ${byteCount(run.length)} at offset ${run.offset}. The application gets whatever that memory held before. ${cause}`,
  );
}

/**
 * The buffer of a direct write, if only a device can have read it. With a system address, the driver
 * may have sent a part through registers. Ask before the request's MDLs are freed.
 */
export function bufferLeftToDevice(t: WdmThread, irp: number, state: number): number {
  const input = get(t, state, STATE.userInput);
  const isDirectWrite =
    input !== 0 && get(t, state, STATE.userOutput) === 0 && get(t, state, STATE.systemBuffer) === 0;
  return isDirectWrite && get(t, irp, IRP.MdlAddress) !== 0 && !isMapped(t, input) ? input : 0;
}

/** Once the MDLs of that buffer are freed, which tells how much of it the device passed over. */
export function checkSentBytes(t: WdmThread, irp: number, state: number, buffer: number): void {
  const backing = buffer && t.attached(buffer);
  if (backing === 0) return;
  const sent = get(t, state, STATE.callersLength) - get(t, backing, BACKING.unread);
  const reported = reportedInPlace(t, irp, state);
  if (reported <= sent) return;
  t.fail(
    "write-data-not-sent",
    `The write reports ${byteCount(reported)}, and the device read at most ${sent} of them. The application takes the rest for written.`,
  );
}
