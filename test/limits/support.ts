/** Starts `make(0)` to `make(count - 1)` at once, and waits for them all. */
export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, n) => make(n)));
