// What the kernel's functions and the device do, as Microsoft's pages and mailbox.h describe them.
import type { Step, World } from "./interpreter.js";
import { type Code, code, idle, memory, place, sequence, variable, when } from "./language.js";

export const PLACES = {
  plain0: memory("plain0", "Plain[0]"),
  plain1: memory("plain1", "Plain[1]"),
  // Through functions, so that a task can stop in a frame below its own.
  indirect: place("indirect", "Load(&Indirect)", (value) => `Store(&Indirect, ${value});`),
  flag: memory("flag", "Flag"),
  // The common buffer, where `Done` is volatile and `Data` is not.
  done: memory("done", "Common->Done"),
  data: memory("data", "Common->Data"),
  scratch: place("scratch", "(LONG)GET(SCRATCH)", (value) => `PUT(SCRATCH, ${value});`),
};
export const BUSY = memory("busy", "Busy");
export const TICKS = memory("ticks", "Ticks");

/** What a loop does between two looks. None of them orders anything. */
export const PAUSES = {
  nothing: code(""),
  barrier: code("KeMemoryBarrier();"),
  yield: code("YieldProcessor();", idle({ takesTime: true })),
  stall: code("KeStallExecutionProcessor(10);", idle({ takesTime: true })),
  sleep: code("KeDelayExecutionThread(KernelMode, FALSE, &Short);", idle({ takesTime: true })),
};

const acquire = (cell: string): Step => ({
  when: (cells) => !cells[cell],
  run: (cells) => (cells[cell] = 1),
});
const release = (cell: string): Step => ({ run: (cells) => (cells[cell] = 0) });
const holding = (cell: string, take: string, give: string) => (body: Code) =>
  sequence(code(take, acquire(cell)), body, code(give, release(cell)));

export const underLock = holding(
  "lock",
  "KeAcquireSpinLock(&Lock, &irql);",
  "KeReleaseSpinLock(&Lock, irql);",
);
export const underTickLock = holding(
  "tickLock",
  "KeAcquireSpinLockAtDpcLevel(&TickLock);",
  "KeReleaseSpinLockFromDpcLevel(&TickLock);",
);
export const underInterruptLock = holding(
  "interruptLock",
  "irql = KeAcquireInterruptSpinLock(Interrupt);",
  "KeReleaseInterruptSpinLock(Interrupt, irql);",
);

// One block of pool, which `Block` points to until it is taken. `turn` stands for `block != NULL`.
export const withBlock = (how: "read" | "take", body: Code) =>
  sequence(
    code(
      how === "read"
        ? "block = Block;"
        : "block = InterlockedExchangePointer((PVOID *)&Block, NULL);",
      (cells, task) => {
        task.turn = 1 - cells.blockIsTaken;
        if (how === "take") cells.blockIsTaken = 1;
      },
    ),
    when({ ...variable("turn"), c: "block != NULL" }, body),
  );
export const useBlock = code("*block = 0;", (cells, _, world) => {
  if (cells.blockIsFreed) world.failure = "use-after-free";
});
export const freeBlock = code("ExFreePoolWithTag(block, POOL_TAG);", (cells, _, world) => {
  if (cells.blockIsFreed++) world.failure = "double-free";
});
export const forgetBlock = code("Block = NULL;", (cells) => (cells.blockIsTaken = 1));

// A synchronization event.
export const setEvent = code("KeSetEvent(&Event, 0, FALSE);", (cells) => (cells.event = 1));
export const clearEvent = code("KeClearEvent(&Event);", release("event"));
export const wait = code("KeWaitForSingleObject(&Event, Executive, KernelMode, FALSE, NULL);", {
  ...release("event"),
  when: (cells) => cells.event,
});
export const waitTimesOut = code(
  "(KeWaitForSingleObject(&Event, Executive, KernelMode, FALSE, &Short) == STATUS_TIMEOUT)",
  {
    takesTime: true,
    run(cells, task) {
      task.value = 1 - cells.event;
      cells.event = 0;
    },
  },
);

// A DPC is queued until its routine takes its first step, which does nothing else.
const DPCS = ["Deferred", "Expired", "Tick"];
const queued = ({ tasks }: World, name: string) =>
  tasks.findIndex(({ routine, at }) => routine === name && at === 0);

function queue(world: World, name: string): number {
  if (queued(world, name) >= 0) return 0;
  world.start(name);
  return 1;
}

export const queueDpc = code(
  "KeInsertQueueDpc(&Dpc, NULL, NULL)",
  (_, task, world) => (task.value = queue(world, "Deferred")),
);
export const removeDpc = code("KeRemoveQueueDpc(&Dpc)", (_, task, world) => {
  const index = queued(world, "Deferred");
  if (index >= 0) world.tasks.splice(index, 1);
  task.value = Number(index >= 0);
});
export const flushDpcs = (thread: number) =>
  code(
    "KeFlushQueuedDpcs();",
    (_cells, _task, { tasks }) => {
      for (const task of tasks) if (DPCS.includes(task.routine)) task.awaitedBy |= 1 << thread;
    },
    idle({
      when: (_c, _t, { tasks }) => tasks.every(({ awaitedBy }) => !((awaitedBy >> thread) & 1)),
    }),
  );

// Its due time is far beyond any sleep of the programs, so no sleep has to outlast it.
const [ONE_SHOT, PERIODIC] = [1, 2];
const changeTimer = (c: string, setting: number) =>
  code(c, (cells, task) => {
    task.value = Number(cells.timer !== 0);
    cells.timer = setting;
  });
export const setTimer = changeTimer("KeSetTimer(&Timer, Long, &ExpiredDpc)", ONE_SHOT);
export const startTicking = changeTimer("KeSetTimerEx(&Timer, Long, LONG_MS, &TickDpc)", PERIODIC);
export const cancelTimer = changeTimer("KeCancelTimer(&Timer)", 0);

// The adapter is held from a grant until the routine returns or FreeAdapterObject is called.
function passAdapterOn(cells: World["cells"], _, world: World) {
  cells.adapter = Number(cells.adapterWaiters > 0);
  if (!cells.adapter) return;
  cells.adapterWaiters--;
  world.start("Granted");
}

export const requestAdapter = (context: number) =>
  code(`RequestAdapter(${context});`, (cells, task, world) => {
    cells.adapterWaiters++;
    if (!cells.adapter) passAdapterOn(cells, task, world);
  });
export const tryAdapter = (context: number) =>
  code(`TryAdapter(${context})`, (cells, task) => {
    task.value = 1 - cells.adapter;
    cells.adapter = 1;
  });
export const freeAdapter = code("DMA(FreeAdapterObject, DeallocateObject);", passAdapterOn);
export const otherDmaCall = code("Adapter->DmaOperations->GetDmaAlignment(Adapter);");
export const otherRegisterRead = code("GET(UNUSED);");
export const otherRegisterWrite = code("PUT(UNUSED, 1);");

const look = (cells) => (cells.seen = 1 + cells.done + 16 * cells.data);
const command = (name: string, cell: string) =>
  code(`PUT(${name}, 1);`, (cells) => (cells[cell] = 1));
export const COMMANDS = {
  lookNow: code("PUT(LOOK_NOW, 1);", look),
  look: command("LOOK", "willLook"),
  fill: command("FILL", "willFill"),
  ready: command("READY", "willReady"),
  raise: command("RAISE", "willRaise"),
};
export const acknowledge = code("PUT(CAUSE, 0);", release("cause"));

/** A routine's steps, with what the kernel does around them. */
export function called(routine: string, steps: Step[]): Step[] {
  if (routine === "Interrupted")
    return [acquire("interruptLock"), ...steps, release("interruptLock")];
  return [idle(), ...steps, ...(routine === "Granted" ? [{ run: passAdapterOn }] : [])];
}

const callsOf = ({ tasks }: World, name: string) =>
  tasks.filter(({ routine }) => routine === name).length;

const work = (cell: string, change: (cells: World["cells"]) => unknown): Step => ({
  when: (cells) => cells[cell],
  run(cells) {
    cells[cell] = 0;
    change(cells);
  },
});

export const EVENTS: Step[] = [
  work("willLook", look),
  work("willFill", (cells) => Object.assign(cells, { data: 7, willFinish: 1 })),
  work("willFinish", (cells) => (cells.done = 1)),
  work("willReady", (cells) => (cells.scratch = 9)),
  work("willRaise", (cells) => (cells.cause = 1)),
  {
    when: (cells, _, world) => cells.cause && callsOf(world, "Interrupted") === 0,
    run: (_cells, _task, world) => world.start("Interrupted"),
  },
  {
    takesTime: true,
    when: (cells) => cells.timer === ONE_SHOT,
    run(cells, _, world) {
      cells.timer = 0;
      queue(world, "Expired");
    },
  },
  {
    takesTime: true,
    // Ticks take turns under a lock, and are flushed as soon as the timer is cancelled. So one that
    // would wait behind two others does nothing that a later expiry could not.
    when: (cells, _, world) => cells.timer === PERIODIC && callsOf(world, "Tick") < 2,
    run: (_cells, _task, world) => queue(world, "Tick"),
  },
];
