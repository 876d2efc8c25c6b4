import type { Location } from "../compiler/program.js";

/** The rules that the runtime itself checks. docs/compiler.md explains each. */
export const RUNTIME_RULES = [
  "null-pointer",
  "wild-pointer",
  "pool-overrun",
  "stack-overrun",
  "global-overrun",
  "write-to-constant",
  "use-after-free",
  "use-after-return",
  "double-free",
  "bad-free",
  "memory-leak",
  "stack-overflow",
  "endless-loop",
  "division-by-zero",
  "division-overflow",
  "uninitialized-value",
  "unreachable-code",
  "unhandled-exception",
  "breakpoint",
  "assertion-failed",
  "fast-fail",
  "missing-function",
  "missing-variable",
  "unsupported-code",
] as const;
export type RuntimeRule = (typeof RUNTIME_RULES)[number];

/** An earlier event that an error involves, such as where a block was freed. */
export interface Related {
  /** Such as `allocated` or `freed`. */
  readonly what: string;
  readonly frames: readonly Location[];
}

/** The driver broke a rule: one of `RUNTIME_RULES`, or one of the kernel layer's. */
export class DriverError extends Error {
  override readonly name: string = "DriverError";

  constructor(
    readonly rule: string,
    message: string,
    /** The C stack, innermost first. */
    readonly frames: readonly Location[],
    readonly related: readonly Related[] = [],
  ) {
    super(message);
  }
}

/** A structured exception while it passes through TypeScript. Kernel functions must let it pass. */
export class RaisedStatus extends Error {
  constructor(
    readonly status: number,
    /** Whether its handler has been found, so that all that remains is to unwind. */
    readonly dispatched: boolean,
  ) {
    super(`The exception ${hex(status)} was raised outside the driver's code.`);
  }
}

/** Thrown by `CThread.exit`, and caught by the thread's outermost call. */
export class ThreadExit extends Error {}

export function hex(value: number | bigint): string {
  return `0x${BigInt.asUintN(64, BigInt(value)).toString(16).toUpperCase()}`;
}

export function byteCount(count: number): string {
  return count === 1 ? "1 byte" : `${count} bytes`;
}
