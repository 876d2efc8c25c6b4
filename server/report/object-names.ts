import type { TraceEvent } from "../../gen/dma/v1/trace_pb.js";

/** The fields that hold the handle of a kernel object, and what each kind is called. */
export const OBJECT_KINDS: ReadonlyMap<string, string> = new Map([
  ["cell", "cell"],
  ["lock", "spin lock"],
  ["event", "event"],
  ["ioRequest", "I/O request"],
  ["dpc", "DPC"],
  ["timer", "timer"],
  ["semaphore", "semaphore"],
  ["mutex", "mutex"],
  ["workItem", "work item"],
  ["systemThread", "system thread"],
]);

/** A trace can be endless. An object that this many others have pushed aside may lose its name. */
const REMEMBERED = 50_000;

interface Known {
  readonly kind: string;
  readonly name: string | undefined;
}

/** The kind and name of each kernel object, learnt from the call that made it. */
export class ObjectNames {
  // Two generations: a look-up moves an object to the recent one, so those in use are never lost.
  private recent = new Map<string, Known>();
  private older = new Map<string, Known>();

  learn({ name: call, arguments: { name }, results }: TraceEvent): void {
    if (!call.startsWith("Create")) return;
    for (const [field, handle] of Object.entries(results)) {
      const kind = OBJECT_KINDS.get(field);
      // A call that was refused gives 0.
      if (kind && handle !== "0") this.keep(handle, { kind, name });
    }
  }

  nameOf(handle: string): string | undefined {
    return this.find(handle)?.name;
  }

  kindOf(handle: string): string | undefined {
    return this.find(handle)?.kind;
  }

  /** As findings put it: `mutex 112 "config"`. */
  label(handle: string, fallbackKind = "object"): string {
    const { kind = fallbackKind, name } = this.find(handle) ?? {};
    return `${kind} ${handle}${name ? ` "${name}"` : ""}`;
  }

  private find(handle: string): Known | undefined {
    const known = this.recent.get(handle) ?? this.older.get(handle);
    if (known) this.keep(handle, known);
    return known;
  }

  private keep(handle: string, known: Known): void {
    this.recent.set(handle, known);
    if (this.recent.size < REMEMBERED) return;
    this.older = this.recent;
    this.recent = new Map();
  }
}

/** The entries of WaitForObjects' list. Past 64, the last is no handle, but "... 70 in all". */
export function waitedObjects({ arguments: { objects } }: TraceEvent): string[] {
  return objects ? objects.slice(1, -1).split(", ") : [];
}

export function isHandle(entry: string): boolean {
  return /^\d+$/.test(entry);
}

/** The handles that a WaitForObjects took, as far as its event lists them. */
export function satisfiedObjects(event: TraceEvent): string[] {
  if (event.results.status !== "SUCCESS") return [];
  const handles = waitedObjects(event).filter(isHandle);
  const index = Number(event.results.index);
  return event.arguments.waitAll ? handles : handles.slice(index, index + 1);
}
