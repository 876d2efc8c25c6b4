// This folder is the part of the kernel that orders threads: IRQL, locks, waits, DPCs, timers,
// system threads and work items, and the handles and references by which a driver holds them.
//
// Most objects have a twin in the machine, which decides who blocks and what runs. Its handle is in
// the object's stamp (stamps.ts). Under the explorer an answer and the code after it are one
// transition, so a field that follows the twin is written after the answer. What is read before a
// call belongs to the transition before, so only what seldom changes is read there.
import type { Family } from "../family.js";
import { DISPATCHER } from "./dispatcher.js";
import { DPCS } from "./dpcs.js";
import { FAST_MUTEXES } from "./fast-mutexes.js";
import { INTERLOCKED_LISTS } from "./interlocked-lists.js";
import { IRQL } from "./irql.js";
import { OBJECTS } from "./objects.js";
import { RUNDOWN } from "./rundown.js";
import { SHARED_LOCKS } from "./shared-locks.js";
import { SPIN_LOCKS } from "./spin-locks.js";
import { SYSTEM_THREADS } from "./threads.js";
import { TIME } from "./time.js";
import { TIMERS } from "./timers.js";
import { WORK_ITEMS } from "./work-items.js";

export const SYNC: readonly Family[] = [
  IRQL,
  SPIN_LOCKS,
  DISPATCHER,
  FAST_MUTEXES,
  SHARED_LOCKS,
  RUNDOWN,
  INTERLOCKED_LISTS,
  DPCS,
  TIMERS,
  TIME,
  SYSTEM_THREADS,
  WORK_ITEMS,
  OBJECTS,
];
