// System threads, and what a thread can ask about itself.

import {
  CLIENT_ID,
  DISPATCHER_HEADER,
  IRP,
  KernelMode,
  PASSIVE_LEVEL,
  STATUS_INSUFFICIENT_RESOURCES,
  STATUS_INVALID_PARAMETER,
  STATUS_SUCCESS,
  UserMode,
} from "../../../../gen/wdm/layouts.js";
import type { Thread } from "../../../thread.js";
import { DriverError, defineLocal } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { store } from "../driver-memory.js";
import { allocationFails, callDriver, enterRoutine } from "../enter.js";
import { atAnyIrql, atPassive, type Family, upToDispatch, withoutEffect } from "../family.js";
import { get } from "../fields.js";
import { initializeHeader, THREAD } from "./dispatcher.js";
import {
  APPLICATION,
  createHandle,
  createObject,
  currentProcess,
  currentThread,
  dereferenceObject,
  kindOf,
  ownThread,
  PROCESSES,
  referenceObject,
  THREAD_OBJECT,
  THREADS,
} from "./objects.js";
import { findHandle, placeOf } from "./stamps.js";

const FIELD = {
  routine: DISPATCHER_HEADER.bytes,
  context: DISPATCHER_HEADER.bytes + 8,
  /** An allocation that is live for as long as the thread is. */
  running: DISPATCHER_HEADER.bytes + 16,
  priority: DISPATCHER_HEADER.bytes + 24,
  bytes: DISPATCHER_HEADER.bytes + 32,
};
const RUNNING = "running system thread";
const NORMAL_PRIORITY = 8;
const SYSTEM_PROCESS_ID = 4;

/** Gives the thread's object, with a reference for the caller. */
export async function createSystemThread(
  t: WdmThread,
  routine: number,
  context: number,
): Promise<number> {
  const { driver } = t.context;
  const thread = createObject(t, THREAD_OBJECT, FIELD.bytes);
  // The thread's own.
  referenceObject(t, thread);
  t.setPointer(thread + FIELD.routine, routine);
  t.setPointer(thread + FIELD.context, context);
  t.setPointer(thread + FIELD.running, t.allocate(8, { kind: RUNNING }));
  t.setU32(thread + FIELD.priority, NORMAL_PRIORITY);
  const { systemThread } = await t.k.createSystemThread({
    name: t.instance.functionName(routine)?.slice(0, 64) ?? "",
    startRoutine: (k: Thread, { systemThread: handle }: { systemThread: bigint }) =>
      enterRoutine(driver, k, { routine: "system thread", irql: PASSIVE_LEVEL }, (t) =>
        run(t, thread, handle),
      ),
  });
  learnHandle(t, thread, systemThread);
  return thread;
}

/** The new thread or its creator may be the first to hear of the handle. */
function learnHandle(t: WdmThread, thread: number, handle: bigint): void {
  if (findHandle(t, THREAD, thread) === undefined)
    initializeHeader(t, THREAD, thread, { handle, bytes: DISPATCHER_HEADER.bytes });
}

async function run(t: WdmThread, thread: number, handle: bigint): Promise<void> {
  learnHandle(t, thread, handle);
  ownThread.set(t, thread);
  await callDriver(t, t.pointer(thread + FIELD.routine), t.pointer(thread + FIELD.context));
  t.free(t.pointer(thread + FIELD.running), RUNNING);
  t.setPointer(thread + FIELD.running, 0);
  dereferenceObject(t, thread);
}

async function psCreateSystemThread(
  t: WdmThread,
  ...[handle, , , , clientId, routine, context]: [number, 0, 0, 0, number, number, number]
): Promise<number> {
  t.check(handle, 8, "write");
  if (await allocationFails(t, "system thread")) return STATUS_INSUFFICIENT_RESOURCES;
  const thread = await createSystemThread(t, routine, context);
  await store(t, handle, 8, createHandle(t, thread));
  if (clientId) {
    await store(t, clientId + CLIENT_ID.UniqueProcess.offset, 8, SYSTEM_PROCESS_ID);
    await store(t, clientId + CLIENT_ID.UniqueThread.offset, 8, threadId(thread));
  }
  return STATUS_SUCCESS;
}

function terminate(t: WdmThread): number {
  if (ownThread.get(t) === undefined) return STATUS_INVALID_PARAMETER;
  return t.exit();
}

function threadId(thread: number): number {
  return thread > 0 ? thread : (((thread - THREADS) / 256) * 4 + 8) % 2 ** 32;
}

function processId(process: number): number {
  return SYSTEM_PROCESS_ID + process - PROCESSES;
}

function requestorOf(t: WdmThread, irp: number): number {
  return get(t, irp, IRP.RequestorMode) === UserMode ? APPLICATION : PROCESSES;
}

/** What this thread has set on threads that have no memory. */
const priorities = defineLocal<Readonly<Record<number, number>>>({});

function requireThread(t: WdmThread, thread: number): void {
  if (kindOf(t, thread) !== THREAD_OBJECT)
    t.fail("not-an-object", `There is no thread at ${placeOf(t, thread)}.`);
}

function priorityOf(t: WdmThread, thread: number): number {
  requireThread(t, thread);
  if (thread > 0) return t.u32(thread + FIELD.priority);
  return priorities.get(t)[thread] ?? NORMAL_PRIORITY;
}

function setPriority(t: WdmThread, thread: number, priority: number): number {
  const earlier = priorityOf(t, thread);
  if (thread > 0) t.setU32(thread + FIELD.priority, priority);
  else priorities.set(t, { ...priorities.get(t), [thread]: priority });
  return earlier;
}

/** Fails at the line that made the first live allocation of that kind, if there is one. */
export function requireNoneAtUnload(t: WdmThread, kind: string, message: string): void {
  try {
    t.checkLeaks(kind);
  } catch (error) {
    if (!(error instanceof DriverError)) throw error;
    throw new DriverError("active-at-unload", message, error.frames);
  }
}

export const SYSTEM_THREADS: Family = {
  title: "Threads",
  functions: {
    PsCreateSystemThread: atPassive(psCreateSystemThread),
    PsTerminateSystemThread: atPassive(terminate),
    PsIsThreadTerminating: upToDispatch((t, thread: number) => {
      requireThread(t, thread);
      return thread > 0 && t.pointer(thread + FIELD.running) === 0;
    }),
    KeGetCurrentThread: atAnyIrql(currentThread),
    PsGetCurrentThreadId: atAnyIrql((t) => threadId(currentThread(t))),
    IoGetCurrentProcess: atAnyIrql(currentProcess),
    PsGetCurrentProcessId: atAnyIrql((t) => processId(currentProcess(t))),
    PsGetProcessId: atAnyIrql((_, process: number) => processId(process)),
    IoGetRequestorProcess: upToDispatch(requestorOf),
    IoGetRequestorProcessId: upToDispatch((t, irp: number) => processId(requestorOf(t, irp))),
    ExGetPreviousMode: upToDispatch((t) =>
      currentProcess(t) === PROCESSES ? KernelMode : UserMode,
    ),
    // Every ordering is run whatever the priorities are.
    KeSetPriorityThread: withoutEffect(atPassive(setPriority)),
    KeSetBasePriorityThread: withoutEffect(
      atPassive(
        (t, thread: number, increment: number) =>
          setPriority(t, thread, NORMAL_PRIORITY + (increment | 0)) - NORMAL_PRIORITY,
      ),
    ),
    KeQueryPriorityThread: atPassive(priorityOf),
    KeSaveFloatingPointState: withoutEffect(upToDispatch(() => STATUS_SUCCESS)),
    KeRestoreFloatingPointState: withoutEffect(upToDispatch(() => STATUS_SUCCESS)),
  },
  unload: (t) =>
    requireNoneAtUnload(
      t,
      RUNNING,
      "The driver has unloaded, and a system thread that it started has not ended. Wait for the thread's object.",
    ),
};
