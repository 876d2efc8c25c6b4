// The first phase of structured exception handling. As on Windows, the filters run while the frames
// that raised the exception still stand, and only then does compiled code unwind through each
// `__finally` to the chosen `__except`.
import { CODE_BASE, CODE_STRIDE } from "../compiler/program.js";
import { hex, RaisedStatus } from "./errors.js";
import { defineLocal } from "./locals.js";
import type { Frame } from "./stack.js";
import type { RuntimeThread } from "./thread.js";

/** EXCEPTION_POINTERS, and then the EXCEPTION_RECORD that it points to. */
const POINTERS_SIZE = 16;
const RECORD_SIZE = 152;
const EXCEPTION_NONCONTINUABLE = 1;

/** An exception on its way to the `__except` clause `handler`, in the frame with that `levelOf`. */
interface Catch {
  readonly frame: number;
  readonly handler: number;
  readonly status: number;
}

/** Tells a frame from the others of its thread. Its address would not, if it has no variables. */
const levelOf = <C>(frame: Frame<C> | undefined): number => frame?.parent?.id ?? -1;

/** There are several if a `__finally` block raises and catches one of its own. */
const catches = defineLocal<readonly Catch[]>([]);

/** Marks the frame whose `__except` takes the exception, and starts to unwind. Fails if there is none. */
export async function findHandler<C>(thread: RuntimeThread<C>, status: number): Promise<never> {
  const { sites } = thread.shared.program;
  const top = thread.frame as Frame<C>;
  const pointers = thread.addVariable("exception record", POINTERS_SIZE + RECORD_SIZE);
  const record = pointers + POINTERS_SIZE;
  thread.fillBytes(pointers, POINTERS_SIZE + RECORD_SIZE, 0);
  thread.setPointer(pointers, record);
  thread.setU32(record, status);
  thread.setU32(record + 4, EXCEPTION_NONCONTINUABLE);

  let earlier = catches.get(thread);
  for (let { frame, site } = thread; frame; site = frame.callSite, frame = frame.parent) {
    const level = levelOf(frame);
    // An exception from a `__finally` takes the place of the one that was passing through it.
    earlier = earlier.filter((it) => it.frame !== level);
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
      catches.set(thread, [...earlier, { frame: level, handler: id, status }]);
      thread.dropVariable(top);
      throw new RaisedStatus(status, true);
    }
  }
  return thread.fail("unhandled-exception", `No __except took the exception ${hex(status)}.`);
}

/** The status of the exception that this `__except` of the innermost frame is to take, if any. */
export function takeException<C>(thread: RuntimeThread<C>, handler: number): number | undefined {
  const all = catches.get(thread);
  const found = all.find((it) => it.frame === levelOf(thread.frame) && it.handler === handler);
  if (found)
    catches.set(
      thread,
      all.filter((it) => it !== found),
    );
  return found?.status;
}

/** That of the exception which the thread is unwinding for. */
export function unwindingStatus<C>(thread: RuntimeThread<C>): number {
  return catches.get(thread).at(-1)?.status ?? 0;
}
