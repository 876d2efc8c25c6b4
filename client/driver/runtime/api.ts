// What the runtime and the kernel layer see of each other. `C` is the kernel layer's own context
// for a thread. index.ts states the invariants.
import type { Host } from "../../hosting/index.js";
import type { RequestFields, Thread } from "../../thread.js";
import type { Global, Location } from "../compiler/program.js";
import type { Related } from "./errors.js";
import type { Interned } from "./interned.js";

export type Awaitable<T> = T | Promise<T>;

/** An integer or pointer for C. It is cut to the width that C expects, so either sign will do. */
export type Value = number | bigint | boolean;

/**
 * A function that C can call. Its arguments follow the C types at the call, variadic ones too:
 *
 * | C type | Arrives as |
 * |---|---|
 * | Integers of up to 32 bits | An unsigned `number`. Use `x \| 0` for a LONG. |
 * | Pointers and handles | A `number`; `(PVOID)-1` is -1. Whatever its bits, C gets them back. |
 * | 64-bit integers, SIZE_T, ULONG_PTR, LARGE_INTEGER | An unsigned `bigint` |
 * | Structures of other sizes than 1, 2, 4 or 8 | A pointer to a copy |
 * | `va_list` | A pointer to 8-byte slots. Read each at the width of its type. |
 *
 * Returning a promise suspends the C thread, so do that only where there is something to wait for.
 */
// biome-ignore lint/suspicious/noConfusingVoidType: a function of C's type void returns nothing.
export type KernelFunction<C> = (thread: CThread<C>, ...args: never[]) => Awaitable<Value | void>;

export interface Access {
  readonly address: number;
  readonly size: number;
  /** `update` is an interlocked read and write. */
  readonly kind: "read" | "write" | "update";
}

/** An access that a thread is about to make, as the machine is told of it. */
export type PendingAccess = NonNullable<RequestFields<"switchPoint">["access"]>;

/** What the kernel layer supplies, once for all schedules. */
export interface Kernel<C> {
  /** By C name. Any other name, such as `DmaOperations.MapTransfer`, serves `pointerTo`. */
  readonly functions: Readonly<Record<string, KernelFunction<C>>>;
  /** Fills a variable that the driver declares and does not define. The first thread calls it. */
  readonly variables?: Readonly<Record<string, (thread: CThread<C>, address: number) => void>>;
  /**
   * Lets other threads run. It is called before each volatile or interlocked access, before each
   * plain one at a switch site, and in a loop that polls a device's buffer.
   */
  switchPoint?(thread: CThread<C>, name: string, access?: PendingAccess): Awaitable<unknown>;
  /** Called on entry to a function that has a section, such as `PAGE` or `INIT`. */
  enterSection?(thread: CThread<C>, section: string): void;
}

// A guard, a watch and an end hook are constants of a module, and capture nothing. Memory holds their
// numbers, and a closure that was made anew each time would keep equal states apart.

/** Called just before a block ends, with the address that was registered. */
export type EndHook<C> = (thread: CThread<C>, block: BlockInfo, address: number) => void;

/** Forbids the driver a range of memory. */
export interface Guard<C> {
  readonly rule: string;
  /** Why, as a sentence. The runtime says before it what the access was. */
  readonly message: string;
  /** Whether this access is forbidden. Without it, all are. */
  when?(thread: CThread<C>, access: Access): boolean;
}

/**
 * Takes over the driver's accesses to a range. A direction without a handler goes to memory. An
 * interlocked operation is a read and then a write, so it is atomic only if neither lets others run.
 */
export interface Watch<C> {
  /** Device registers. Accesses to them are not races, and need no switch point. */
  readonly registers?: boolean;
  /** `start` is the address that the watch was put at. */
  read?(thread: CThread<C>, address: number, length: number, start: number): Awaitable<Uint8Array>;
  write?(thread: CThread<C>, address: number, bytes: Uint8Array): Awaitable<unknown>;
  /** Told of each write that has gone to memory, the kernel's too. */
  written?(thread: CThread<C>, start: number): void;
}

export interface AllocateOptions {
  /** What messages call it, such as `pool block` or `IRP`. `free` must name the same. */
  readonly kind: string;
  /** A pool tag, as the ULONG that C passes. */
  readonly tag?: number;
  readonly zero?: boolean;
  /**
   * Where in a page it starts. By default it is placed as pool is: at the start of a page if it is
   * a page or more, and otherwise within one page, at a multiple of `alignment`.
   */
  readonly pageOffset?: number;
  /** A power of two from 16, the default, to 4096. */
  readonly alignment?: number;
  /** An address from `Instance.reserve`. Such a block is never a leak. */
  readonly reserved?: number;
  /** A watch of registers will cover it all. So it may have no bytes, and be as large as 1 TiB. */
  readonly unbacked?: boolean;
}

/** A variable or an allocation. */
export interface BlockInfo {
  readonly address: number;
  readonly size: number;
  readonly storage: "heap" | "stack" | "global" | "constant";
  /** The `kind` of an allocation, or the name of a variable. */
  readonly kind: string;
  readonly tag: number | undefined;
}

/**
 * The kernel's own accesses. They fail on memory that is not there, pass guards and watches by, and
 * never let another thread run.
 */
export interface KernelMemory {
  u8(address: number): number;
  u16(address: number): number;
  u32(address: number): number;
  i32(address: number): number;
  u64(address: number): bigint;
  pointer(address: number): number;
  /** A copy. */
  bytes(address: number, length: number): Uint8Array;
  setU8(address: number, value: Value): void;
  setU16(address: number, value: Value): void;
  setU32(address: number, value: Value): void;
  setU64(address: number, value: Value): void;
  setPointer(address: number, value: Value): void;
  setBytes(address: number, bytes: Uint8Array): void;
  fillBytes(address: number, length: number, byte: number): void;
  /** The first run of bytes in a range that nobody has written, nor copied from written ones. */
  findUnwritten(address: number, length: number): { offset: number; length: number } | undefined;
  /** They keep their values, and count as unwritten. */
  markUnwritten(address: number, length: number): void;
  /** The thread does not learn what it copies, so states that differ only in that can merge. */
  copyBytes(to: number, from: number, length: number): void;
  /** Text of 1-byte (Latin-1) or 2-byte characters, up to a NUL or `limit` characters. */
  string(address: number, width?: 1 | 2, limit?: number): string;
}

/**
 * Accesses that the kernel makes for the driver, as RtlCopyMemory does. They count as the driver's
 * own at its current line, with guards, watches, races and switch sites.
 */
export interface DriverMemory {
  read(address: number, length: number): Awaitable<Uint8Array>;
  write(address: number, bytes: Uint8Array): Awaitable<void>;
  fill(address: number, length: number, byte: number): Awaitable<void>;
  copy(to: number, from: number, length: number): Awaitable<void>;
  /** A volatile access of 1, 2, 4 or 8 bytes. */
  readVolatile(address: number, size: number): Awaitable<bigint>;
  writeVolatile(address: number, size: number, value: Value): Awaitable<void>;
  /** Fails as such an access would on a bad or guarded range, and touches nothing. */
  check(address: number, length: number, kind?: Access["kind"]): void;
}

export interface Printed {
  readonly text: string;
  readonly source: string;
  readonly unfinished?: boolean;
}

/** A thread of C. Whatever the kernel layer does, it does as one of these. */
export interface CThread<C> extends KernelMemory, DriverMemory {
  readonly k: Thread;
  readonly context: C;
  readonly task: number;
  readonly instance: Instance<C>;
  readonly host: Host;
  /** Whether it will have left the driver when this entry ends. It has not if that is a synchronous routine. */
  readonly isLastEntry: boolean;

  /**
   * Calls a function pointer. It may be used inside a kernel function, whose caller's frames then
   * stay below. The result is an unsigned integer or a pointer, by the type that the callee returns.
   */
  call(pointer: number, ...args: Value[]): Promise<number>;
  /** The same, with all 64 bits of the result. */
  call64(pointer: number, ...args: Value[]): Promise<bigint>;
  /** Raises a structured exception. If a kernel function does so, an `__except` may take it. */
  raise(status: number): never;
  /** Ends every C frame, as PsTerminateSystemThread does. The outermost `call` returns 0. */
  exit(): never;
  /** Throws a `DriverError` with this thread's stack. */
  fail(rule: string, message: string, related?: readonly Related[]): never;

  /** The line that the thread is at, also while it is suspended. Undefined outside C. */
  readonly location: Location | undefined;
  /** The section of the function at `location`, if it has one. */
  readonly section: string | undefined;
  /**
   * Whether an `__except` may lie around what the thread is doing, in its function or in a caller.
   * That is exact at a call. An access counts if a `__try` of its function ends on its line or later.
   */
  mayBeInTry(): boolean;
  /** The call reads data under a lock of the kernel's, so a loop around it waits and is not endless. */
  mayBePolling(): void;
  /** The user's frames, innermost first. */
  stack(): Location[];
  /** The kernel function that the driver has called, if it is in one. The kernel layer sets it. */
  inside: string | undefined;
  /** What it has printed since its last call. It is no part of the state. */
  readonly output: Printed[];

  /** One of the 32-bit numbers that it has of its own until it leaves the driver. See `defineLocal`. */
  local(index: number): number | undefined;
  setLocal(index: number, value: number | undefined): void;
  /** Keeps the thread's own values after it has left, until it comes back and lets them go. */
  keepSeat(keeps: boolean): void;

  /** Returns 0 if it is too large, which is over 256 MiB. No address is ever used twice. */
  allocate(size: number, options: AllocateOptions): number;
  /** Fails unless `address` starts a live allocation of that kind, and of that tag if one is given. */
  free(address: number, kind: string, tag?: number): void;
  /** The live variable or allocation that holds an address. */
  blockAt(address: number): BlockInfo | undefined;
  /** Keeps a 32-bit number, such as a record's address, with the block that holds `address`. */
  attach(address: number, value: number): void;
  /** That number. It is 0 at first, and where there is no live block. */
  attached(address: number): number;
  /** From now on the machine hears of each access to the block, as one to its buffer at that address. */
  reportAccesses(address: number, machineAddress: bigint): void;
  /** Keeps this thread's stack with the block at `address`, for `history`. It is not state. */
  remember(address: number, what: string): void;
  /** For messages only: the kind of the block that starts at `address`, live or not, and its past. */
  history(address: number): { kind: string; events: Related[] } | undefined;
  /** Fails if an allocation of one of these kinds is live. Call it when other threads have ended. */
  checkLeaks(...kinds: string[]): void;

  /** The range must lie in one block. A guard ends with its block, or at `unguard`. */
  guard(address: number, length: number, guard: Guard<C>): void;
  /** Removes the guard of that rule that starts at `address`, if there is one. */
  unguard(address: number, rule: string): void;
  /** Whether a guard of that rule covers a byte, whatever its `when` would say. */
  isGuarded(address: number, rule: string): boolean;
  /** The range must lie in one block. It replaces a watch that starts at the same address. */
  watch(address: number, length: number, watch: Watch<C>): void;
  unwatch(address: number): void;
  /**
   * Calls `onEnd` just before the memory at `address` ends, because its frame returns or it is
   * freed. It can still read the object there, and fail if that is in use. It replaces an earlier
   * registration of that address.
   */
  register(address: number, onEnd: EndHook<C>): void;
  unregister(address: number): void;
}

/** What the kernel layer gives each thread. It is asked again whenever a frame is built again. */
export type Adopt<C> = (thread: CThread<C>, k: Thread) => { k: Thread; context: C };

/** One copy of a driver. All that changes of it is in its memory. */
export interface Instance<C> {
  /** Runs `body` as a thread in the driver. `k` must be a fiber's, from `HostedThread.run`. */
  enter<T>(k: Thread, adopt: Adopt<C>, body: (thread: CThread<C>) => Promise<T>): Promise<T>;
  /** Gives the memory its first contents. The first thread calls it. */
  initialize(thread: CThread<C>): void;
  /** An address for `allocate` that depends on nothing but the key and the size, and needs no thread. */
  reserve(key: string, size: number): number;
  /** The machine's handle for its memory. */
  readonly memory: bigint;
  readonly values: Interned;
  /** The address of a function or variable that the driver defines, and not as `static`. */
  symbol(name: string): number | undefined;
  /** A pointer through which C can call one of `Kernel.functions`. It is the same in every instance. */
  pointerTo(name: string): number | undefined;
  /** The name of the function, the driver's or the kernel's, that a pointer leads to. */
  functionName(pointer: number): string | undefined;
  /** Where that function begins, if it is in the user's code. */
  definitionOf(pointer: number): Location | undefined;
  /** The name of each section that a function or variable is in. */
  readonly sections: readonly string[];
  /** The section of the function or variable at an address. */
  sectionOf(address: number): string | undefined;
  /** The variables that have a section, in order of address. */
  readonly sectionVariables: readonly Global[];
}
