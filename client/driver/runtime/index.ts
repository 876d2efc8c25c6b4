// This folder runs a compiled driver: its memory, its threads, and the rules that only C can break.
// It knows nothing of Windows' functions. The kernel layer supplies those, as api.ts describes.
//
//   const instance = new Runtime(program, { functions }).start(memory, host);
//   await hostingOf(k).run((k) => instance.enter(k, adopt, (t) => t.call(instance.symbol("DriverEntry"))));
//
// A thread is five classes, each of which extends the one before: logged-memory.ts, tracked-memory.ts,
// driver-access.ts, block-life.ts and thread.ts. executor.ts runs the WebAssembly on it.
//
// Compiled code has no memory of its own beyond locals whose address is never taken. Every other
// access is a call into this folder, which is also why a driver can reach nothing of the host.
//
// The search relies on three invariants.
// 1. All state lives in the driver's memory or in the machine: the kernel layer's, the allocator's,
//    and a thread's own values too. layout.ts says where.
// 2. All that a suspended thread has besides is the frames of its fiber. Those of C hold its live
//    locals, and those of the kernel a log of what they have read.
// 3. The addresses of a thread's stack and allocations depend on its task and its own past, not on
//    the order of other threads, so equal states look equal.

import { fiberOf } from "../../hosting/fiber.js";
import type { Host } from "../../hosting/index.js";
import { PAGE_SIZE } from "../../protocol/constants.js";
import { LimitError } from "../../protocol/error.js";
import { Pages } from "../../protocol/memory/pages.js";
import {
  ADDRESS_LIMIT,
  type CFunction,
  CODE_BASE,
  CODE_STRIDE,
  DATA_BASE,
  type Global,
  IMPORT_BASE,
  IN_HEADER,
  type Program,
} from "../compiler/program.js";
import { place } from "./allocator.js";
import type { Instance, Kernel } from "./api.js";
import { internBlock } from "./blocks.js";
import { type Coverage, coverageOf } from "./coverage.js";
import { Executor } from "./executor.js";
import { Interned } from "./interned.js";
import { BLANK_BYTE, RESERVED_START, shadowOf } from "./layout.js";
import { LoggedMemory, markBlock } from "./logged-memory.js";
import { countEntries, takeSeat } from "./seats.js";
import type { Shared } from "./shared.js";
import { type Position, Stack } from "./stack.js";
import { RuntimeThread } from "./thread.js";

export type { Global, Location, Program } from "../compiler/program.js";
export type * from "./api.js";
export { type Coverage, type Covered, lcov } from "./coverage.js";
export { andThen } from "./driver-access.js";
export { DriverError, type Related, RUNTIME_RULES } from "./errors.js";
export { BLANK_BYTE } from "./layout.js";
export { defineLocal, type Local } from "./locals.js";
export { sourceOf, stackOf } from "./notes.js";
export { reserveLocal } from "./seats.js";

/** A program joined to a kernel layer. It serves any number of schedules. */
export class Runtime<C> {
  /** The functions and variables that the driver uses and nobody supplies. Each fails when used. */
  readonly missing: readonly string[];
  private readonly executor: Executor<C>;
  private readonly sectionVariables: readonly Global[];
  private readonly sections: readonly string[];
  private readonly pointers = new Map<string, number>();
  /** The driver's variables and their shadow, as they are before any code has run. */
  private readonly firstContents = new Pages(BLANK_BYTE);
  private readonly firstValues = new Interned();
  /** A search makes instances anew and goes on with the frames of earlier ones, so all share these. */
  private readonly searchValues: Interned;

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
    this.firstContents.write(DATA_BASE, program.image);
    for (const { address, size, constant, name: kind } of program.globals) {
      const storage = constant ? "constant" : "global";
      const block = internBlock(this.firstValues, { address, size, storage, kind });
      markBlock(this.firstContents, block, true);
    }
    this.searchValues = new Interned(this.firstValues);
  }

  /** A copy of the driver in a new memory of the machine's. */
  start(memory: bigint, { exploring }: Pick<Host, "exploring">): Instance<C> {
    const { program, executor, kernel } = this;
    const values = exploring ? this.searchValues : new Interned(this.firstValues);
    const functionAt = (pointer: number): CFunction | undefined =>
      program.functions[(pointer - CODE_BASE) / CODE_STRIDE];
    const instance: Instance<C> = {
      async enter(k, adopt, body) {
        const fiber = fiberOf(k);
        const { task } = fiber.host;
        const bare = new LoggedMemory(shared, fiber);
        const seat = takeSeat(bare, task);
        const position = fiber.outerPosition as Position | undefined;
        try {
          return await body(new RuntimeThread({ shared, adopt, seat }, fiber, position));
        } finally {
          countEntries(bare, task, seat, -1);
        }
      },
      initialize: (thread) => this.initialize(thread as RuntimeThread<C>),
      reserve: (key, size) => values.intern(`reserved ${size} ${key}`, () => reserve(values, size)),
      memory,
      values,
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
    };
    const shared: Shared<C> = {
      ...{ program, kernel, instance, memory, values },
      history: new Map(),
      stackOf: (seat) => values.intern(seat, () => new Stack<C>(program, values, seat)),
      call: executor.call,
    };
    return instance;
  }

  /** Over all instances so far. */
  coverage(): Coverage {
    return coverageOf(this.program, this.executor.counters);
  }

  private initialize(thread: RuntimeThread<C>): void {
    const end = DATA_BASE + this.program.image.length + PAGE_SIZE;
    for (const [from, to] of [
      [DATA_BASE, end],
      [8 * shadowOf(DATA_BASE), 8 * shadowOf(end)],
    ] as const) {
      if (!thread.replays) thread.pages.copyFrom(this.firstContents, from, from, to - from);
    }
    const { variables = {} } = this.kernel;
    for (const { name, address, size, external } of this.program.globals) {
      if (!external) continue;
      if (Object.hasOwn(variables, name)) variables[name]?.(thread, address);
      else thread.guard(address, size, MISSING);
    }
  }
}

const MISSING = { rule: "missing-variable", message: "dmad lacks it." };

function reserve(values: Interned, size: number): number {
  const cursor = values.intern("reserved so far", () => ({ end: RESERVED_START }));
  const address = place(cursor.end, size, {});
  if (address + size >= ADDRESS_LIMIT - PAGE_SIZE)
    throw new LimitError("The bodies of `run` can allocate at most 256 MiB in all.");
  cursor.end = address + size;
  return address;
}
