// What generated programs are made of. An instruction gets its thread, the world that the set-up
// made, a number from 0 to 1 and its thread's number. It gives a number, on which the next can branch.
// Instructions come in families that meet each other. Drawn from all at once, few would.

export const twice = async (make) => [await make(0), await make(1)];
export const nothing = () => 0;
/** Leaves a mark that depends on what the cell held, so that the order of routines shows. */
export const mark = async (k, w, value) => {
  const before = await k.interlockedExchange({ ...w.cells[1], value });
  return before.value;
};
export const cells = {
  read: async (k, w, n) => (await k.readCell(w.cells[n])).value,
  write: (k, w, n, me) => k.writeCell({ ...w.cells[n], value: me + 1 }).then(nothing),
  add: async (k, w, n) => (await k.interlockedAdd({ ...w.cells[n], value: 1 })).value - 1,
  swap: async (k, w, n, me) =>
    (await k.interlockedCompareExchange({ ...w.cells[n], value: me + 1 })).value,
  async assertZero(k, w, n, me) {
    const { value } = await k.readCell(w.cells[n]);
    await k.assertThat({ condition: value === 0, message: `thread ${me} read ${value}` });
    return 0;
  },
};
export const { read, write, add } = cells;

export const locks = {
  async locked(k, w, n, me) {
    await k.acquireSpinLock(w.locks[n]);
    const value = await mark(k, w, me + 1);
    await k.releaseSpinLock(w.locks[n]);
    return value;
  },
  async bothLocks(k, w, n) {
    for (const lock of [w.locks[n], w.locks[1 - n]]) await k.acquireSpinLock(lock);
    for (const lock of w.locks) await k.releaseSpinLock({ ...lock });
    return 0;
  },
  async tryLock(k, w, n) {
    const { acquired } = await k.tryAcquireSpinLock(w.locks[n]);
    if (acquired) await k.releaseSpinLock(w.locks[n]);
    return Number(acquired);
  },
  async failUnderLock(k, w, n, me) {
    await k.acquireSpinLock(w.locks[n]);
    await k.assertThat({ message: `thread ${me} had the lock` });
  },
};

export async function setUpLocks(k, w) {
  w.locks ??= await twice(() => k.createSpinLock());
}
