import { edit } from "../../client/protocol/edits.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { type Refusal, refuse, say } from "../verifier/refusal.js";
import type { Rule } from "../verifier/rules.js";
import type { Base } from "./base.js";
import { requireWithin } from "./limits.js";
import { SortedMap } from "./sorted-map.js";
import { TASK_NUMBERS, TaskId } from "./task-id.js";

// A handle is its serial number times 100 plus its kind, so that a stale one and one of the
// wrong kind are recognised without keeping anything about freed objects.
const KIND_NAMES = [
  "device",
  "adapter",
  "MDL",
  "transfer context",
  "map register base",
  "scatter/gather list",
  "DMA domain",
  "common buffer vector",
  "cell",
  "spin lock",
  "event",
  "I/O request",
  "DPC",
  "timer",
  "semaphore",
  "mutex",
  "work item",
  "system thread",
  "memory",
] as const;
const KIND_RADIX = 100;
/** Under the explorer each task takes its serial numbers from blocks of its own, of this size. */
const BLOCK = 100;
const REMEMBERED_FREES = 1024;

export interface Kind<T> {
  readonly name: string;
  readonly code: number;
  readonly nullRule: Rule;
  readonly staleRule: Rule;
  /** Never set: it ties the kind to the type of its objects. */
  readonly type?: T;
}

export function defineKind<T>(
  name: (typeof KIND_NAMES)[number],
  rules: { nullRule?: Rule; staleRule?: Rule } = {},
): Kind<T> {
  const code = KIND_NAMES.indexOf(name) + 1;
  return { name, code, nullRule: "invalid-handle", staleRule: "use-after-free", ...rules };
}

export function hasKind(handle: bigint, kind: Kind<unknown>): boolean {
  return Number(handle) % KIND_RADIX === kind.code;
}

function blockOf(code: number, serial: number): number {
  return Math.floor(serial / BLOCK) * KIND_RADIX + code;
}

export class Handles {
  /** Things without a handle that count against the same limit. */
  others = 0;
  private readonly objects = new SortedMap<unknown>();
  /** For each kind, the latest serial number of `TaskId.SHARED`. */
  private readonly issued: number[] = new Array(KIND_NAMES.length + 1).fill(0);
  /** For each block that a task has taken, the latest serial number in it. */
  private readonly blocks = new SortedMap<number>();
  private readonly recentlyFreed: { key: number; by: CallReference }[] = [];
  private frees = 0;

  constructor(private readonly m: Base) {}

  get size(): number {
    return this.objects.size + this.others;
  }

  requireRoom(count: number): void {
    requireWithin(this.m.limits, "handles", this.size + count);
  }

  add<T>(kind: Kind<T>, make: (handle: bigint) => T): T {
    this.requireRoom(1);
    return this.addUnchecked(kind, make);
  }

  /** For a grant, which happens inside someone else's call and so cannot be refused. */
  addUnchecked<T>(kind: Kind<T>, make: (handle: bigint) => T, task = this.m.task): T {
    const serial = this.nextSerial(kind.code, task);
    const key = serial * KIND_RADIX + kind.code;
    // It may refuse its parameters, and then no serial number is used up.
    const object = make(BigInt(key));
    if (task === TaskId.SHARED) {
      edit(this.issued)[kind.code] = serial;
    } else {
      edit(task.serials)[kind.code] = serial;
      this.blocks.set(blockOf(kind.code, serial), serial);
    }
    this.objects.set(key, object);
    return object;
  }

  find<T>(kind: Kind<T>, handle: bigint): T | undefined {
    const key = Number(handle);
    this.m.footprint?.read(key);
    return key % KIND_RADIX === kind.code ? (this.objects.get(key) as T | undefined) : undefined;
  }

  get<T>(kind: Kind<T>, handle: bigint, staleRule: Rule = kind.staleRule): T {
    const object = this.find(kind, handle);
    if (object === undefined) throw this.explain(kind, handle, staleRule);
    return object;
  }

  free(handle: bigint): void {
    const key = Number(handle);
    this.m.footprint?.write(key);
    this.objects.delete(key);
    this.recentlyFreed[this.frees++ % REMEMBERED_FREES] = { key, by: this.m.here() };
  }

  /** The live objects of some kinds, in the order of their handles. */
  *ofKinds<T>(kinds: readonly Kind<T>[]): Generator<T> {
    const codes = kinds.map(({ code }) => code);
    for (const [key, object] of this.objects.entries())
      if (codes.includes(key % KIND_RADIX)) yield object as T;
  }

  /** Handles stay below 2^31, because scenarios keep them in cells. */
  private nextSerial(code: number, task: TaskId): number {
    if (task === TaskId.SHARED) return (this.issued[code] as number) + 1;
    let serial = task.serials[code];
    if (serial === undefined || serial % BLOCK === BLOCK - 1) {
      // One that has filled its own block must not take those of tasks that have yet to begin.
      serial = serial === undefined ? task.number * BLOCK : Math.max(serial, TASK_NUMBERS * BLOCK);
      while (this.blocks.get(blockOf(code, serial)) !== undefined) serial += BLOCK;
      serial -= serial % BLOCK;
    }
    return serial + 1;
  }

  private wasIssued(code: number, serial: number): boolean {
    const inBlock = serial % BLOCK !== 0 && serial <= (this.blocks.get(blockOf(code, serial)) ?? 0);
    return inBlock || (serial > 0 && serial <= (this.issued[code] ?? 0));
  }

  private explain(kind: Kind<unknown>, handle: bigint, staleRule: Rule): Refusal {
    if (handle === 0n) return refuse(kind.nullRule, say`the ${kind.name} is NULL.`);
    const key = Number(handle);
    const code = key % KIND_RADIX;
    const serial = Math.floor(key / KIND_RADIX);
    if (!this.wasIssued(code, serial)) {
      return refuse(
        "invalid-handle",
        say`${handle} was given as the ${kind.name}, but this machine never issued that handle.`,
      );
    }
    if (code !== kind.code) {
      const actual = KIND_NAMES[code - 1] ?? "";
      return refuse(
        "invalid-handle",
        say`${actual} ${handle} was given as the ${kind.name}: it is the wrong kind of handle.`,
      );
    }
    const by = this.recentlyFreed.find((freed) => freed.key === key)?.by ?? "long ago";
    return refuse(staleRule, say`${kind.name} ${handle} was already freed (${by}).`);
  }
}
