// What the compiler hands to the runtime, and the conventions that both keep. All of it is plain
// data, so that it can be cached.

/** A line of the user's own code. `file` is the path on their disk. */
export interface Location {
  readonly function: string;
  readonly file: string;
  readonly line: number;
}

/** How a value crosses to TypeScript. `int` is any integer of up to 32 bits. */
export type ValueKind = "void" | "int" | "int64" | "pointer" | "float" | "double";

/** A local variable whose address is taken. Other locals are not in memory. */
export interface StackVariable {
  readonly name: string;
  readonly offset: number;
  readonly size: number;
}

export interface CFunction {
  readonly name: string;
  /** Index into `Program.locations` of where it begins, or `IN_HEADER`. */
  readonly location: number;
  /** From `#pragma alloc_text` or `code_seg`, such as `PAGE` or `INIT`. */
  readonly section: string | undefined;
  /**
   * True for a function that the source does not have: a member that C++ supplies, or a `__finally`
   * block or an `__except` filter, which has its parent's name.
   */
  readonly generated: boolean;
  /** No `__try` with an `__except` goes on past this line. 0 if the function has none. */
  readonly lastTryLine: number;
  readonly parameters: number;
  readonly variadic: boolean;
  readonly variables: readonly StackVariable[];
  /** With red zones. Variadic arguments lie at this offset. */
  readonly frameSize: number;
  readonly frameAlignment: number;
}

/** An `__except` clause. Without a filter function it takes every exception. */
export interface Handler {
  readonly id: number;
  readonly filter: number | undefined;
}

/** An instruction that calls the runtime: a memory access, a call or a check. */
export interface Site {
  /** Index into `Program.locations`, or `IN_HEADER`. */
  readonly location: number;
  /** Of an access, in bytes. */
  readonly size: number;
  /** Whether an access is volatile or interlocked. */
  readonly atomic: boolean;
  /** Of a call. */
  readonly args: readonly ValueKind[];
  readonly returns: ValueKind;
  /**
   * The `__except` clauses of this function around a call, innermost first. Undefined where the
   * code does not expect an exception, which is everywhere but at the call of a function.
   */
  readonly handlers: readonly Handler[] | undefined;
  /** The operation of an interlocked access, or what is unsupported here. */
  readonly detail: string;
  /** Whether it lies on a cycle of its function's control-flow graph. */
  readonly inLoop: boolean;
}

export interface Global {
  readonly name: string;
  readonly address: number;
  readonly size: number;
  readonly constant: boolean;
  /** From `#pragma data_seg` and its like, such as `PAGE`. */
  readonly section: string | undefined;
  /** Declared and not defined by the driver, so the kernel layer has to fill it. */
  readonly external: boolean;
}

export interface Program {
  readonly wasm: Uint8Array;
  /** The address of function `i` is `CODE_BASE + i * CODE_STRIDE`. */
  readonly functions: readonly CFunction[];
  /** Functions used and not defined. The address of the `i`th is `IMPORT_BASE + i * CODE_STRIDE`. */
  readonly imports: readonly string[];
  /** In order of address. */
  readonly globals: readonly Global[];
  /** The addresses of the driver's functions and variables that are not `static`. */
  readonly symbols: ReadonlyMap<string, number>;
  /** The first contents of memory from `DATA_BASE` on. */
  readonly image: Uint8Array;
  readonly sites: readonly Site[];
  readonly locations: readonly Location[];
  /** What clang warned of, as text. */
  readonly warnings: string;
}

/** The location of code in dmad's own headers, which is attributed to the line that called it. */
export const IN_HEADER = -1;

// The driver's address space. It ends at 2 GiB, so that pointers survive JavaScript's `&` and `|`.
export const CODE_BASE = 0x1_0000;
export const IMPORT_BASE = 0x8_0000;
export const DATA_BASE = 0x10_0000;
export const CODE_STRIDE = 16;
export const ADDRESS_LIMIT = 0x8000_0000;
/** The least distance between two variables or allocations. */
export const RED_ZONE = 64;
/** Four bytes of memory that nobody has written: a wild pointer, a failure, true, a huge length. */
export const UNINITIALIZED = 0xcdcdcdcd | 0;

export const MAX_ARGUMENTS = 128;
/** For all of a driver's variables together. */
export const MAX_IMAGE = 256 << 20;

/**
 * Offsets into the module's own WebAssembly memory. That memory is not the driver's, and C cannot
 * address it. It only passes values between the module and the runtime.
 */
export const Slot = {
  /** 8 bytes: what a call of the runtime gave. */
  RESULT: 0,
  /** 4 bytes: nonzero while an exception is on its way from a callee to its caller. */
  UNWINDING: 8,
  /** 4 bytes: how many more backward branches the thread may take before it calls `spin`. */
  BUDGET: 12,
  /** 8 bytes: the end of a suspended thread's frames, and its limit. See wasm/suspension.ts. */
  SAVED: 16,
  /**
   * 8 bytes: a sum of hashes of each value that has been compared, or has lost bits in a mask, a shift
   * or a division. If that is the same in each turn of a loop, what the loop counts cannot end it.
   */
  TESTED: 24,
  /** 8 bytes: which bits of the result are uninitialised. See translate/shadow.ts. */
  RESULT_SHADOW: 32,
  /** 8 bytes for each argument. As on x64, any function can be called with any arguments. */
  ARGUMENTS: 64,
  /** The shadow of each of those. */
  ARGUMENT_SHADOWS: 2048,
  /** 8 bytes for each function, then for each location: how often it was entered. */
  COUNTERS: 4096,
} as const;

/** Room after the counters for the locals of the one thread that is being suspended or resumed. */
export const SUSPEND_BYTES = 4 << 20;

/** The import that ARM64 code calls first, with an address, its due alignment and whether it is interlocked. */
export const MISALIGNED_ACCESS = "Processor.MisalignedAccess";

/** The import that is called before an access through an address that was widened from 32 bits. */
export const NARROW_ACCESS = "Processor.NarrowAccess";

/** The checks that compiled code makes by itself. It reports one by its index. */
export const TRAPS = [
  "division-by-zero",
  "division-overflow",
  "uninitialized-value",
  "unreachable-code",
  "unsupported-code",
] as const;
export type Trap = (typeof TRAPS)[number];

export function alignUp(value: number, alignment: number): number {
  return Math.ceil(value / alignment) * alignment;
}
