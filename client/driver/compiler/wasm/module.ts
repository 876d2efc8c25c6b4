// Writes the binary of the WebAssembly module around its linked functions.
import { alignUp, CODE_BASE, CODE_STRIDE, Slot, SUSPEND_BYTES } from "../program.js";
import type { Assembled } from "./assemble.js";
import { type Code, get, i32, i64, Op, op, op32, set, unsigned, ValueType, when } from "./code.js";
import { encode, vector } from "./encode.js";
import { liveSetTable, SUSPENSION_HELPERS } from "./suspension.js";
import {
  C_FUNCTION,
  call,
  callFunction,
  FUNCTION_INDEXES,
  GLOBALS,
  type GlobalName,
  HELPERS,
  type Helper,
  type HelperBody,
  IMPORTS,
} from "./symbols.js";

const WASM_PAGE = 65536;
const MAGIC_AND_VERSION = new Uint8Array([0, 0x61, 0x73, 0x6d, 1, 0, 0, 0]);
const Section = {
  TYPE: 1,
  IMPORT: 2,
  FUNCTION: 3,
  TABLE: 4,
  MEMORY: 5,
  GLOBAL: 6,
  EXPORT: 7,
  ELEMENT: 9,
  CODE: 10,
  DATA: 11,
} as const;
const [FUNCTION_TYPE, FUNCREF, KIND_FUNCTION, KIND_MEMORY, MUTABLE] = [0x60, 0x70, 0, 2, 1];

/** `bodies` are the functions' code with every link resolved. */
export function writeModule(
  functions: readonly Assembled[],
  bodies: readonly Uint8Array[],
  counters: number,
): Uint8Array {
  const spilled = Slot.COUNTERS + 8 * counters + SUSPEND_BYTES;
  const liveSets = spilled + 8 * functions.reduce((most, { locals }) => Math.max(most, locals), 0);
  const table = liveSetTable(functions, liveSets);
  const globals: Record<GlobalName, number> = { mode: 0, cursor: 0, spilled, liveSets };
  const pages = alignUp(liveSets + table.length, WASM_PAGE) / WASM_PAGE;

  const imports = Object.keys(IMPORTS);
  const helpers = Object.keys(HELPERS) as Helper[];
  const helperBodies = { ...SUSPENSION_HELPERS, ...plainHelpers(functions.length) };
  // Type 0 is that of the C functions. Each other function has a type of its own.
  const types = [C_FUNCTION, ...Object.values(IMPORTS), ...Object.values(HELPERS)];
  const indexOf = (name: string): number => FUNCTION_INDEXES.get(name) as number;
  const text = (name: string): Code => vector([...Buffer.from(name)]);
  const constant = (value: number): Code => [i32(value), Op.END];
  const list = (id: number, items: Code[]): Uint8Array[] => section(id, [bytesOf(vector(items))]);
  const allBodies = [...helpers.map((name) => helperBytes(helperBodies[name])), ...bodies];

  return Buffer.concat([
    MAGIC_AND_VERSION,
    ...list(
      Section.TYPE,
      types.map(([params, results]) => [FUNCTION_TYPE, vector(params), vector(results)]),
    ),
    ...list(
      Section.IMPORT,
      imports.map((name) => [text("runtime"), text(name), KIND_FUNCTION, indexOf(name) + 1]),
    ),
    ...list(Section.FUNCTION, [
      ...helpers.map((name) => indexOf(name) + 1),
      ...bodies.map(() => 0),
    ]),
    ...list(Section.TABLE, [[FUNCREF, 0, unsigned(bodies.length)]]),
    ...list(Section.MEMORY, [[0, unsigned(pages)]]),
    ...list(
      Section.GLOBAL,
      GLOBALS.map((name) => [ValueType.i32, MUTABLE, constant(globals[name])]),
    ),
    ...list(Section.EXPORT, [
      [text("memory"), KIND_MEMORY, 0],
      ...helpers
        .filter((name) => name[0] !== "$")
        .map((name) => [text(name), KIND_FUNCTION, indexOf(name)]),
    ]),
    ...list(Section.ELEMENT, [
      [0, constant(0), vector(bodies.map((_, i) => unsigned(FUNCTION_INDEXES.size + i)))],
    ]),
    ...section(Section.CODE, [
      bytesOf(unsigned(allBodies.length)),
      ...allBodies.flatMap((body) => [bytesOf(unsigned(body.length)), body]),
    ]),
    ...section(Section.DATA, [bytesOf([1, 0, constant(liveSets), unsigned(table.length)]), table]),
  ]);
}

function bytesOf(code: Code): Uint8Array {
  return encode(code).bytes;
}

function section(id: number, parts: readonly Uint8Array[]): Uint8Array[] {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  return [bytesOf([id, unsigned(length)]), ...parts];
}

function helperBytes({ locals = [], code }: HelperBody): Uint8Array {
  return bytesOf([vector(locals.map((type) => [1, type])), code, Op.END]);
}

/** The functions that translated code calls, to keep it short. */
function plainHelpers(
  functionCount: number,
): Record<Exclude<Helper, keyof typeof SUSPENSION_HELPERS>, HelperBody> {
  const [a, b, x, y] = [get(0), get(1), get(2), get(3)];
  const low = (value: Code): Code => op("and", value, i64(0xffff_ffff));
  const high = (value: Code): Code => op("shr_u", value, i64(32));
  const budget = op32("load", i32(Slot.BUDGET));
  const tested = i32(Slot.TESTED);
  // A rotation puts any stray low bits on top, so one comparison checks range and alignment.
  const index = op("rotr", op("sub", a, i64(CODE_BASE)), i64(Math.log2(CODE_STRIDE)));
  const bytes = [0, 1, 2, 3, 4, 5, 6, 7].map((i) =>
    op("shl", op("and", op("shr_u", a, i64(8 * i)), i64(0xff)), i64(56 - 8 * i)),
  );
  return {
    $callPointer: {
      code: [
        when(
          op("lt_u", index, i64(functionCount)),
          callFunction(op32("wrap_i64", index), b),
          Op.RETURN,
        ),
        call("$call", a, b),
      ],
    },
    $spend: {
      code: [
        when(op32("eqz", budget), call("$spin", i64(0), a), Op.RETURN),
        op32("store", i32(Slot.BUDGET), op32("sub", budget, i32(1))),
        i32(0),
      ],
    },
    $count: { code: op("store", a, op("add", op("load", a), i64(1))) },
    $tested: {
      locals: [ValueType.i64],
      code: [
        set(1, op("mul", op("add", a, i64(1)), i64(0x2545_f491_4f6c_dd1dn))),
        op("store", tested, op("add", op("load", tested), op("mul", b, high(b)))),
        a,
      ],
    },
    $swapBytes: { code: bytes.reduce((sum, byte) => op("or", sum, byte)) },
    $multiplyHigh: {
      locals: [ValueType.i64, ValueType.i64],
      code: [
        set(2, op("add", op("mul", high(a), low(b)), high(op("mul", low(a), low(b))))),
        set(3, op("add", op("mul", low(a), high(b)), low(x))),
        op("add", op("mul", high(a), high(b)), op("add", high(x), high(y))),
      ],
    },
  };
}
