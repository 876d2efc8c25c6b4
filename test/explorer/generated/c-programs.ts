// Random C programs with data races, some of them harmful. Many share one file, and so one compile.
import { writeFileSync } from "node:fs";
import { compileDriver } from "dmad/driver";
import fc from "fast-check";

const COMMON = `#include <wdm.h>
static LONG Shared[2], Out[3];
static struct { UCHAR A, B; } Bytes;
static struct { LONG A : 4; LONG B : 4; } Bits;
static PLONG Block;
static KSPIN_LOCK Lock;
static KEVENT Event;
static KDPC Dpc;
static LARGE_INTEGER Short = {.QuadPart = -10000};

static VOID Deferred(PKDPC Self, PVOID Context, PVOID First, PVOID Second) {
  (VOID) Self, (VOID) Context, (VOID) First, (VOID) Second;
  Shared[0] += 4;
}

NTSTATUS DriverEntry(PDRIVER_OBJECT Driver, PUNICODE_STRING Path) {
  (VOID) Driver, (VOID) Path, (VOID) Short;
  Block = ExAllocatePool2(POOL_FLAG_NON_PAGED, sizeof *Block, 'tseT');
  KeInitializeSpinLock(&Lock);
  KeInitializeEvent(&Event, SynchronizationEvent, FALSE);
  KeInitializeDpc(&Dpc, Deferred, NULL);
  return STATUS_SUCCESS;
}

LONG Look(LONG What) {
  if (What < 2) return Shared[What];
  if (What < 5) return Out[What - 2];
  return Bytes.A + 16 * Bytes.B + 256 * Bits.A + 4096 * Bits.B + 65536 * (Block != NULL);
}
`;
const THINGS_TO_LOOK_AT = 6;

/** Each is given one of two variables and a value of the thread's own. It may set `last`. */
const STATEMENTS = {
  read: (x) => `last = ${x};`,
  write: (x, value) => `${x} = ${value};`,
  increment: (x) => `${x}++;`,
  copy: (x) => `${x} = Shared[0] + Shared[1] + last;`,
  interlocked: (x) => `last = InterlockedIncrement(&${x}) - 1;`,
  swap: (x, value) => `last = InterlockedCompareExchange(&${x}, ${value}, 0);`,
  assertZero: (x) => `NT_ASSERT(${x} == 0);`,
  locked: (x, value) =>
    `{ KIRQL irql; KeAcquireSpinLock(&Lock, &irql); last = ${x}; ${x} = ${value}; KeReleaseSpinLock(&Lock, irql); }`,
  signal: () => "KeSetEvent(&Event, 0, FALSE);",
  wait: () => "last = KeWaitForSingleObject(&Event, Executive, KernelMode, FALSE, &Short);",
  defer: () => "last = KeInsertQueueDpc(&Dpc, NULL, NULL);",
  byte: (x, value) => `Bytes.${x.includes("0") ? "A" : "B"} += ${value};`,
  bits: (x, value) => `Bits.${x.includes("0") ? "A" : "B"} = ${value};`,
  use: (_, value) => `if (Block != NULL) *Block = ${value};`,
  freeCarelessly: () => "if (Block != NULL) { ExFreePool(Block); Block = NULL; }",
  free: () =>
    "{ PVOID block = InterlockedExchangePointer((PVOID *)&Block, NULL); if (block) ExFreePool(block); }",
};

const statement = fc.record({
  name: fc.constantFrom(...Object.keys(STATEMENTS), "read", "write", "increment"),
  n: fc.constantFrom(0, 0, 1),
  guard: fc.constantFrom("", "", "if (last == 0) ", "if (last != 0) "),
});
const thread = fc.array(statement, { minLength: 1, maxLength: 3 });

export const cPrograms = fc.oneof(
  { weight: 3, arbitrary: fc.tuple(thread, thread) },
  fc.tuple(thread, thread, fc.tuple(statement)),
);

export const sourceOf = (program, index) =>
  program
    .map((statements, me) => {
      const body = statements.map(
        ({ name, n, guard }, at) =>
          `  ${at > 0 ? guard : ""}{ ${STATEMENTS[name](`Shared[${n}]`, me + 1)} }\n`,
      );
      return `VOID P${index}T${me}(VOID) {\n  LONG last = 0;\n${body.join("")}  Out[${me}] = last;\n}\n`;
    })
    .join("");

/** Gives a scenario for each program, whose check adds each final state to `ends`. */
export async function compilePrograms(programs, file) {
  writeFileSync(file, COMMON + programs.map(sourceOf).join(""));
  const driver = await compileDriver({ sources: [file], defines: ["DBG=1"] });
  return programs.map((program, index) => (ends) => async (k) => {
    const loaded = await driver.load(k);
    const run = (me) => (k) => loaded.run(k, (t) => t.call(`P${index}T${me}`));
    const check = (k) =>
      loaded.run(k, async (t) => {
        const end = [];
        for (let what = 0; what < THINGS_TO_LOOK_AT; what++) end.push(await t.call("Look", what));
        ends.add(String(end));
      });
    return { threads: Object.fromEntries(program.map((_, me) => [`t${me}`, run(me)])), check };
  });
}
