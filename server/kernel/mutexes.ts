import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import { cite, refuse, say } from "../verifier/refusal.js";
import { DispatcherObject } from "./dispatcher-object.js";
import { APC_LEVEL, isAbove, requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import type { Thread } from "./thread.js";

interface Owner {
  readonly thread: Thread;
  readonly since: CallReference;
  /** Windows insists that it is released on the same side of DISPATCH_LEVEL. */
  readonly atDispatch: boolean;
  /** How many releases it owes. */
  depth: number;
}

export class Mutex extends DispatcherObject {
  readonly isLock = true;
  holder: Owner | undefined;

  protected isSignaled(): boolean {
    return !this.holder;
  }

  describe(): string {
    const { holder } = this;
    return holder ? `${this.label}, held by ${holder.thread} (${cite(holder.since)})` : this.label;
  }

  status(): string | undefined {
    return this.holder && this.describe();
  }

  override isOwnedBy(thread: Thread): boolean {
    return this.holder !== undefined && thread.isWithin(this.holder.thread);
  }

  override satisfy(m: Kernel, thread: Thread): void {
    this.change(m);
    if (this.holder) {
      edit(this.holder).depth++;
    } else {
      edit(this).holder = {
        thread,
        since: m.here(),
        atDispatch: isAbove(thread, APC_LEVEL),
        depth: 1,
      };
      edit(thread.mutexes).push(this);
    }
  }

  override free(m: Kernel): void {
    if (this.holder) throw refuse("freed-while-in-use", say`cannot free ${this.describe()}.`);
    super.free(m);
  }

  releaseOnce(m: Kernel, holder: Owner): void {
    this.change(m);
    if (--edit(holder).depth === 0) this.release(m);
  }

  /** However often it was acquired. */
  release(m: Kernel): void {
    this.change(m);
    const held = this.holder?.thread.mutexes ?? [];
    edit(held).splice(held.lastIndexOf(this), 1);
    edit(this).holder = undefined;
  }
}

export const MUTEX = defineKind<Mutex>("mutex");

export function createMutex(
  m: Kernel,
  { name }: RequestOf<"createMutex">,
): Init<ResponseOf<"createMutex">> {
  return { mutex: m.handles.add(MUTEX, (handle) => new Mutex("mutex", handle, name)).handle };
}

export function releaseMutex(
  m: Kernel,
  request: RequestOf<"releaseMutex">,
  thread: Thread,
): undefined {
  const mutex = m.handles.get(MUTEX, request.mutex);
  requireAtMost(thread, DISPATCH_LEVEL);
  const { holder } = mutex;
  if (!holder || !thread.actsFor(holder.thread)) {
    throw refuse("lock-not-held", say`this thread does not hold ${mutex.describe()}.`);
  }
  if (holder.atDispatch !== isAbove(thread, APC_LEVEL)) {
    throw refuse(
      "bad-irql-change",
      say`${mutex.label} was acquired ${holder.atDispatch ? "at" : "below"} DISPATCH_LEVEL
        (${holder.since}), and must be released there too.`,
    );
  }
  mutex.releaseOnce(m, holder);
}
