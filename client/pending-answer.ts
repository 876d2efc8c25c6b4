import { callMethods } from "./protocol/methods.js";
import { atUserFrame } from "./user-frames.js";

/**
 * What a call returns. Without `await`, `const { adapter } = k.ioGetDmaAdapter(...)` would be
 * undefined, and the driver would be blamed for a null adapter. So reading any field of any answer
 * from the promise throws.
 */
export class PendingAnswer<T> extends Promise<T> {}

// `await` and `then` treat it as a plain promise, with no extra turn of the microtask queue.
Object.defineProperty(PendingAnswer.prototype, "constructor", { value: Promise });

const fields = [...callMethods.values()].flatMap(({ output }) => output.fields);
for (const name of new Set(fields.map(({ localName }) => localName))) {
  Object.defineProperty(PendingAnswer.prototype, name, {
    get() {
      throw new TypeError(
        `"${name}" was read from a call's promise${atUserFrame()}, and not from its answer. Put await before the call.`,
      );
    },
    // A test framework may mark a promise with a property of its own.
    set(value: unknown) {
      Object.defineProperty(this, name, { value, writable: true, configurable: true });
    },
  });
}
