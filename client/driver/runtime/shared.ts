import type { Program } from "../compiler/program.js";
import type { Adopt, Instance, Kernel, Value } from "./api.js";
import type { Interned } from "./interned.js";
import type { Position, Stack } from "./stack.js";
import type { RuntimeThread } from "./thread.js";

/** What a thread knows of its driver. None of it is state. */
export interface Shared<C> {
  readonly program: Program;
  readonly kernel: Kernel<C>;
  readonly instance: Instance<C>;
  /** The machine's handle for its memory. */
  readonly memory: bigint;
  readonly values: Interned;
  /**
   * For messages only, by the address of each block: where things last happened to it, oldest first.
   * A search overwrites it at random, and what is reported comes from a run with a fresh one.
   */
  readonly history: Map<number, Map<string, Position | undefined>>;
  stackOf(seat: number): Stack<C>;
  /** Calls a function pointer, and gives the halves of its result. */
  call(thread: RuntimeThread<C>, pointer: number, args: Value[]): Promise<[number, number]>;
}

/** One entry of a thread into a driver. It is all that a frame needs to make that thread again. */
export interface Entry<C> {
  readonly shared: Shared<C>;
  readonly adopt: Adopt<C>;
  readonly seat: number;
}
