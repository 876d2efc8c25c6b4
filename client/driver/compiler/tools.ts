// clang is an optional dependency of about 100 MB. Only this file finds and loads it, and only when
// something is really compiled.
//
// The package's own loader is not used. clang writes its IR a word at a time, and that loader takes
// twice as long to pass those writes on as clang takes to compile.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { CompileError } from "./errors.js";

const PACKAGE = "@yowasp/clang";
/** As in package.json. The translation reads this clang's IR, so the version is exact. */
export const CLANG: string = `${PACKAGE}@22.0.0-git20542-10`;

/** The part of the global that is used here. Node's own types leave it out. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => ClangInstance;
};

export interface ClangInstance {
  readonly exports: { readonly memory: { readonly buffer: ArrayBuffer }; _start(): unknown };
}

let loaded: object | undefined;

/** The compiled WebAssembly module, a WASI command. Threads can share it. */
export function loadClang(): object {
  if (loaded) return loaded;
  const bytes = readPackageFile("llvm.core.wasm");
  // By default V8 validates all of clang, of which a compile runs little, and optimises much of
  // what does run. For most drivers that costs more than it gains.
  setFlagsFromString("--wasm-tiering-budget=1000000000");
  setFlagsFromString("--wasm-lazy-validation");
  try {
    loaded = new WebAssembly.Module(bytes);
  } finally {
    setFlagsFromString("--no-wasm-lazy-validation");
  }
  return loaded;
}

/** For a worker, with what `loadClang` gave on another thread. */
export function shareClang(module: object): void {
  loaded = module;
}

export function instantiate(module: object, wasi: object): ClangInstance {
  return new WebAssembly.Instance(module, { wasi_snapshot_preview1: wasi });
}

export function readPackageFile(name: "llvm.core.wasm" | "llvm-resources.tar"): Buffer {
  try {
    return readFileSync(join(dirname(createRequire(import.meta.url).resolve(PACKAGE)), name));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "MODULE_NOT_FOUND") throw error;
    throw new CompileError(
      `Compiling C needs the package ${PACKAGE}, which is not installed. Run: npm install ${CLANG}`,
    );
  }
}
