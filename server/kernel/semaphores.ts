import { DISPATCH_LEVEL, PASSIVE_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { inRange } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import { refuse, say } from "../verifier/refusal.js";
import { DispatcherObject } from "./dispatcher-object.js";
import { requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import type { Thread } from "./thread.js";

const MAXLONG = 2 ** 31 - 1;

class Semaphore extends DispatcherObject {
  readonly isConsumed = true;

  constructor(
    handle: bigint,
    name: string,
    public count: number,
    readonly limit: number,
  ) {
    super("semaphore", handle, name);
  }

  protected isSignaled(): boolean {
    return this.count > 0;
  }

  describe(): string {
    return `${this.label}, whose count is ${this.count}`;
  }

  status(): string | undefined {
    return this.count > 0 ? this.describe() : undefined;
  }

  override satisfy(m: Kernel): void {
    this.add(m, -1);
  }

  add(m: Kernel, amount: number): void {
    this.change(m);
    edit(this).count += amount;
  }
}

export const SEMAPHORE = defineKind<Semaphore>("semaphore");

export function createSemaphore(
  m: Kernel,
  request: RequestOf<"createSemaphore">,
  thread: Thread,
): Init<ResponseOf<"createSemaphore">> {
  const limit = inRange("limit", request.limit || MAXLONG, 1, MAXLONG);
  const count = inRange("count", request.count, 0, limit);
  requireAtMost(thread, PASSIVE_LEVEL);
  const make = (handle: bigint): Semaphore => new Semaphore(handle, request.name, count, limit);
  return { semaphore: m.handles.add(SEMAPHORE, make).handle };
}

export function releaseSemaphore(
  m: Kernel,
  request: RequestOf<"releaseSemaphore">,
  thread: Thread,
): Init<ResponseOf<"releaseSemaphore">> {
  const semaphore = m.handles.get(SEMAPHORE, request.semaphore);
  requireAtMost(thread, DISPATCH_LEVEL);
  const adjustment = request.adjustment || 1;
  const { count, limit } = semaphore;
  if (count + adjustment > limit) {
    throw refuse(
      "semaphore-limit-exceeded",
      say`${semaphore.label} has a count of ${count}, and ${adjustment} more would pass its limit of
        ${limit}.`,
    );
  }
  semaphore.add(m, adjustment);
  return { previousCount: count };
}
