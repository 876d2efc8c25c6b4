import { expect, test } from "vitest";
import { DecodedState, encodeState } from "../../client/devices/state.js";

const decoded = () =>
  new DecodedState(encodeState({ a: 1, big: 2n, list: [{ on: true }], inner: {} }));

test("a state that was only read, or given the values that it had, is unchanged", () => {
  const it = decoded();
  Object.assign(it.state, { a: 1, big: 2n });
  expect(it.isUnchanged).toBe(true);
});

test.each([
  ["a value", (state) => (state.list[0].on = false)],
  ["a new key", (state) => (state.inner.more = 0)],
  ["a deleted key", (state) => delete state.list],
  ["a longer array", (state) => (state.list.length = 2)],
  ["a shorter array", (state) => state.list.pop()],
  ["an equal object", (state) => (state.inner = {})],
])("%s is a change", (_, change) => {
  const it = decoded();
  change(it.state);
  expect(it.isUnchanged).toBe(false);
});
