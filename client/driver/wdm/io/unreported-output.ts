// Finds a request that succeeds with an Information of 0, although its output has been written.
import * as nt from "../../../../gen/wdm/layouts.js";
import { BLANK_BYTE } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { isWrittenByDevice } from "../dma/for-io.js";
import { warn } from "../enter.js";
import { get, get64, setAll } from "../fields.js";
import type { Range } from "./buffers.js";
import { STATE, stateOf } from "./irp.js";

const { IRP } = nt;

export const UNREPORTED_OUTPUT_RULES = {
  "read-data-not-reported":
    "A read succeeds with an `Information` of 0, although the device has written to its buffer.",
  "output-not-reported":
    "A warning: another request does so with output in its buffer, or a read that the driver has filled.",
};

/** `blankOutput` says that the output buffer holds only zeros. */
export function expectOutput(
  t: WdmThread,
  irp: number,
  {
    input,
    output,
    ...rest
  }: { input: Range; output: Range; blankOutput: boolean; isRead: boolean },
): void {
  const fields = { userInput: input.address, userOutput: output.address, ...rest };
  setAll(t, stateOf(t, irp), STATE, fields);
}

/** Zeros do not count, since many drivers clear a buffer first. */
function holdsOutput(
  t: WdmThread,
  state: number,
  buffer: number,
  isSystemBuffer: boolean,
): boolean {
  if (!isSystemBuffer && !get(t, state, STATE.blankOutput)) return false;
  const input = isSystemBuffer ? t.blockAt(get(t, state, STATE.userInput)) : undefined;
  const before = input ? t.bytes(input.address, input.size) : [];
  const bytes = t.bytes(buffer, get(t, state, STATE.callersLength));
  return bytes.some((byte, at) => byte !== 0 && byte !== (before[at] ?? BLANK_BYTE));
}

/** For an application's request that has been completed. */
export async function checkReported(t: WdmThread, irp: number, state: number): Promise<void> {
  const output = get(t, state, STATE.userOutput);
  if (output === 0 || get(t, irp, IRP.IoStatus.Status) !== nt.STATUS_SUCCESS) return;
  if (get64(t, irp, IRP.IoStatus.Information) !== 0n) return;
  const isSystemBuffer = get(t, state, STATE.outputLength) > 0;
  const buffer = isSystemBuffer ? get(t, state, STATE.systemBuffer) : output;
  if (!t.blockAt(buffer)) return;
  const delivered = await isWrittenByDevice(t, buffer);
  if (delivered && get(t, state, STATE.isRead)) {
    t.fail(
      "read-data-not-reported",
      "The device has written to this read's buffer, and it succeeds with an IoStatus.Information of 0. The application takes that for the end of the data.",
    );
  }
  // The flush of a transfer that moved nothing may fill the buffer too.
  if (delivered ?? holdsOutput(t, state, buffer, isSystemBuffer)) {
    await warn(
      t,
      "output-not-reported",
      "This request's output buffer has been written, and it succeeds with an IoStatus.Information of 0.",
    );
  }
}
