// This folder is the Windows kernel that a WDM driver calls. It is TypeScript on a `k`, so a driver
// is an ordinary agent, and its parts are plain functions that a framework can call too.
//
//   context.ts        what a thread knows, and where families keep shared and thread-local state
//   enter.ts          how a `k` enters the driver, and how the kernel calls the driver's routines
//   postponed.ts      calls that were due where nothing can wait
//   family.ts         how a family declares its functions, their IRQL and its rules
//   arguments.ts      BOOLEANs, and results that go through a pointer
//   fields.ts         reading and writing the structures of gen/wdm/layouts.ts
//   driver-memory.ts  reading and writing integers as the driver would, with its guards and races
//   records.ts        the kernel's own structures in memory, with dictionary.ts and views.ts
//   io/               pool, the I/O manager, cancelling, PnP and power
//   pnp/, files/      children, properties, notifications and ACPI; the files that a driver opens
//   sync/             IRQL, locks, waits, DPCs, timers, threads and handles
//   library/          debugging, text, numbers, versions and the registry
//   dma/              adapters, MDLs, registers, interrupts and PCI
//
// The search builds a suspended function again by running it on a log of what it read and was
// answered, and skips whatever it has seen before. So everything here keeps to these rules.
// 1. All state lives in the driver's memory or in the machine. JavaScript keeps only tables that never
//    change, and a function's own locals. A routine's closure captures only constants, and never the
//    thread that made it.
// 2. Every machine call is a scheduling point and multiplies states. Make as few as is faithful. So
//    IRQL is tracked here, and `t.k` states it with each call.
// 3. Unrelated threads do not write a common word: no global counter or list lies on a hot path.
// 4. A scenario's thread makes a call before it first touches shared memory, since starting is a
//    transition too. `enterThread` sees to that.
// 5. Each IRP has an I/O request in the machine, whose rules then apply to it, and which a canceller
//    in another process can reach.
// 6. Nothing is a silent no-op. A function does its work, is declared `withoutEffect`, or is absent.

import { APC_LEVEL } from "../../../gen/wdm/layouts.js";
import { hostingOf } from "../../hosting/index.js";
import { irqlName } from "../../protocol/notation.js";
import type { Thread } from "../../thread.js";
import {
  type Awaitable,
  BLANK_BYTE,
  type Kernel,
  type KernelFunction,
  type Program,
  Runtime,
} from "../runtime/index.js";
import { type Context, type Driver, SHARED_STATE, sharedBytes, type WdmThread } from "./context.js";
import { DMA } from "./dma/index.js";
import { enterThread, warn } from "./enter.js";
import type { Family, WdmFunction } from "./family.js";
import { IO } from "./io/index.js";
import { mayBePagedOut, requireResidentCode } from "./io/pageable-sections.js";
import { hasEntered } from "./io/pnp.js";
import { LIBRARY } from "./library/index.js";
import { STACKS } from "./pnp/index.js";
import { SYNC } from "./sync/index.js";

const COMMON: Family = {
  title: "Any function",
  functions: {},
  rules: {
    "kernel-call-at-high-irql": "A function is called above its documented IRQL.",
    "wrong-irql": "A function is called below its documented IRQL.",
    "invalid-parameter": "An argument is one that Windows does not allow.",
    "irql-changed-by-routine": "A routine returns at another IRQL than it must.",
    "pageable-code-signals-and-waits":
      "A warning: code in a `PAGE` section signals with `Wait` set, which raises IRQL.",
    "data-race":
      "A warning: two threads are about to access the same memory at once, and one writes.",
  },
};

export const FAMILIES: readonly Family[] = [COMMON, ...IO, ...STACKS, ...SYNC, ...LIBRARY, ...DMA];

/** The catalogue of this layer's rules. The runtime and the machine have their own. */
export function rulesOf(families: readonly Family[]): Record<string, string> {
  return Object.assign({}, ...families.map(({ rules }) => rules));
}

/** A program joined to the kernel. It serves any number of schedules. */
export class WdmKernel {
  readonly runtime: Runtime<Context>;
  readonly functions = new Map<string, WdmFunction>();

  /** A later family's function replaces an earlier one's. */
  constructor(
    program: Program,
    private readonly families: readonly Family[] = FAMILIES,
  ) {
    for (const { functions } of families)
      for (const [name, declared] of Object.entries(functions)) this.functions.set(name, declared);
    const kernel: Kernel<Context> = {
      functions: Object.fromEntries(
        [...this.functions].map(([name, declared]) => [name, checked(name, declared)]),
      ),
      variables: Object.assign({}, ...families.map(({ variables }) => variables)),
      switchPoint: (t, name, access) => t.k.switchPoint({ name, access }),
      enterSection(t, section) {
        if (section === "INIT" && hasEntered(t))
          t.fail(
            "discarded-code-called",
            `${t.location?.function} is in the section INIT, which is gone once DriverEntry has returned.`,
          );
        requireResidentCode(t, section);
      },
    };
    this.runtime = new Runtime(program, kernel);
  }

  /**
   * Gives the driver fresh memory. None of its code runs yet. One that calls its user's functions is not
   * pure, since those may keep variables, so it runs on a replica as it would in another process.
   */
  async start(k: Thread, device = 0n, isPure = true): Promise<Driver> {
    const { host } = hostingOf(k);
    const { memory } = await k.createMemory({
      fill: BLANK_BYTE,
      replica: host.isRemote || !isPure,
    });
    const instance = this.runtime.start(memory, host);
    const bare = { instance, families: [], device, loader: host.task, shared: 0 };
    const shared = await enterThread(bare, k, (t) => {
      instance.initialize(t);
      return t.allocate(sharedBytes(), { kind: SHARED_STATE, zero: true });
    });
    const driver = { ...bare, families: this.families, shared };
    await enterThread(driver, k, async (t) => {
      for (const family of this.families) await family.load?.(t);
    });
    return driver;
  }
}

/** Fails if the driver has left anything behind. Call it when its last routine has returned. */
export async function checkUnloaded(t: WdmThread): Promise<void> {
  const { families } = t.context.driver;
  for (const family of families) await family.unload?.(t);
  t.checkLeaks(...families.flatMap(({ leaks = [] }) => leaks));
}

/** With `Wait` set these raise IRQL only until the wait that follows, so a page fault is unlikely. */
const SIGNALS = ["KeSetEvent", "KePulseEvent", "KeReleaseSemaphore", "KeReleaseMutex"];

/** Adds what every function needs: the check of its IRQL, and its name in the schedule. */
function checked(name: string, { lowest, highest, run }: WdmFunction): KernelFunction<Context> {
  const shown = name.slice(name.lastIndexOf(".") + 1);
  return (t, ...args) => {
    const { context } = t;
    const { irql } = context;
    const { inside } = t;
    if (irql < lowest || irql > highest) {
      const bound = irql < lowest ? `at least ${irqlName(lowest)}` : `at most ${irqlName(highest)}`;
      t.fail(
        irql < lowest ? "wrong-irql" : "kernel-call-at-high-irql",
        `${shown} was called at ${irqlName(irql)}. It needs ${lowest === highest ? irqlName(lowest) : bound}.`,
      );
    }
    const returned = <T>(result: T): Awaitable<T> => {
      t.inside = inside;
      if (context.irql <= APC_LEVEL) return result;
      if (context.irql > irql && SIGNALS.includes(name) && mayBePagedOut(t, t.section))
        return warn(
          t,
          "pageable-code-signals-and-waits",
          `${name} with Wait set returns at DISPATCH_LEVEL, into ${t.location?.function}, which is pageable.`,
        ).then(() => result);
      // Even if IRQL is as it was, another thread may have unlocked the section meanwhile.
      requireResidentCode(t, t.section);
      return result;
    };
    const threw = (error: unknown): never => {
      t.inside = inside;
      throw error;
    };
    t.inside = shown;
    try {
      const result = run(t, ...args);
      return result instanceof Promise ? result.then(returned, threw) : returned(result);
    } catch (error) {
      return threw(error);
    }
  };
}
