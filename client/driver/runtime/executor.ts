// Runs the WebAssembly module. One module instance serves every thread of every schedule, because
// it keeps no state between two entries: the driver's memory is the runtime's, and the locals of a
// suspended thread are copied out of the module once its frames have saved them.
import {
  type CFunction,
  CODE_BASE,
  CODE_STRIDE,
  IMPORT_BASE,
  MAX_ARGUMENTS,
  type Program,
  type Site,
  Slot,
  SUSPEND_BYTES,
  TRAPS,
  type Trap,
  UNINITIALIZED,
  type ValueKind,
} from "../compiler/program.js";
import type { Awaitable, Kernel, KernelFunction, Value } from "./api.js";
import { describePointer } from "./blocks.js";
import { builtins, UPDATES } from "./builtins.js";
import { RaisedStatus, ThreadExit } from "./errors.js";
import { findHandler } from "./exceptions.js";
import type { Frame } from "./stack.js";
import type { RuntimeThread } from "./thread.js";
import { type Halves, join64, split, toPointer } from "./values.js";

const DEFAULT_LOOP_LIMIT = 5_000_000;
/** Ends a loop whose kernel calls return promises and yet never let the scheduler end it. */
const MAX_SUSPENSIONS = 1_000_000;

interface Exports {
  readonly memory: { readonly buffer: ArrayBuffer };
  /** Calls a function by its index, and leaves what it returns in the result slot. */
  invoke(index: number, site: number): void;
  asyncify_start_unwind(data: number): void;
  asyncify_stop_unwind(): void;
  asyncify_start_rewind(data: number): void;
  asyncify_stop_rewind(): void;
}

/** The part of the global that is used here. Node's own types leave it out. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: Exports };
};

const modules = new WeakMap<Program, object>();

export class Executor<C> {
  /** The kernel's side of the address space: the program's imports, and then all other functions. */
  readonly names: readonly string[];
  readonly functions: readonly (KernelFunction<C> | undefined)[];
  /** How often each function, and then each location, was entered. */
  readonly counters: BigUint64Array;
  private readonly wasm: Exports;
  private readonly view: DataView;
  private readonly bytes: Uint8Array;
  private readonly suspendAt: number;
  private readonly loopLimit: number;
  private readonly halves: Halves = { low: 0, high: 0 };
  /** The thread whose code is running. */
  private thread!: RuntimeThread<C>;
  /** What that thread is being suspended for. */
  private pending: Promise<unknown> | undefined;
  /** The frame that waits for it. A call back into C may have put others on top meanwhile. */
  private pendingFrame: Frame<C> | undefined;
  private rewinding = false;

  constructor(
    private readonly program: Program,
    private readonly kernel: Kernel<C>,
  ) {
    const supplied = new Map(Object.entries({ ...builtins<C>(), ...kernel.functions }));
    this.names = [...new Set([...program.imports, ...[...supplied.keys()].sort()])];
    this.functions = this.names.map((name) => supplied.get(name));
    this.loopLimit = kernel.loopLimit ?? DEFAULT_LOOP_LIMIT;
    const module = modules.get(program) ?? new WebAssembly.Module(program.wasm);
    modules.set(program, module);
    this.wasm = new WebAssembly.Instance(module, { runtime: this.imports() }).exports;
    const { buffer } = this.wasm.memory;
    const count = program.functions.length + program.locations.length;
    this.view = new DataView(buffer);
    this.bytes = new Uint8Array(buffer);
    this.counters = new BigUint64Array(buffer, Slot.COUNTERS, count);
    this.suspendAt = Slot.COUNTERS + 8 * count;
    this.view.setInt32(Slot.ASYNCIFY + 4, this.suspendAt + SUSPEND_BYTES, true);
  }

  readonly run = async (
    thread: RuntimeThread<C>,
    pointer: number,
    args: Value[],
  ): Promise<void> => {
    const index = (pointer - CODE_BASE) / CODE_STRIDE;
    if (!this.program.functions[index]) {
      const result = await this.kernelFunction(thread, pointer)(thread, ...(args as never[]));
      split(result ?? 0, thread);
      return;
    }
    if (args.length > MAX_ARGUMENTS) throw new RangeError("A call has too many arguments.");
    const caller = thread.frame;
    try {
      args.forEach((arg, i) => {
        this.put(Slot.ARGUMENTS + 8 * i, arg);
      });
      // A call from TypeScript has no site, so it gives its number of arguments instead.
      let pending = this.enterModule(thread, index, ~args.length);
      while (pending) {
        const locals = this.bytes.slice(this.suspendAt, this.view.getInt32(Slot.ASYNCIFY, true));
        const frame = this.pendingFrame;
        let result: unknown;
        let unwinding = false;
        try {
          result = await pending;
        } catch (error) {
          if (!(error instanceof RaisedStatus)) throw error;
          if (!error.dispatched) await findHandler(thread, error.status);
          unwinding = true;
        }
        if (thread.frame !== frame)
          throw new Error(`Two threads are running at once as task ${thread.task}.`);
        this.prepareRewind(thread, locals, result, unwinding);
        pending = this.enterModule(thread, index, ~args.length);
      }
      if (this.view.getInt32(Slot.UNWINDING, true)) throw new RaisedStatus(thread.raised, true);
      thread.low = this.view.getInt32(Slot.RESULT, true);
      thread.high = this.view.getInt32(Slot.RESULT + 4, true);
    } catch (error) {
      this.view.setInt32(Slot.UNWINDING, 0, true);
      while (thread.frame && thread.frame !== caller) thread.dropFrame();
      if (!(error instanceof ThreadExit) || caller) throw error;
      split(0, thread);
    }
  };

  /** Runs until the function returns or must wait. It may be called from within an import. */
  private enterModule(
    thread: RuntimeThread<C>,
    index: number,
    site: number,
  ): Promise<unknown> | undefined {
    const outer = this.thread;
    this.thread = thread;
    this.view.setInt32(Slot.BUDGET, this.loopLimit, true);
    try {
      this.wasm.invoke(index, site);
    } finally {
      this.thread = outer;
    }
    const { pending } = this;
    this.pending = undefined;
    if (pending) this.wasm.asyncify_stop_unwind();
    return pending;
  }

  private prepareRewind(
    thread: RuntimeThread<C>,
    locals: Uint8Array,
    result: unknown,
    unwinding: boolean,
  ): void {
    if (++thread.suspensions > MAX_SUSPENSIONS)
      thread.fail("endless-loop", `The thread is still running after ${MAX_SUSPENSIONS} waits.`);
    this.putResult(result, this.siteAt(thread.site).returns);
    this.view.setInt32(Slot.UNWINDING, Number(unwinding), true);
    this.bytes.set(locals, this.suspendAt);
    this.view.setInt32(Slot.ASYNCIFY, this.suspendAt + locals.length, true);
    this.rewinding = true;
    this.wasm.asyncify_start_rewind(Slot.ASYNCIFY);
  }

  /** Gives C its result, or suspends it until there is one. */
  private answer(result: Awaitable<unknown>, site: Site): void {
    if (!(result instanceof Promise)) {
      this.putResult(result, site.returns);
      return;
    }
    this.pending = result;
    this.view.setInt32(Slot.ASYNCIFY, this.suspendAt, true);
    this.wasm.asyncify_start_unwind(Slot.ASYNCIFY);
  }

  /** Makes an import that takes an address and may suspend. Rewinding calls it a second time. */
  private suspending(
    body: (thread: RuntimeThread<C>, address: number, site: Site) => void,
  ): (low: number, high: number, site: number) => void {
    return (low, high, index) => {
      if (this.rewinding) {
        this.rewinding = false;
        this.wasm.asyncify_stop_rewind();
        return;
      }
      const { thread } = this;
      const { frame } = thread;
      thread.site = index;
      body(thread, toPointer(low, high), this.siteAt(index));
      if (this.pending) this.pendingFrame = frame;
    };
  }

  private imports(): Record<string, (...args: number[]) => unknown> {
    return {
      load: this.suspending((thread, address, site) => {
        const wait = thread.load(address, site.size, site.atomic);
        if (wait) this.answer(wait, site);
        else this.putHalves(Slot.RESULT, thread);
      }),
      store: this.suspending((thread, address, site) => {
        const low = this.view.getInt32(Slot.ARGUMENTS, true);
        const high = this.view.getInt32(Slot.ARGUMENTS + 4, true);
        const wait = thread.store(address, site.size, site.atomic, low, high);
        if (wait) this.answer(wait, site);
      }),
      update: this.suspending((thread, address, site) => {
        const operand = this.view.getBigUint64(Slot.ARGUMENTS, true);
        const expected = this.view.getBigUint64(Slot.ARGUMENTS + 8, true);
        const change = UPDATES[site.detail] ?? this.trap("unsupported-code", site);
        const old = thread.update(address, site.size, (old) => change(old, operand, expected));
        this.answer(old, site);
      }),
      call: this.suspending((thread, address, site) => {
        const args = site.args.map((kind, i) => this.argument(kind, Slot.ARGUMENTS + 8 * i));
        let result: Awaitable<unknown>;
        try {
          result = this.kernelFunction(thread, address)(thread, ...(args as never[]));
        } catch (error) {
          if (!(error instanceof RaisedStatus)) throw error;
          // Filters are C, which may wait, so the search for a handler needs the thread suspended.
          result = Promise.reject(error);
        }
        this.answer(result, site);
      }),
      spin: this.suspending((thread) =>
        thread.fail(
          "endless-loop",
          `A loop went round ${this.loopLimit} times with no call, barrier or volatile access at which another thread could run. If it polls memory, an optimiser may read that only once: make it volatile.`,
        ),
      ),
      enter: (index, callSite, entrySite) => this.enterFunction(index, callSite, entrySite),
      leave: (site) => {
        this.thread.site = site;
        this.thread.popFrame();
      },
      alloca: (size, site) => {
        this.thread.site = site;
        return this.thread.addVariable("_alloca", size);
      },
      catches: (handler) => {
        const { frame } = this.thread;
        if (frame?.catching?.handler !== handler) return 0;
        this.put(Slot.RESULT, frame.catching.status);
        frame.catching = undefined;
        return 1;
      },
      trap: (trap, site) => {
        this.thread.site = site;
        this.trap(TRAPS[trap] as Trap, this.siteAt(site));
      },
    };
  }

  /** Returns the address of the new frame. */
  private enterFunction(index: number, callSite: number, entrySite: number): number {
    const { thread } = this;
    const code = this.program.functions[index] as CFunction;
    const given = callSite < 0 ? ~callSite : this.siteAt(callSite).args.length;
    if (callSite >= 0) thread.site = callSite;
    const { base } = thread.pushFrame(code, entrySite);
    // What a caller did not pass is garbage on x64. Here it must not be another thread's garbage.
    const at = (argument: number): number => Slot.ARGUMENTS + 8 * argument;
    if (given < code.parameters) this.bytes.fill(UNINITIALIZED, at(given), at(code.parameters));
    if (code.variadic) {
      const extra = this.bytes.subarray(at(code.parameters), at(given));
      thread.setBytes(thread.addVariable("...", extra.length), extra);
    }
    if (code.section !== undefined) this.kernel.enterSection?.(thread, code.section);
    return base;
  }

  private kernelFunction(thread: RuntimeThread<C>, pointer: number): KernelFunction<C> {
    const index = (pointer - IMPORT_BASE) / CODE_STRIDE;
    const found = this.functions[index];
    if (found) return found;
    const name = this.names[index];
    if (name) thread.fail("missing-function", `The driver called ${name}, which dmad lacks.`);
    const [rule, described] = describePointer(pointer);
    return thread.fail(rule, `A call through ${described}.`);
  }

  private trap(trap: Trap, site: Site): never {
    const messages: Record<Trap, string> = {
      "division-by-zero": "An integer was divided by zero.",
      "division-overflow": "The most negative integer was divided by -1.",
      "unreachable-code": "The driver reached code that it had declared unreachable.",
      "unsupported-code": `dmad cannot run this code: ${site.detail}.`,
    };
    return this.thread.fail(trap, messages[trap]);
  }

  private siteAt(index: number): Site {
    return this.program.sites[index] as Site;
  }

  private argument(kind: ValueKind, at: number): number | bigint {
    if (kind === "double") return this.view.getFloat64(at, true);
    if (kind === "float") return this.view.getFloat32(at, true);
    const low = this.view.getInt32(at, true);
    if (kind === "int") return low >>> 0;
    const high = this.view.getInt32(at + 4, true);
    return kind === "pointer" ? toPointer(low, high) : join64(low, high);
  }

  private putResult(result: unknown, kind: ValueKind): void {
    if (kind === "void") return;
    if (result === undefined) this.bytes.fill(UNINITIALIZED, Slot.RESULT, Slot.RESULT + 8);
    else if (kind === "double") this.view.setFloat64(Slot.RESULT, Number(result), true);
    else if (kind === "float") this.view.setFloat32(Slot.RESULT, Number(result), true);
    else this.put(Slot.RESULT, result as Value);
  }

  private put(at: number, value: Value): void {
    split(value, this.halves);
    this.putHalves(at, this.halves);
  }

  private putHalves(at: number, { low, high }: Halves): void {
    this.view.setInt32(at, low, true);
    this.view.setInt32(at + 4, high, true);
  }
}
