import type { RequestOf } from "../../client/protocol/methods.js";
import { malformed } from "../base/arguments.js";
import { hasKind, type Kind } from "../base/handles.js";
import { CELL } from "./cells.js";
import { DPC } from "./dpcs.js";
import type { Kernel } from "./kernel.js";
import type { KernelObject } from "./kernel-object.js";
import { SPIN_LOCK } from "./spin-locks.js";
import { WAITABLE_KINDS } from "./waits.js";
import { WORK_ITEM } from "./work-items.js";

const KINDS: readonly Kind<KernelObject>[] = [CELL, SPIN_LOCK, DPC, WORK_ITEM, ...WAITABLE_KINDS];

export function freeKernelObject(m: Kernel, { handle }: RequestOf<"freeKernelObject">): undefined {
  const kind = KINDS.find((candidate) => hasKind(handle, candidate));
  if (!kind) {
    throw malformed(`${handle} is not a cell, a spin lock, an event or another kernel object.`);
  }
  m.handles.get(kind, handle).free?.(m);
  m.handles.free(handle);
}

/** A line for each object that is held, queued, set or running. */
export function* busyKernelObjects(m: Kernel): Generator<{ handle: bigint; description: string }> {
  const interrupts = [...m.devices].flatMap(({ signals }) =>
    signals.receivers.flatMap((it) => it ?? []),
  );
  for (const objects of [[m.cancelLock], interrupts, m.handles.ofKinds(KINDS)]) {
    for (const object of objects) {
      const description = object.status?.();
      if (description) yield { handle: object.handle, description };
    }
  }
}
