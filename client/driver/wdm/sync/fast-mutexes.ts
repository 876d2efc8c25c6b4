// A fast mutex is one of the machine's mutexes. Those are recursive, which `Count` makes up for.
import { NtStatus } from "../../../../gen/dma/v1/common_pb.js";
import { APC_LEVEL, FAST_MUTEX, PASSIVE_LEVEL } from "../../../../gen/wdm/layouts.js";
import { isApplication, type WdmThread } from "../context.js";
import { type Family, upToApc, upToDispatch } from "../family.js";
import { get, set } from "../fields.js";
import { areApcsDisabled, forgetLock, holds, noteLock, raiseIrql } from "./irql.js";
import {
  beforeInitializing,
  defineObjectType,
  handleOf,
  nameOf,
  placeOf,
  requireResident,
  requireStillThere,
  stamp,
} from "./stamps.js";

const TYPE = defineObjectType({
  name: "fast mutex",
  offset: FAST_MUTEX.Event.Header.WaitListHead.Flink.offset,
  initializer: "ExInitializeFastMutex",
  use: (t, mutex) => (get(t, mutex, FAST_MUTEX.Count) === 0 ? "is still held" : undefined),
});

export async function initializeFastMutex(t: WdmThread, mutex: number): Promise<void> {
  beforeInitializing(t, TYPE, mutex, FAST_MUTEX.bytes);
  const created = await t.k.createMutex({ name: nameOf(t, mutex) });
  t.setBytes(mutex, new Uint8Array(FAST_MUTEX.bytes));
  set(t, mutex, FAST_MUTEX.Count, 1);
  stamp(t, TYPE, mutex, created.mutex);
}

/** `unsafe` leaves IRQL alone. */
export async function acquireFastMutex(
  t: WdmThread,
  mutex: number,
  { wait = true, unsafe = false } = {},
): Promise<boolean> {
  const handle = handleOf(t, TYPE, mutex);
  requireResident(t, TYPE, mutex);
  if (unsafe) requireApcsDisabled(t);
  if (!wait && holds(t, mutex)) return false;
  const { status } = await t.k.waitForObjects({
    objects: [handle],
    timeoutMs: wait ? undefined : 0,
  });
  requireStillThere(t, TYPE, mutex, handle);
  if (status !== NtStatus.SUCCESS) return false;
  if (get(t, mutex, FAST_MUTEX.Count) === 0) {
    t.fail(
      "lock-acquired-twice",
      `This thread already holds the fast mutex at ${placeOf(t, mutex)}, and would wait for ever.`,
    );
  }
  set(t, mutex, FAST_MUTEX.Count, 0);
  set(t, mutex, FAST_MUTEX.OldIrql, unsafe ? t.context.irql : raiseIrql(t, APC_LEVEL));
  noteLock(t, { address: mutex, name: TYPE.name, irql: unsafe ? PASSIVE_LEVEL : APC_LEVEL });
  return true;
}

export async function releaseFastMutex(t: WdmThread, mutex: number, unsafe = false): Promise<void> {
  const handle = handleOf(t, TYPE, mutex);
  forgetLock(t, mutex);
  await t.k.releaseMutex({ mutex: handle });
  requireStillThere(t, TYPE, mutex, handle);
  // Mutexes need not be released in the opposite order, so others that are held do not object.
  if (!unsafe) t.context.irql = get(t, mutex, FAST_MUTEX.OldIrql);
  set(t, mutex, FAST_MUTEX.Count, 1);
  set(t, mutex, FAST_MUTEX.OldIrql, 0);
}

/** A thread that can be suspended while it holds a lock can hang all who wait for that. */
export function requireApcsDisabled(
  t: WdmThread,
  advice = "Call KeEnterCriticalRegion first.",
): void {
  const { irql, inside } = t.context;
  if (irql >= APC_LEVEL || !isApplication(t) || areApcsDisabled(t)) return;
  t.fail("apcs-enabled", `${inside} needs APCs disabled. ${advice}`);
}

export const FAST_MUTEXES: Family = {
  title: "Fast and guarded mutexes",
  functions: {
    ExInitializeFastMutex: upToDispatch(initializeFastMutex),
    ExAcquireFastMutex: upToApc((t, mutex: number) => acquireFastMutex(t, mutex)),
    ExTryToAcquireFastMutex: upToApc((t, mutex: number) =>
      acquireFastMutex(t, mutex, { wait: false }),
    ),
    ExReleaseFastMutex: upToApc((t, mutex: number) => releaseFastMutex(t, mutex)),
    ExAcquireFastMutexUnsafe: upToApc((t, mutex: number) =>
      acquireFastMutex(t, mutex, { unsafe: true }),
    ),
    ExReleaseFastMutexUnsafe: upToApc((t, mutex: number) => releaseFastMutex(t, mutex, true)),
  },
  rules: {
    "apcs-enabled":
      "An application's thread takes or releases a resource, or takes a fast mutex unsafely, outside a critical region.",
  },
};
