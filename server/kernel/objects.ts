import type { RequestOf } from "../../client/protocol/methods.js";
import { malformed } from "../base/arguments.js";
import { hasKind, type Kind } from "../base/handles.js";
import { refuse, say } from "../verifier/refusal.js";
import { CELL } from "./cells.js";
import { EVENT } from "./events.js";
import { observe } from "./gate.js";
import { IO_REQUEST } from "./io-requests.js";
import type { Kernel } from "./kernel.js";
import { SPIN_LOCK } from "./spin-locks.js";

const KINDS: readonly Kind<unknown>[] = [CELL, SPIN_LOCK, EVENT, IO_REQUEST];

export function freeKernelObject(m: Kernel, { handle }: RequestOf<"freeKernelObject">): undefined {
  const kind = KINDS.find((candidate) => hasKind(handle, candidate));
  if (!kind) throw malformed(`${handle} is not a cell, a spin lock, an event or an I/O request.`);
  m.handles.get(kind, handle);

  const lock = m.handles.find(SPIN_LOCK, handle);
  if (lock && !observe(m, lock).isOpen()) {
    throw refuse("freed-while-in-use", say`cannot free ${lock.describe()}.`);
  }
  const event = m.handles.find(EVENT, handle);
  if (event) {
    // Its waiters go on, and find that it was freed.
    observe(m, event).signaled = true;
    m.wake(event);
  }
  const irp = m.handles.find(IO_REQUEST, handle);
  if (irp) {
    irp.dropCancelRoutine();
    m.incompleteRequests.delete(irp);
  }
  m.handles.free(handle);
}
