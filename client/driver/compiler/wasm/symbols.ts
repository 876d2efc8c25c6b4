// The functions and globals that every module begins with. Their numbers are the same in each, so a
// file's code can refer to them before it is linked.
import { type Code, Op, ValueType } from "./code.js";

const { i32, i64, f64 } = ValueType;

/** The types of the parameters, and of the results. */
export type Signature = readonly [readonly number[], readonly number[]];

/** The imports at which a thread can be suspended. Each takes an address in halves, and a site. */
export const SUSPENDING = ["load", "store", "update", "call", "spin"] as const;
export type Suspending = (typeof SUSPENDING)[number];

const SUSPENDING_IMPORT: Signature = [[i32, i32, i32], []];
/** Takes an address and a site, and gives whether the thread is being suspended. */
const MAY_SUSPEND: Signature = [[i64, i32], [i32]];
/** Takes the caller's site, and gives the same. What it returns in C is in the result slot. */
export const C_FUNCTION: Signature = [[i32], [i32]];

/** The runtime's functions. */
export const IMPORTS = {
  load: SUSPENDING_IMPORT,
  store: SUSPENDING_IMPORT,
  update: SUSPENDING_IMPORT,
  call: SUSPENDING_IMPORT,
  spin: SUSPENDING_IMPORT,
  enter: [[i32, i32, i32], [i32]],
  leave: [[i32], []],
  alloca: [[f64, i32], [i32]],
  catches: [[i32], [i32]],
  trap: [[i32, i32], []],
} as const satisfies Record<string, Signature>;

/** The module's own. Those with no `$` are exported. */
export const HELPERS = {
  $load: MAY_SUSPEND,
  $store: MAY_SUSPEND,
  $update: MAY_SUSPEND,
  $call: MAY_SUSPEND,
  $spin: MAY_SUSPEND,
  $callPointer: MAY_SUSPEND,
  $spend: [[i32], [i32]],
  $saveFrame: [[i32], []],
  $resume: [[i32], [i32]],
  $push: [[i32], [i32]],
  $pop: [[i32], [i32]],
  $count: [[i32], []],
  $tested: [[i64], [i64]],
  $swapBytes: [[i64], [i64]],
  $multiplyHigh: [[i64, i64], [i64]],
  invoke: [[i32, i32], []],
  startSuspending: [[i32], []],
  stopSuspending: [[], []],
  startResuming: [[i32], []],
  stopResuming: [[], []],
} as const satisfies Record<string, Signature>;
export type Helper = keyof typeof HELPERS;

export interface HelperBody {
  /** The types of its locals, which are numbered after its parameters. */
  readonly locals?: readonly number[];
  readonly code: Code;
}

export const FUNCTION_INDEXES: ReadonlyMap<string, number> = new Map(
  Object.keys({ ...IMPORTS, ...HELPERS }).map((name, i) => [name, i]),
);

export function call(name: keyof typeof IMPORTS | Helper, ...args: Code[]): Code {
  return [args, Op.CALL, FUNCTION_INDEXES.get(name) as number];
}

/** Calls a C function by its index. Type 0 is theirs, and table 0 holds them. */
export function callFunction(index: Code, site: Code): Code {
  return [site, index, Op.CALL_INDIRECT, 0, 0];
}

/** Each is an i32, and suspension.ts says what it holds. */
export const GLOBALS = ["mode", "cursor", "spilled", "liveSets"] as const;
export type GlobalName = (typeof GLOBALS)[number];

export const getGlobal = (name: GlobalName): Code => [Op.GLOBAL_GET, GLOBALS.indexOf(name)];
export const setGlobal = (name: GlobalName, value: Code): Code => [
  value,
  Op.GLOBAL_SET,
  GLOBALS.indexOf(name),
];
