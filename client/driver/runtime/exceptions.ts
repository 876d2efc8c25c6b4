// The first phase of structured exception handling. As on Windows, the filters run while the frames
// that raised the exception still stand, and only then does compiled code unwind through each
// `__finally` to the chosen `__except`.
import { CODE_BASE, CODE_STRIDE } from "../compiler/program.js";
import { hex } from "./errors.js";
import type { RuntimeThread } from "./thread.js";

/** EXCEPTION_POINTERS, and then the EXCEPTION_RECORD that it points to. */
const POINTERS_SIZE = 16;
const RECORD_SIZE = 152;
const EXCEPTION_NONCONTINUABLE = 1;

/** Marks the frame whose `__except` takes the exception. Fails if there is none. */
export async function findHandler<C>(thread: RuntimeThread<C>, status: number): Promise<void> {
  const { sites } = thread.shared.program;
  const pointers = thread.addVariable("exception record", POINTERS_SIZE + RECORD_SIZE);
  const record = pointers + POINTERS_SIZE;
  thread.setBytes(pointers, new Uint8Array(POINTERS_SIZE + RECORD_SIZE));
  thread.setPointer(pointers, record);
  thread.setU32(record, status);
  thread.setU32(record + 4, EXCEPTION_NONCONTINUABLE);

  for (let { frame, site } = thread; frame; site = frame.callSite, frame = frame.parent) {
    // An exception from a `__finally` takes the place of the one that was passing through it.
    frame.catching = undefined;
    for (const { id, filter } of sites[site]?.handlers ?? []) {
      const verdict =
        filter === undefined
          ? 1
          : (await thread.call(CODE_BASE + filter * CODE_STRIDE, pointers, frame.base)) | 0;
      if (verdict === 0) continue;
      if (verdict < 0) {
        const message = `A filter chose to continue after ${hex(status)}, which is not continuable.`;
        thread.fail("unhandled-exception", message);
      }
      frame.catching = { handler: id, status };
      thread.raised = status;
      thread.dropVariable();
      return;
    }
  }
  thread.fail("unhandled-exception", `No __except took the exception ${hex(status)}.`);
}
