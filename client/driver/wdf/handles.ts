// Types of object, and the checking of handles. A handle is the address of the object's record, an
// allocation whose kind is the type's name. No address is used twice, so a stale handle is known.
import { type Awaitable, andThen, type KernelFunction } from "../runtime/index.js";
import type { Context, WdmThread } from "../wdm/context.js";
import { switchPoint } from "../wdm/enter.js";
import { defineRecord, type Layout, type View } from "../wdm/views.js";
import { calledFunction, required, Violation, violate } from "./violations.js";

const HEADER = [
  /** Using a handle reads this as the driver would, so a use that races with its end is a race. */
  "used",
  "state",
  "parent",
  "firstChild",
  "lastChild",
  "nextSibling",
  "previousSibling",
  /** Something other than a buffer has been below it. */
  "hasActiveDescendant",
  /** The task, by which siblings are sorted. */
  "creator",
  /** One until it is deleted, the driver's, and the framework's own. */
  "references",
  "driverReferences",
  "contexts",
  "waiters",
  /** Its execution level is WdfExecutionLevelPassive. */
  "passive",
  /** The WDFDEVICE that it is, or that is above it in the tree, or 0. */
  "device",
  /** The lock that serializes its callbacks, or 0. See callback-locks.ts. */
  "callbackLock",
  /** Its synchronization scope is not None. */
  "scoped",
  /** This one is the framework's to delete, though others of its type are not. */
  "undeletable",
] as const;

export type WdfObject<Field extends string = never> = View<Field | (typeof HEADER)[number]>;
export type ObjectOf<Type> = Type extends ObjectType<infer Field> ? WdfObject<Field> : never;

type Hook<Field extends string> = (t: WdmThread, object: WdfObject<Field>) => Awaitable<unknown>;
/** A step of PnP or power. A failure status ends a start. */
// biome-ignore lint/suspicious/noConfusingVoidType: most steps cannot fail.
type Step<F extends string> = (t: WdmThread, object: WdfObject<F>) => Awaitable<number | void>;

/** What the framework does with each object of a type. */
export interface Behaviour<Field extends string> {
  /** It is cleaned up at PASSIVE_LEVEL, on a work item if it is deleted above that. */
  passive?: boolean;
  /** The driver may not give it to WdfObjectDelete. */
  undeletable?: boolean;
  /** When it is deleted, after its children are cleaned up and before its own EvtCleanupCallback. */
  dispose?: Hook<Field>;
  /** Its EvtCleanupCallback comes before `dispose` instead, while the object still works. */
  cleansUpFirst?: boolean;
  /** When its last reference has gone, after its EvtDestroyCallback. */
  destroy?: Hook<Field>;
  /** For a request, when its IRP has been cancelled. */
  cancelled?: Hook<Field>;
  /** When only the reference that it was created with is left. */
  idle?: Hook<Field>;

  // These are for the objects below a device, in the order of creation.
  /** Before EvtDevicePrepareHardware. The device has its resource lists. */
  assignResources?: Step<Field>;
  /** After EvtDeviceD0Entry. */
  enableInterrupt?: Step<Field>;
  /** After EvtDeviceD0EntryPostInterruptsEnabled, and before the queues start. */
  startDma?: Step<Field>;
  /** After that. */
  scanForChildren?: Step<Field>;
  /** After the queues have stopped. Also after a `startDma` that failed. */
  stopDma?: Step<Field>;
  /** After EvtDeviceD0ExitPreInterruptsDisabled. Also after an `enableInterrupt` that failed. */
  disableInterrupt?: Step<Field>;
  /** After EvtDeviceReleaseHardware. */
  revokeResources?: Step<Field>;
}

const TYPES = new Map<string, ObjectType>();

export class ObjectType<Field extends string = never> {
  readonly layout: Layout<Field | (typeof HEADER)[number]>;
  private hooks: Behaviour<never> = {};

  /** Make one at the top of a module. `name` is the handle's C type. */
  constructor(
    readonly name: string,
    fields: readonly Field[] = [],
  ) {
    this.layout = defineRecord<Field | (typeof HEADER)[number]>(...HEADER, ...fields);
    TYPES.set(name, this as unknown as ObjectType);
  }

  get behaviour(): Behaviour<never> {
    return this.hooks;
  }

  /** Call it at the top of a module, which need not be the one that has the type. */
  behaves(behaviour: Behaviour<Field>): this {
    // A hook's caller knows the object only by its header.
    const typed = Object.entries(behaviour).map(([name, hook]) => [
      name,
      typeof hook === "function"
        ? (t: WdmThread, { address }: WdfObject) => hook(t, this.at(t, address))
        : hook,
    ]);
    this.hooks = { ...this.hooks, ...Object.fromEntries(typed) };
    return this;
  }

  /** For a handle that the framework knows to be good. */
  at(t: WdmThread, handle: number): WdfObject<Field> {
    return this.layout.at(t, handle);
  }

  /** For a handle that the driver has given. */
  of(t: WdmThread, handle: number): WdfObject<Field> {
    const found = typeOf(t, handle);
    if (found?.name === this.name || (found && this.name === "WDFOBJECT"))
      return this.at(t, handle);
    required(t, handle, `a ${this.name}`);
    const what = found?.name ?? destroyedType(t, handle);
    const given = `${calledFunction(t)} was given`;
    if (what && !found && (what === this.name || this.name === "WDFOBJECT")) {
      const end = what === "WDFREQUEST" ? "completed" : "deleted";
      const rule = end === "deleted" ? "wdf-deleted-handle" : "request-used-after-completion";
      violate(t, rule, `${given} a ${what} that has been ${end}.`, { about: [handle] });
    }
    return violate(
      t,
      "wdf-wrong-handle",
      `${given} ${what ? `a ${what}` : "something that is no handle"}, and needs a ${this.name}.`,
      { parameter: Violation.WRONG_HANDLE, about: [handle] },
    );
  }

  /** The same, where other threads do not get a turn unless the object's end is in a race with it. */
  use(t: WdmThread, handle: number, bytes = 1): Awaitable<WdfObject<Field>> {
    this.of(t, handle);
    const read = t.read(handle, bytes);
    if (!(read instanceof Promise)) return this.at(t, handle);
    // If the object has gone meanwhile, `of` says so better than the failed read does.
    const again = (): WdfObject<Field> => this.of(t, handle);
    return read.then(again, (error: unknown) => again() && Promise.reject(error));
  }

  /** For a call on data that other threads change. They get a turn first, as at KMDF's own lock. */
  async enter(t: WdmThread, handle: number, what: string): Promise<WdfObject<Field>> {
    this.of(t, handle);
    await switchPoint(t, what);
    return this.of(t, handle);
  }

  /** A function whose first parameter is a handle of this type: `upToDispatch(QUEUE.method(...))`. */
  method<Args extends unknown[]>(
    run: (t: WdmThread, object: WdfObject<Field>, ...args: Args) => ReturnType<Run>,
  ): Run {
    return (t, handle: number, ...args) =>
      andThen(this.use(t, handle), (object) => run(t, object, ...(args as unknown[] as Args)));
  }
}

type Run = KernelFunction<Context>;

/** It accepts a handle of any type. */
export const OBJECT = new ObjectType("WDFOBJECT");

/** Undefined unless it is the handle of an object that has not been destroyed. */
export function typeOf(t: WdmThread, handle: number): ObjectType | undefined {
  const block = t.blockAt(handle);
  return block?.address === handle && block.storage === "heap" ? TYPES.get(block.kind) : undefined;
}

/** The name of the type that a stale handle had. */
export function destroyedType(t: WdmThread, handle: number): string | undefined {
  return typeOf(t, handle) ? undefined : TYPES.get(t.history(handle)?.kind ?? "")?.name;
}

export function typeNames(): string[] {
  return [...TYPES.keys()];
}
