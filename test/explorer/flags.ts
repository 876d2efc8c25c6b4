import { NtStatus } from "dmad";
import { newCell, newEvent, read } from "../kernel/support.js";

// The parts of loops that wait for a flag.

/** A livelock runs to the step limit, and an endless loop is measured for half of it. */
export const SHORT = { maxSteps: 200 };
export const fail = (k) => k.assertThat({ condition: false });

export async function newFlag(k) {
  const [cell, event, { lock }] = [await newCell(k), await newEvent(k), await k.createSpinLock()];
  return { cell, event, lock };
}
export const setCell = (k, { cell }) => k.writeCell({ cell, value: 1 });
export const setEvent = (k, { event }) => k.setEvent({ event });
export const timesOut = async (k, { event }, timeoutMs) =>
  (await k.waitForEvent({ event, timeoutMs })).status === NtStatus.TIMEOUT;
export const underLock = (action) => async (k, flag) => {
  await k.acquireSpinLock({ lock: flag.lock });
  const result = await action(k, flag);
  await k.releaseSpinLock({ lock: flag.lock });
  return result;
};
export const isClear = async (k, { cell }) => (await read(k, cell)) === 0;
