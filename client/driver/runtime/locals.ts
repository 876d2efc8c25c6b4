import type { CThread } from "./api.js";
import { reserveLocal } from "./seats.js";

/** A value of which each thread has its own. It is plain data, which is replaced and never changed. */
export interface Local<T> {
  get<C>(t: CThread<C>): T;
  set<C>(t: CThread<C>, value: T): void;
}

/** Call it at the top of a module. A thread has `initial` whenever it enters the driver. */
export function defineLocal<T>(initial: T): Local<T> {
  const index = reserveLocal();
  return {
    get(t) {
      const id = t.local(index);
      return id === undefined ? initial : t.instance.values.get<T>(id);
    },
    set(t, value) {
      const { values } = t.instance;
      const id = values.idOfData(value);
      t.setLocal(index, id === values.idOfData(initial) ? undefined : id);
    },
  };
}
