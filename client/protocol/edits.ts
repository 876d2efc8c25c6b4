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
let pending: object[] | undefined;

/** Announces a write to the object itself, as in `edit(thread.stack).push(call)`. */
export function edit<T extends object>(object: T): T {
  if (pending !== undefined && pending.push(object) >= MAX_PENDING) deliverEdits();
  return object;
}

export function watchEdits(watcher: Watcher): void {
  deliverEdits();
  watchers = [...watchers, new WeakRef(watcher)];
  pending = [];
}

export function stopWatching(watcher: Watcher | undefined): void {
  watchers = watchers.filter((reference) => ![watcher, undefined].includes(reference.deref()));
  if (watchers.length === 0) pending = undefined;
}

/** Tells every watcher of the edits since the last call. */
export function deliverEdits(): void {
  const objects = pending;
  if (!objects?.length) return;
  pending = [];
  for (const reference of watchers) {
    const watcher = reference.deref();
    if (!watcher) stopWatching(undefined);
    else for (const object of objects) watcher.noteEdit(object);
  }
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
