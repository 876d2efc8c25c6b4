// This folder runs a compiled driver: its memory, its threads, and the rules that only C can break.
// It knows nothing of Windows' functions. The kernel layer supplies those, as api.ts describes.
//
//   const runtime = new Runtime(program, { functions: { KeGetCurrentIrql: (t) => t.context.irql } });
//   const instance = runtime.start();                  // once for each schedule
//   const thread = instance.thread(k, task, context);
//   const status = await thread.call(instance.symbol("DriverEntry"), driverObject, registryPath);
//
// A thread is four classes, each of which extends the one before: tracked-memory.ts, driver-access.ts,
// block-life.ts and thread.ts. executor.ts runs the WebAssembly on it.
//
// Compiled code has no memory of its own beyond locals whose address is never taken. Every other
// access is a call into this folder, which is also why a driver can reach nothing of the host.
//
// The search relies on four invariants.
// 1. All state that C threads share, the kernel layer's too, lives in the driver's memory or in the
//    machine, never in JavaScript variables. A thread's accessors are for that. The allocator's
//    state and the places of guards, watches and registrations count as memory. What their
//    callbacks do must follow from their address and rule, and from memory.
// 2. Whatever a thread reads or writes, in C or through the kernel layer, is logged by 8-byte word.
//    `takeAccesses` gives the log since its last call, which is the footprint of a transition.
//    Threads that touch different words commute, and the allocator adds no conflict between them.
// 3. The addresses of a thread's stack and allocations depend on its `task` and its own past, not on
//    the order of other threads, so equal states look equal. Only if two tasks hash to the same
//    region does the later one move, and the hash then says so.
// 4. `Instance.memoryHash` is kept up to date with every change, and `CThread.readHash` with every
//    read. A thread is deterministic, so its arguments, the machine's answers and `readHash`
//    identify its state. The race detector's clocks and coverage are in neither hash.
import type { Thread } from "../../thread.js";
import {
  type CFunction,
  CODE_BASE,
  CODE_STRIDE,
  type Global,
  IMPORT_BASE,
  IN_HEADER,
  type Program,
} from "../compiler/program.js";
import type { CThread, Instance, Kernel } from "./api.js";
import { type Coverage, coverageOf } from "./coverage.js";
import { Executor } from "./executor.js";
import { Actor } from "./races.js";
import { Shared } from "./shared.js";
import { RuntimeThread } from "./thread.js";

export type { Global, Location, Program } from "../compiler/program.js";
export type * from "./api.js";
export { type Coverage, type Covered, lcov } from "./coverage.js";
export { andThen } from "./driver-access.js";
export { DriverError, type Related, RUNTIME_RULES } from "./errors.js";

/** A program joined to a kernel layer. It serves any number of schedules. */
export class Runtime<C> {
  /** The functions and variables that the driver uses and nobody supplies. Each fails when used. */
  readonly missing: readonly string[];
  private readonly executor: Executor<C>;
  private readonly sectionVariables: readonly Global[];
  private readonly sections: readonly string[];
  private readonly pointers = new Map<string, number>();

  constructor(
    readonly program: Program,
    private readonly kernel: Kernel<C>,
  ) {
    this.executor = new Executor(program, kernel);
    this.executor.names.forEach((name, i) => {
      if (this.executor.functions[i]) this.pointers.set(name, IMPORT_BASE + i * CODE_STRIDE);
    });
    this.sectionVariables = program.globals.filter(({ section }) => section !== undefined);
    const placed = [...program.functions, ...this.sectionVariables];
    this.sections = [...new Set(placed.flatMap(({ section }) => section ?? []))];
    const variables = program.globals.filter(({ external }) => external).map(({ name }) => name);
    this.missing = [
      ...program.imports.filter((name) => !this.pointers.has(name)),
      ...variables.filter((name) => !Object.hasOwn(kernel.variables ?? {}, name)),
    ].sort();
  }

  /**
   * A fresh copy of the driver's memory. It is cheap, and any number can be in use at once.
   * `switchSites` are the sites of known races, where a plain access lets other threads run.
   */
  start(switchSites: ReadonlySet<number> = new Set()): Instance<C> {
    const { program, executor } = this;
    const shared = new Shared(program, this.kernel, switchSites);
    const threads = new Map<number, RuntimeThread<C>>();
    const functionAt = (pointer: number): CFunction | undefined =>
      program.functions[(pointer - CODE_BASE) / CODE_STRIDE];
    const instance: Instance<C> = {
      thread: (k: Thread, task: number, context: C): CThread<C> => {
        const known = threads.get(task);
        if (known) {
          known.k = k;
          known.context = context;
          return known;
        }
        const actor = new Actor(threads.size, task);
        const thread = new RuntimeThread(shared, actor, instance, executor.run, k, context);
        threads.set(task, thread);
        if (threads.size === 1) this.supplyVariables(thread);
        return thread;
      },
      symbol: (name) => program.symbols.get(name),
      pointerTo: (name) => this.pointers.get(name),
      functionName: (pointer) =>
        functionAt(pointer)?.name ?? executor.names[(pointer - IMPORT_BASE) / CODE_STRIDE],
      definitionOf: (pointer) => program.locations[functionAt(pointer)?.location ?? IN_HEADER],
      sections: this.sections,
      sectionOf: (at) =>
        functionAt(at)?.section ??
        this.sectionVariables.find(({ address, size }) => address <= at && at < address + size)
          ?.section,
      sectionVariables: this.sectionVariables,
      get memoryHash(): bigint {
        return shared.pages.hash.value;
      },
      takeMemoryChange: () => shared.pages.hash.takeChange(),
    };
    return instance;
  }

  /** Over all instances so far. */
  coverage(): Coverage {
    return coverageOf(this.program, this.executor.counters);
  }

  private supplyVariables(thread: CThread<C>): void {
    const { variables = {} } = this.kernel;
    for (const { name, address, size, external } of this.program.globals) {
      if (!external) continue;
      if (Object.hasOwn(variables, name)) variables[name]?.(thread, address);
      else thread.guard(address, size, { rule: "missing-variable", message: "dmad lacks it." });
    }
  }
}
