// This folder compiles a `Project` to a `Program`, which the runtime runs.
//
//   clang.ts      C to LLVM IR for x64 Windows, unoptimised: Windows' layout and calling convention
//   repairs.ts    edits of the text, for what MSVC accepts and clang does not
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
// - The program is a function of the project, the headers and this folder, which are the cache's key.
import { readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { HEADERS_FOLDER } from "../project/headers.js";
import type { Project } from "../project/project.js";
import { cacheKey, readCached, writeCached } from "./cache.js";
import { runClang, userFile } from "./clang.js";
import { CompileError, inFile } from "./errors.js";
import { readModule } from "./ir/module.js";
import { link } from "./link.js";
import type { Program } from "./program.js";
import { restoreNames } from "./repairs.js";
import { translate } from "./translate/index.js";

export { CompileError } from "./errors.js";
export type { Program } from "./program.js";

const HERE = fileURLToPath(new URL(".", import.meta.url));

/**
 * Compiles a driver, or takes it from the cache without loading the compiler. Throws a
 * `CompileError` for whatever the user must mend.
 *
 * @param headers The text of the system headers by name. By default they are dmad's own.
 */
export async function compile(
  project: Project,
  headers: ReadonlyMap<string, string> = readFolder(HEADERS_FOLDER),
): Promise<Program> {
  const { platform, sources, files } = project;
  if (sources.length === 0) throw new CompileError("There is no C file to compile.");
  const cpp = sources.find(({ language }) => language === "c++");
  if (cpp) throw new CompileError(`${cpp.path} is C++, and dmad compiles only C.`);

  const texts = [files, headers, readFolder(HERE)].map((map) =>
    [...map].sort(([a], [b]) => (a < b ? -1 : 1)),
  );
  const key = cacheKey([platform, sources, texts]);
  const cached = await readCached(key);
  if (cached) return cached;
  const compiled = await runClang(project, headers);
  const objects = compiled.files.map(({ source, ir }) =>
    inFile(source, () => translate(source, restoreNames(readModule(ir)), userFile)),
  );
  const program = link(objects, compiled.warnings);
  await writeCached(key, program);
  return program;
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
