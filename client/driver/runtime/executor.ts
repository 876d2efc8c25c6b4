// Runs the WebAssembly module. One module instance serves every thread of every schedule, because
// it keeps no state between two entries: the driver's memory is the runtime's, and the locals of a
// suspended thread are copied out of the module once its frames have saved them.
import { Script } from "../../hosting/script.js";
import type { Outcome } from "../../protocol/local.js";
import type { Halves } from "../../protocol/memory/page.js";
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
import { CActivation, KernelCall, type Operation } from "./activations.js";
import type { Awaitable, Kernel, KernelFunction, Value } from "./api.js";
import { describePointer } from "./blocks.js";
import { builtins, UPDATES } from "./builtins.js";
import { Loaded } from "./driver-access.js";
import { RaisedStatus, ThreadExit } from "./errors.js";
import { findHandler, takeException, unwindingStatus } from "./exceptions.js";
import { BRANCHES_PER_ROUND, LoopWatch } from "./long-loops.js";
import { marksOfShadow, putShadow } from "./shadows.js";
import type { Position } from "./stack.js";
import type { RuntimeThread } from "./thread.js";
import { join64, split, toPointer } from "./values.js";

/** What a suspension counts as, so that a loop of calls that never reach the machine is noticed soon. */
const BRANCHES_PER_SUSPENSION = 64;
/** Node's stack has room for fewer calls from C through the kernel to C than a kernel stack has. */
const MAX_NESTING = 32;
/** What a thread waits for when it has stopped at a backward branch. */
const SPINNING = Promise.resolve();

// The accesses that may have to wait. Each site has one size, and the last argument is that site.
const load = <C>(t: RuntimeThread<C>, address: number, site: number): unknown => {
  const { size, atomic } = t.shared.program.sites[site] as Site;
  return t.load(address, size, atomic);
};
const store = <C>(
  t: RuntimeThread<C>,
  address: number,
  value: bigint,
  unwritten: number,
  site: number,
): unknown => {
  const { size, atomic } = t.shared.program.sites[site] as Site;
  return t.store(address, size, atomic, value, unwritten);
};
const update = <C>(
  t: RuntimeThread<C>,
  ...[address, operand, expected, site]: [number, bigint, bigint, number]
): unknown => {
  const { size, detail } = t.shared.program.sites[site] as Site;
  return t.update(address, size, (old) => UPDATES[detail]?.(old, operand, expected));
};

const letDeviceRun = async <C>(t: RuntimeThread<C>): Promise<void> => {
  await t.shared.kernel.switchPoint?.(t, "poll");
};

interface Exports {
  readonly memory: { readonly buffer: ArrayBuffer };
  /** Calls a function by its index, and leaves what it returns in the result slot. */
  invoke(index: number, site: number): void;
  startSuspending(data: number): void;
  stopSuspending(): void;
  startResuming(data: number): void;
  stopResuming(): void;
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
  private readonly halves: Halves = { low: 0, high: 0 };
  /** The activation whose code is running. */
  private running!: CActivation<C>;
  /** What it is being suspended for. */
  private pending: Promise<unknown> | undefined;
  private resuming = false;
  /** How many entries into the module are on Node's stack. */
  private nesting = 0;

  constructor(
    private readonly program: Program,
    private readonly kernel: Kernel<C>,
  ) {
    const supplied = new Map(Object.entries({ ...builtins<C>(), ...kernel.functions }));
    this.names = [...new Set([...program.imports, ...[...supplied.keys()].sort()])];
    this.functions = this.names.map((name) => supplied.get(name));
    const module = modules.get(program) ?? new WebAssembly.Module(program.wasm);
    modules.set(program, module);
    this.wasm = new WebAssembly.Instance(module, { runtime: this.imports() }).exports;
    const { buffer } = this.wasm.memory;
    const count = program.functions.length + program.locations.length;
    this.view = new DataView(buffer);
    this.bytes = new Uint8Array(buffer);
    this.counters = new BigUint64Array(buffer, Slot.COUNTERS, count);
    this.suspendAt = Slot.COUNTERS + 8 * count;
    this.view.setInt32(Slot.SAVED + 4, this.suspendAt + SUSPEND_BYTES, true);
    this.view.setInt32(Slot.BUDGET, BRANCHES_PER_ROUND, true);
  }

  /** Calls a function pointer for the running script. Gives the halves of the result. */
  readonly call = (
    thread: RuntimeThread<C>,
    pointer: number,
    args: Value[],
  ): Promise<[number, number]> => {
    const index = (pointer - CODE_BASE) / CODE_STRIDE;
    if (!this.program.functions[index]) return this.callKernel(thread, pointer, args);
    const { fiber } = thread;
    return fiber.nest(() => {
      const activation = new CActivation(this, thread, index, args.length, thread.frame);
      fiber.push(activation);
      return this.drive(activation, args);
    }) as Promise<[number, number]>;
  };

  /** Takes an activation to its end: from its arguments, or from the outcome of what it waits for. */
  async drive(activation: CActivation<C>, input: Value[] | Outcome): Promise<[number, number]> {
    const { thread, caller } = activation;
    const { fiber } = thread;
    let watch: LoopWatch<C> | undefined;
    try {
      // The C below is suspended meanwhile, which empties Node's stack.
      if (this.nesting >= MAX_NESTING) await undefined;
      let pending = Array.isArray(input)
        ? this.start(activation, input)
        : this.resume(activation, input);
      while (pending) {
        let outcome: Outcome = { threw: false, value: undefined };
        if (pending === SPINNING) {
          if (watch?.calls !== fiber.calls) watch = new LoopWatch(activation, fiber.calls);
          const branches = await watch.check();
          this.view.setInt32(
            Slot.BUDGET,
            branches === "polls" ? BRANCHES_PER_ROUND : branches,
            true,
          );
          if (branches === "polls")
            pending = Promise.resolve(this.runScript(activation, letDeviceRun, []));
        }
        try {
          if (pending !== SPINNING) outcome = { threw: false, value: await pending };
        } catch (value) {
          outcome = { threw: true, value };
        }
        pending = this.resume(activation, outcome);
      }
      if (this.view.getInt32(Slot.UNWINDING, true))
        throw new RaisedStatus(unwindingStatus(thread), true);
      return [this.view.getInt32(Slot.RESULT, true), this.view.getInt32(Slot.RESULT + 4, true)];
    } catch (error) {
      this.view.setInt32(Slot.UNWINDING, 0, true);
      fiber.returnTo(activation);
      const exits = error instanceof ThreadExit;
      while (thread.frame && thread.frame !== caller) {
        if (exits) thread.popFrame();
        else thread.dropFrame();
      }
      if (!exits || caller) throw error;
      return [0, 0];
    }
  }

  private async callKernel(
    thread: RuntimeThread<C>,
    pointer: number,
    args: Value[],
  ): Promise<[number, number]> {
    const result = await this.kernelFunction(thread, pointer)(thread, ...(args as never[]));
    split(result ?? 0, this.halves);
    return [this.halves.low, this.halves.high];
  }

  private start(activation: CActivation<C>, args: Value[]): Promise<unknown> | undefined {
    if (args.length > MAX_ARGUMENTS) throw new RangeError("A call has too many arguments.");
    args.forEach((arg, i) => {
      this.put(Slot.ARGUMENTS + 8 * i, arg);
      putShadow(this.view, Slot.ARGUMENT_SHADOWS + 8 * i, 0);
    });
    return this.enterModule(activation);
  }

  private resume(
    activation: CActivation<C>,
    { threw, value }: Outcome,
  ): Promise<unknown> | undefined {
    const { thread, locals, position } = activation;
    const { view } = this;
    thread.fiber.returnTo(activation);
    thread.frame = position.frame;
    thread.site = position.site;
    if (threw && !(value instanceof RaisedStatus)) throw value;
    // Filters are C, which may wait, so the search for a handler needs the thread suspended.
    if (value instanceof RaisedStatus && !value.dispatched)
      return this.runScript(activation, findHandler, [value.status]) as Promise<never>;
    this.putResult(threw ? undefined : value, this.siteAt(position.site).returns);
    view.setInt32(Slot.UNWINDING, Number(threw), true);
    const budget = view.getInt32(Slot.BUDGET, true);
    view.setInt32(Slot.BUDGET, Math.max(0, budget - BRANCHES_PER_SUSPENSION), true);
    this.bytes.set(locals, this.suspendAt);
    view.setInt32(Slot.SAVED, this.suspendAt + locals.length, true);
    this.resuming = true;
    this.wasm.startResuming(Slot.SAVED);
    return this.enterModule(activation);
  }

  /** Runs until the function returns or must wait. It may be called from within an import. */
  private enterModule(activation: CActivation<C>): Promise<unknown> | undefined {
    const outer = this.running;
    this.running = activation;
    this.nesting++;
    try {
      // A call from TypeScript has no site, so it gives its number of arguments instead.
      this.wasm.invoke(activation.index, ~activation.count);
    } finally {
      this.running = outer;
      const { notes } = activation.thread;
      notes.tested = (notes.tested + this.view.getInt32(Slot.TESTED, true)) | 0;
      this.view.setInt32(Slot.TESTED, 0, true);
      this.nesting--;
    }
    const { pending } = this;
    if (!pending) return undefined;
    this.pending = undefined;
    this.wasm.stopSuspending();
    activation.locals = this.bytes.slice(this.suspendAt, this.view.getInt32(Slot.SAVED, true));
    return pending;
  }

  /** If it gives a promise, the script stays on the fiber's stack until `resume`. */
  private runScript(
    activation: CActivation<C>,
    operation: Operation<C>,
    args: (number | bigint)[],
  ): Awaitable<unknown> {
    const { thread } = activation;
    const body = new KernelCall(thread, operation, args);
    thread.fiber.push(new Script(body));
    let result: Awaitable<unknown>;
    try {
      result = body.run(thread);
    } catch (error) {
      if (!(error instanceof RaisedStatus)) throw error;
      result = Promise.reject(error);
    }
    if (result instanceof Promise) activation.position = body.position as Position;
    else thread.fiber.returnTo(activation);
    return result;
  }

  /** Gives C the result of an operation, or suspends it until there is one. */
  private answer(operation: Operation<C>, args: (number | bigint)[], site: Site): void {
    const result = this.runScript(this.running, operation, args);
    if (result instanceof Promise) this.suspend(result);
    else this.putResult(result, site.returns);
  }

  private suspend(until: Promise<unknown>): void {
    this.pending = until;
    this.view.setInt32(Slot.SAVED, this.suspendAt, true);
    this.wasm.startSuspending(Slot.SAVED);
  }

  /** Makes an import that takes an address and may suspend. Resuming calls it a second time. */
  private suspending(
    body: (thread: RuntimeThread<C>, address: number, site: Site) => void,
  ): (low: number, high: number, site: number) => void {
    return (low, high, index) => {
      if (this.resuming) {
        this.resuming = false;
        this.wasm.stopResuming();
        return;
      }
      const { thread } = this.running;
      thread.site = index;
      body(thread, toPointer(low, high), this.siteAt(index));
    };
  }

  private imports(): Record<string, (...args: number[]) => unknown> {
    return {
      load: this.suspending((thread, address, site) => {
        if (!site.atomic && thread.tryLoad(address, site.size)) {
          this.putHalves(Slot.RESULT, thread);
          putShadow(this.view, Slot.RESULT_SHADOW, thread.unwritten);
        } else this.answer(load, [address, thread.site], site);
      }),
      store: this.suspending((thread, address, site) => {
        const low = this.view.getInt32(Slot.ARGUMENTS, true);
        const high = this.view.getInt32(Slot.ARGUMENTS + 4, true);
        const unwritten = marksOfShadow(this.view, Slot.ARGUMENT_SHADOWS);
        if (site.atomic || !thread.tryStore(address, site.size, low, high, unwritten))
          this.answer(store, [address, join64(low, high), unwritten, thread.site], site);
      }),
      update: this.suspending((thread, address, site) => {
        if (!UPDATES[site.detail]) this.trap("unsupported-code", site);
        const operand = this.view.getBigUint64(Slot.ARGUMENTS, true);
        // The slot of an operand that was not given has whatever the last call left there.
        const expected =
          site.detail === "cmpxchg" ? this.view.getBigUint64(Slot.ARGUMENTS + 8, true) : 0n;
        this.answer(update, [address, operand, expected, thread.site], site);
      }),
      call: this.suspending((thread, address, site) => {
        const args = site.args.map((kind, i) => this.argument(kind, Slot.ARGUMENTS + 8 * i));
        this.answer(this.kernelFunction(thread, address), args, site);
      }),
      spin: this.suspending((thread) => {
        this.running.position = thread.position as Position;
        this.suspend(SPINNING);
      }),
      enter: (index, callSite, entrySite) => this.enterFunction(index, callSite, entrySite),
      leave: (site) => {
        const { thread } = this.running;
        thread.site = site;
        thread.popFrame();
      },
      alloca: (size, site) => {
        const { thread } = this.running;
        thread.site = site;
        return thread.addVariable("_alloca", size);
      },
      catches: (handler) => {
        const status = takeException(this.running.thread, handler);
        if (status !== undefined) this.put(Slot.RESULT, status);
        return Number(status !== undefined);
      },
      trap: (trap, site) => {
        this.running.thread.site = site;
        this.trap(TRAPS[trap] as Trap, this.siteAt(site));
      },
    };
  }

  /** Returns the address of the new frame. */
  private enterFunction(index: number, callSite: number, entrySite: number): number {
    const { thread } = this.running;
    const code = this.program.functions[index] as CFunction;
    const given = callSite < 0 ? ~callSite : this.siteAt(callSite).args.length;
    if (callSite >= 0) thread.site = callSite;
    const { base } = thread.pushFrame(index, entrySite);
    // What a caller did not pass is garbage on x64. Here it must not be another thread's garbage.
    const at = (argument: number): number => Slot.ARGUMENTS + 8 * argument;
    if (given < code.parameters) this.bytes.fill(UNINITIALIZED, at(given), at(code.parameters));
    for (let missing = given; missing < code.parameters; missing++)
      putShadow(this.view, Slot.ARGUMENT_SHADOWS + 8 * missing, 0xff);
    if (code.variadic) {
      const extra = this.bytes.subarray(at(code.parameters), at(given));
      thread.setBytes(thread.addVariable("...", extra.length, base + code.frameSize), extra);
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
      "uninitialized-value": `${site.detail} depends on a value that was never initialised.`,
      "unreachable-code": "The driver reached code that it had declared unreachable.",
      "unsupported-code": `dmad cannot run this code: ${site.detail}.`,
    };
    return this.running.thread.fail(trap, messages[trap]);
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
    putShadow(this.view, Slot.RESULT_SHADOW, result instanceof Loaded ? result.unwritten : 0);
    if (result instanceof Loaded) this.put(Slot.RESULT, result.value);
    else if (result === undefined) this.bytes.fill(UNINITIALIZED, Slot.RESULT, Slot.RESULT + 8);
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
