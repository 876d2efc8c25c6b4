import { Scheduler } from "dmad";
import { embed } from "dmad/testing";
import { expect, test } from "vitest";
import { eventLines, Narrator } from "../../server/report/event-text.js";
import { pageModel } from "../../server/report/page-model.js";
import { statusText } from "../../server/report/status-text.js";
import { readTraceFile } from "../../server/report/trace-window.js";
import { scratch } from "../support/cli.js";
import { contendForEachLock, INLINE, inlineRoutines, timerAndSleep } from "./kernel-story.js";
import { savedEvents } from "./traces.js";

const profile = { scheduler: Scheduler.MANUAL, ...INLINE };

async function played(story) {
  const traceFile = scratch("trace.jsonl");
  const k = await embed({ name: "d", profile, traceFile });
  await story(k);
  await k.close();
  return traceFile;
}

async function headlines(story) {
  const { rows } = pageModel(await readTraceFile(await played(story)));
  return rows.map(({ headline }) => headline);
}

/** Each thread's spans, without handles, and with the events that begin and end them. */
async function history(file) {
  const { spans } = pageModel(await readTraceFile(file));
  return spans
    .filter(({ kind }) => kind !== "request")
    .map(({ who, what, from, to }) =>
      `${from + 1}-${to + 1} ${who} ${what}`.replace(/ \d+(?= ")|,? since #\d+|\bd\//g, ""),
    );
}

async function startThreads(k) {
  const { workItem } = await k.createWorkItem({ name: "reset" });
  await k.queueWorkItem({ workItem, workerRoutine: () => {} });
  await k.takeStep();
  const { systemThread } = await k.createSystemThread({ name: "pump", startRoutine: () => {} });
  await k.takeStep();
  await k.waitForObjects({ objects: [systemThread] });
  const { semaphore } = await k.createSemaphore();
  await k.releaseSemaphore({ semaphore });
  await k.waitForObjects({ objects: [systemThread, semaphore], waitAll: true });
  const { device } = await k.createDevice();
  await k.setInterruptLine({ device, asserted: false });
  await k.setCancelRoutine(await k.createIoRequest({ name: "read" }));
}

test.each([
  [
    inlineRoutines,
    [
      "AdapterControl(numberOfMapRegisters=1) begins inline in main",
      "SetCancelRoutine(read) -> hadRoutine=false, cancelRequested=false",
      "CancelRoutine(read) begins inline in main",
      "CancelIoRequest returns hadRoutine=true",
    ],
  ],
  [
    contendForEachLock,
    [
      "WaitForObjects([slots, config]) blocks",
      "WaitForObjects([slots, config]) -> SUCCESS, config",
      "ReleaseMutex(config)",
    ],
  ],
  [
    timerAndSleep,
    [
      "SetTimer(tick, dueMs=10, poll) -> wasSet=false",
      "tick expires at 10 ms, and queues poll",
      "Dpc(poll) begins",
      "FlushQueuedDpcs blocks",
      "Delay(5 ms) blocks",
      "FreeKernelObject(tick)",
    ],
  ],
  [
    startThreads,
    [
      "WorkItem(reset) begins",
      "SystemThread(pump) begins",
      "WaitForObjects(pump) -> SUCCESS",
      expect.stringMatching(/^WaitForObjects\(\[pump, semaphore \d+\], waitAll=true\) -> SUCCESS$/),
      "SetInterruptLine(asserted=false)",
      "SetCancelRoutine(read, NULL) -> hadRoutine=false, cancelRequested=false",
    ],
  ],
])("kernel objects go by name: story %#", async (story, expected) => {
  expect(await headlines(story)).toEqual(expect.arrayContaining(expected));
});

test("a reader that missed an object's creation is given its handle", async () => {
  const { events } = await readTraceFile(await played(timerAndSleep));
  const expiry = events.find(({ name }) => name === "TimerExpires");
  expect(eventLines(expiry, new Narrator())[0]).toMatch(/timer \d+ expires .* queues DPC \d+$/);
});

test("a caller waits for an inline routine, which holds the caller's locks", async () => {
  expect(await history(await played(inlineRoutines))).toEqual([
    '6-12 main holds spin lock "queue"',
    "8-10 AdapterControl runs AdapterControl inline in main",
    '8-10 AdapterControl holds spin lock "queue" through main',
    "8-10 main waits for AdapterControl, which runs inline",
    "15-18 CancelRoutine runs CancelRoutine inline in main",
    "15-18 main waits for CancelRoutine, which runs inline",
    "15-16 CancelRoutine holds the cancel lock",
  ]);
});

test("an inline routine's caller is told from another agent's thread of that name", async () => {
  const read = { arguments: { ioRequest: "1" } };
  const file = savedEvents([
    { agent: "app", thread: "main", name: "CancelIoRequest", ...read },
    { agent: "driver", thread: "main", name: "WriteCell" },
    {
      agent: "driver",
      thread: "CancelRoutine",
      name: "CancelRoutine",
      kind: "EVENT_KIND_ROUTINE_CALL",
      results: { inside: "main" },
      ...read,
    },
  ]);
  expect(await history(file)).toContain(
    "3-4 app/main waits for driver/CancelRoutine, which runs inline",
  );
});

test("the cancel lock, an interrupt lock and a mutex pass to the thread that waited", async () => {
  expect(await history(await played(contendForEachLock))).toEqual([
    "5-7 main holds the cancel lock",
    "6-8 thread 1 waits for the cancel lock",
    "8-9 thread 1 holds the cancel lock",
    "10-12 main holds the interrupt lock of device 101",
    "11-13 thread 1 waits for the interrupt lock of device 101",
    "13-14 thread 1 holds the interrupt lock of device 101",
    '15-17 main holds mutex "config"',
    '16-18 thread 1 waits for semaphore "slots" or mutex "config"',
    '18-19 thread 1 holds mutex "config"',
  ]);
});

test("a mutex is held until its last release, and a service routine holds its lock", async () => {
  const file = await played(async (k) => {
    const { mutex } = await k.createMutex({ name: "config" });
    for (const _ of [1, 2]) await k.waitForObjects({ objects: [mutex] });
    for (const _ of [1, 2]) await k.releaseMutex({ mutex });
    const { device } = await k.createDevice();
    const serviceRoutine = (k) => k.setInterruptLine({ device, asserted: false });
    await k.connectInterrupt({ device, serviceRoutine });
    await k.setInterruptLine({ device, asserted: true });
    await k.takeStep();
    await k.connectInterrupt({ device });
  });
  expect(await history(file)).toEqual(
    expect.arrayContaining([
      '3-6 main holds mutex "config"',
      expect.stringMatching(/^11-\d+ Interrupt holds the interrupt lock of device 101$/),
    ]),
  );
});

test("a mutex is followed wherever it stands in a wait's list", async () => {
  const file = await played(async (k) => {
    const objects = [];
    while (objects.length < 63) objects.push((await k.createEvent()).event);
    const { mutex } = await k.createMutex({ name: "config" });
    await k.waitForObjects({ objects: [...objects, mutex] });
    await k.releaseMutex({ mutex });
  });
  expect(await history(file)).toEqual(['66-67 main holds mutex "config"']);
});

test("a flush and a delay are waits", async () => {
  expect(await history(await played(timerAndSleep))).toEqual([
    "9-14 thread 1 waits for the DPCs that were queued or running",
    "11-13 poll runs Dpc",
    "15-18 thread 1 sleeps for 5 ms",
  ]);
});

test("status shows the clock, and the kernel objects in use", async () => {
  await using k = await embed({ profile });
  await timerAndSleep(k);
  const { timer } = await k.createTimer({ name: "watch\u001bdog" });
  await k.setTimer({ timer, dueMs: 7 });
  await k.acquireCancelLock();
  const text = statusText(await k.getStatus(), []);
  expect(text).toContain("Virtual clock: 15 ms");
  expect(text).toMatch(
    /Kernel objects in use\n {2}the cancel lock, held by main.*\n.*"watch\\u001bdog", due within 7 ms/,
  );
});
