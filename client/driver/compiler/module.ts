// Puts the translated functions into one WebAssembly module, which binaryen assembles and makes
// suspendable.
import { CompileError } from "./errors.js";
import { translateFunction } from "./function.js";
import { inFile, type Linker } from "./link.js";
import { CODE_BASE, CODE_STRIDE, type Program, Slot, SUSPEND_BYTES, TRAPS } from "./program.js";
import { loadBinaryen } from "./tools.js";
import { get, i32, i64, op, RESULT, set, setArgument, type Wat, when } from "./wat.js";

const WASM_PAGE = 65536;
/** The imports at which a thread can be suspended. Each takes an address in halves, and a site. */
const SUSPENDING = ["load", "store", "update", "call"];

export async function buildProgram(linker: Linker, warnings: string): Promise<Program> {
  const translated = linker.functions.map(({ unit }, i) =>
    inFile(unit.source, () => translateFunction(linker, i)),
  );
  const count = translated.length;
  const bytes = Slot.COUNTERS + 8 * (count + linker.locations.length) + SUSPEND_BYTES;
  const text = `(module
    (type $c (func (param i32) (result i64)))
    ${SUSPENDING.map((name) => `(import "runtime" "${name}" (func $runtime.${name} (param i32 i32 i32)))`).join("\n")}
    (import "runtime" "enter" (func $enter (param i32 i32 i32) (result i32)))
    (import "runtime" "leave" (func $leave (param i32)))
    (import "runtime" "alloca" (func $alloca (param f64 i32) (result i32)))
    (import "runtime" "catches" (func $catches (param i32) (result i32)))
    (import "runtime" "trap" (func $trap (param i32 i32)))
    (memory (export "memory") ${Math.ceil(bytes / WASM_PAGE)})
    (table ${count} ${count} funcref)
    (elem (i32.const 0) func ${translated.map((_, i) => `$f${i}`).join(" ")})
    ${helpers(count)}
    ${translated.map(({ wat }) => wat).join("\n")})`;
  const { imports, globals, symbols, image, sites, locations } = linker;
  const functions = translated.map(({ info }) => info);
  const wasm = await assemble(text).catch((error: unknown) => {
    // binaryen recurses over nesting, and a `switch` nests once for each of its cases.
    if (!(error instanceof RangeError)) throw error;
    const { unit, name } = linker.functions.reduce((a, b) =>
      b.body.length > a.body.length ? b : a,
    );
    throw new CompileError(
      `${unit.source}: error: a function, most likely ${name}, has too many nested branches for dmad`,
    );
  });
  return { wasm, functions, imports, globals, symbols, image, sites, locations, warnings };
}

async function assemble(text: string): Promise<Uint8Array> {
  const binaryen = await loadBinaryen();
  const module = binaryen.parseText(text);
  try {
    const { MVP, SignExt, NontrappingFPToInt, MutableGlobals } = binaryen.Features;
    module.setFeatures(MVP | SignExt | NontrappingFPToInt | MutableGlobals);
    binaryen.setOptimizeLevel(1);
    binaryen.setShrinkLevel(0);
    binaryen.setPassArgument(
      "asyncify-imports",
      SUSPENDING.map((name) => `runtime.${name}`).join(),
    );
    module.runPasses(["asyncify"]);
    return module.emitBinary();
  } finally {
    module.dispose();
  }
}

/** The functions that translated code calls, to keep it short. */
function helpers(functionCount: number): Wat {
  const [address, site, a, b] = [get("$address"), get("$site"), get("$a"), get("$b")];
  const low = (value: Wat): Wat => op("and", value, i64(0xffff_ffff));
  const high = (value: Wat): Wat => op("shr_u", value, i64(32));
  const runtime = (name: string): Wat =>
    `(call $runtime.${name} (i32.wrap_i64 ${address}) (i32.wrap_i64 ${high(address)}) ${site})`;
  const budget = `(i32.load ${i32(Slot.BUDGET)})`;
  // A rotation puts any stray low bits on top, so one comparison checks range and alignment.
  const index = op("rotr", op("sub", address, i64(CODE_BASE)), i64(Math.log2(CODE_STRIDE)));
  const bytes = [0, 1, 2, 3, 4, 5, 6, 7].map((i) =>
    op("shl", op("and", op("shr_u", a, i64(8 * i)), i64(0xff)), i64(56 - 8 * i)),
  );
  return `
    (func (export "invoke") (param $index i32) (param $site i32)
      ${op("store", i32(Slot.RESULT), `(call_indirect (type $c) ${site} ${get("$index")})`)})
    (func $load (param $address i64) (param $site i32) (result i64) ${runtime("load")} ${RESULT})
    (func $update (param $address i64) (param $site i32) (result i64) ${runtime("update")} ${RESULT})
    (func $store (param $address i64) (param $a i64) (param $site i32)
      ${setArgument(0, a)} ${runtime("store")})
    (func $call (param $address i64) (param $site i32) (result i64)
      ${when(op("lt_u", index, i64(functionCount)), `(return (call_indirect (type $c) ${site} (i32.wrap_i64 ${index})))`)}
      ${runtime("call")} ${RESULT})
    (func $count (param $at i32)
      ${op("store", get("$at"), op("add", op("load", get("$at")), i64(1)))})
    (func $spend (param $site i32)
      ${when(`(i32.eqz ${budget})`, `(call $trap ${i32(TRAPS.indexOf("endless-loop"))} ${site})`)}
      (i32.store ${i32(Slot.BUDGET)} (i32.sub ${budget} ${i32(1)})))
    (func $swapBytes (param $a i64) (result i64) ${bytes.reduce((x, y) => op("or", x, y))})
    (func $multiplyHigh (param $a i64) (param $b i64) (result i64) (local $x i64) (local $y i64)
      ${set("$x", op("add", op("mul", high(a), low(b)), high(op("mul", low(a), low(b)))))}
      ${set("$y", op("add", op("mul", low(a), high(b)), low(get("$x"))))}
      ${op("add", op("mul", high(a), high(b)), op("add", high(get("$x")), high(get("$y"))))})`;
}
