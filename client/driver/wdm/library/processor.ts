// What a driver's code asks of the processor itself.
import { switchPoint } from "../enter.js";
import { atAnyIrql, type Family } from "../family.js";

/**
 * Memory is sequentially consistent, so a barrier has nothing to order. But a device may see the
 * stores before one without those after it, and a loop may poll with one.
 */
const BARRIER = atAnyIrql(async (t) => void (await switchPoint(t, "barrier")));

export const PROCESSOR: Family = {
  title: "Barriers",
  functions: {
    KeMemoryBarrier: BARRIER,
    _ReadWriteBarrier: BARRIER,
    _mm_mfence: BARRIER,
    _mm_lfence: BARRIER,
    _mm_sfence: BARRIER,
    __dmb: BARRIER,
    __dsb: BARRIER,
    __isb: BARRIER,
  },
};
