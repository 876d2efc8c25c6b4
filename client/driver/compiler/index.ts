// This folder compiles a `Project` to a `Program`, which the runtime runs.
//
//   build.ts      finds what each source depends on, and its object file if cache.ts has it
//   workers.ts    spreads those that have changed over the cores, in batches for batch.ts
//   clang/        C and C++ to LLVM IR, unoptimised, with Windows' layout and calling convention
//   ir/           that IR as typed instructions
//   translate/    each file's instructions to an object file
//   wasm/         WebAssembly's binary form, and the code that lets a thread be suspended
//   link.ts       one definition and one address for each symbol, and the first contents of memory
//
// LLVM's own WebAssembly back end is not used. It has no `__try`, traps on a call through a pointer
// of another type, lays variadic arguments out differently, and gives C memory that it can read
// without asking. The translation here keeps these invariants instead.
// - C cannot address the module's memory. Each access to the driver's memory is a call of the
//   runtime, with a site number that leads to its line.
// - Nothing is optimised, so each access in the source happens, once, and in order.
// - All functions have one WebAssembly type, and take their arguments from 8-byte slots.
// - What cannot be translated fails by name when a thread reaches it. It is never skipped.
// - The program is a function of the project, the headers and this folder, whatever is cached.
import { readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { HEADERS_FOLDER } from "../project/headers.js";
import type { Project } from "../project/project.js";
import { cacheKey, hashOf, pruneCache, readCached, writeCached } from "./cache.js";
import { SYSTEM_HEADERS } from "./clang/paths.js";
import { CompileError } from "./errors.js";
import type { KitLinking } from "./kit-link.js";
import type { Program } from "./program.js";

export { CompileError } from "./errors.js";
export type { Program } from "./program.js";

const HERE = fileURLToPath(new URL(".", import.meta.url));

/**
 * Compiles what has changed of a driver, and takes the rest from the cache. Throws a `CompileError`
 * with all that the user must mend.
 *
 * @param headers The text of the system headers by name. By default they are dmad's own.
 * @param kit What the linker must know if they are a WDK's.
 */
export async function compile(
  project: Project,
  headers: ReadonlyMap<string, string> = ownHeaders(),
  kit?: KitLinking,
): Promise<Program> {
  const { platform, sources, files } = project;
  if (sources.length === 0) throw new CompileError("There is no C file to compile.");
  const system = [...headers].map(([name, text]) => [`${SYSTEM_HEADERS}/${name}`, text] as const);
  const texts = new Map([...system, ...files]);
  const hashes = hashesOf(texts);
  const compiler = cacheKey([...hashesOf(readFolder(HERE))]);
  const key = cacheKey([compiler, platform, sources, [...hashes], kit]);
  const cached = await readCached<Program>("program", key);
  if (cached) return cached;

  // Only now, so that a hit loads none of the compiler's own modules either.
  const { build } = await import("./build.js");
  try {
    const program = await build(project, texts, hashes, compiler, kit);
    await writeCached("program", key, program);
    return program;
  } finally {
    await pruneCache();
  }
}

export function ownHeaders(): Map<string, string> {
  return readFolder(HEADERS_FOLDER);
}

/** In the order of their paths. */
function hashesOf(texts: ReadonlyMap<string, string>): Map<string, string> {
  return new Map([...texts.keys()].sort().map((path) => [path, hashOf(texts.get(path) as string)]));
}

function readFolder(folder: string, root: string = folder): Map<string, string> {
  return new Map(
    readdirSync(folder, { withFileTypes: true }).flatMap((entry): [string, string][] => {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) return [...readFolder(path, root)];
      return [[relative(root, path).replaceAll("\\", "/"), readFileSync(path, "utf8")]];
    }),
  );
}
