import type { Hash } from "../../../client/protocol/hash.js";
import type { Step } from "../../base/steps.js";
import type { TaskId } from "../../base/task-id.js";
import type { Region } from "../../hardware/region.js";

// An object that several others refer to is named by something that does not depend on the order of
// unrelated moves: its handle, its task or its address. No two objects of one class may share a name,
// and a name is read only once, so it must be made of what never changes.

/** Adds an object's name to a hash. */
export type Namer = (object: never, hash: Hash) => void;

type Handled = { readonly handle: bigint };

const byHandle: Namer = ({ handle }: Handled, hash) => hash.addScalar(handle);
const byTask: Namer = ({ task }: { task: TaskId }, hash) => hash.add(task.hash);
const byActor: Namer = ({ actor }: Step, hash) => hash.add(actor.task.hash);
const theOnlyOne: Namer = () => {};

/** The first of these fields that a class has gives its name. */
const BY_FIELD: readonly [field: string, namer: Namer][] = [
  ["actor", byActor],
  ["step", ({ step }: { step: Step }, hash) => hash.add(step.actor.task.hash)],
  ["task", byTask],
  ["handle", byHandle],
];

/** Where `BY_FIELD` would go wrong or find nothing. */
const BY_CLASS: Readonly<Record<string, Namer>> = {
  State: theOnlyOne,
  Memory: theOnlyOne,
  Agent: ({ id }: { id: number }, hash) => hash.add(id),
  Task: ({ id }: { id: TaskId }, hash) => hash.add(id.hash),
  TaskId: (id: TaskId, hash) => hash.add(id.hash),
  Request: byTask,
  Interrupt({ handle, message }: Handled & { message: number }, hash) {
    hash.addScalar(handle);
    hash.add(message);
  },
  Registers({ handle, adapter }: Handled & { adapter: Handled }, hash) {
    hash.addScalar(handle);
    hash.addScalar(adapter.handle);
  },
  Domain: ({ logical }: { logical: { name: string } }, hash) => hash.addScalar(logical.name),
  Region({ serial, firstFrame, layout }: Region, hash) {
    hash.add(serial);
    hash.addScalar(firstFrame);
    hash.addScalar(layout.frames);
    hash.add(layout.frameOf(0));
    hash.add(layout.frameOf(1));
  },
};

/** Undefined for a class whose objects each belong to one other. */
export function namerOf(sample: object): Namer | undefined {
  const type = sample.constructor.name;
  if (Object.hasOwn(BY_CLASS, type)) return BY_CLASS[type];
  return BY_FIELD.find(([field]) => Object.hasOwn(sample, field))?.[1];
}
