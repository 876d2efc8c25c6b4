// How objects say that they change, so that a search can save, restore and hash a state at the cost of
// what a move did, and not of the machine's size. Every write to an object of a state goes through
// `edit`, and `npm run lint` fails on one that does not.
//
// Every watcher hears of every edit in the process, and ignores objects that are not its own. So
// nobody has to say which machine is moving, and no edit is lost when searches take turns.

import type { Hash } from "./hash.js";

/** Edits are handed over at the latest when there are this many, in case no watcher asks. */
const MAX_PENDING = 4096;

export interface Watcher {
  /** The object's own fields, elements or entries may have changed. It must not be read yet. */
  noteEdit(object: object): void;
}

/** Weak, because a search that is abandoned never comes to stop watching. */
let watchers: readonly WeakRef<Watcher>[] = [];
const pending: (object | undefined)[] = new Array(MAX_PENDING).fill(undefined);
/** How much of `pending` is in use, or -1 while nobody watches. */
let count = -1;

/** Announces a write to the object itself, as in `edit(thread.stack).push(call)`. */
export function edit<T extends object>(object: T): T {
  if (count >= 0) addPending(object);
  return object;
}

function addPending(object: object): void {
  if (count > 0 && pending[count - 1] === object) return;
  pending[count++] = object;
  if (count === MAX_PENDING) deliverEdits(undefined);
}

export function watchEdits(watcher: Watcher): void {
  deliverEdits(undefined);
  watchers = [...watchers, new WeakRef(watcher)];
  count = 0;
}

export function stopWatching(watcher: Watcher | undefined): void {
  watchers = watchers.filter((reference) => ![watcher, undefined].includes(reference.deref()));
  if (watchers.length > 0) return;
  pending.fill(undefined);
  count = -1;
}

/** Tells every watcher of the edits since the last call. `asker` is the one that wants to know. */
export function deliverEdits(asker: Watcher | undefined): void {
  if (count <= 0) return;
  for (const reference of watchers) {
    // Following a weak reference is slow.
    const watcher = (watchers.length === 1 && asker) || reference.deref();
    if (!watcher) stopWatching(undefined);
    else for (let at = 0; at < count; at++) watcher.noteEdit(pending[at] as object);
  }
  while (count > 0) pending[--count] = undefined;
}

/**
 * An object that is too large to be copied field by field, and so saves, restores and hashes itself.
 * It calls `edit(this)` when its content changes, and may hold no other object of the state.
 */
export abstract class SelfSaving<Image> {
  /** Stands for its present content. A search asks after an edit, and restores images latest first. */
  abstract get image(): Image;
  abstract restore(image: Image): void;
  /** Equal contents must add the same, however they came about. */
  abstract addTo(hash: Hash): void;
}
