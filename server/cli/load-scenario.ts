// Imports a user's module, in JavaScript or TypeScript. If that fails, the error has the file and line.
import { existsSync } from "node:fs";
import nodeModule from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { BuildFailure, Message } from "esbuild";
import { messageOf } from "../../client/protocol/error.js";
import type { Scenario } from "../../client/scenario.js";
import { filePathOf, isUserFile, placeOf, userFrames } from "../../client/user-frames.js";
import { malformed } from "../base/arguments.js";
import { isCompileError, rethrowCompileError } from "./compile-error.js";
import { needsHooks, TYPESCRIPT } from "./module-hooks.js";
import { lacksDmad } from "./package-hook.js";
import { withFullStop } from "./terminal.js";

/** `note` prints on standard error. */
export function loadScenario(
  path: string,
  name: string,
  note: (text: string) => void = console.error,
): Promise<Scenario> {
  return loadFunction<Scenario>("scenario", path, name).catch((error: unknown) =>
    rethrowCompileError(error, note),
  );
}

/** A function that a user's module exports. `what` is its role, for messages. */
export async function loadFunction<T>(what: string, path: string, name: string): Promise<T> {
  if (!existsSync(path)) throw malformed(`There is no ${what} module ${path}.`);
  // So that schedules show the lines of the TypeScript that a module was compiled from.
  process.setSourceMapsEnabled(true);
  // The hooks need a thread, which takes time to start, so plain JavaScript goes without.
  if (needsHooks(path)) {
    if (!nodeModule.register) throw malformed(`Loading ${path} needs Node 20.6.`);
    nodeModule.register("./module-hooks.js", import.meta.url);
  }
  if (lacksDmad(path)) nodeModule.register?.("./package-hook.js", import.meta.url);
  const module: Record<string, unknown> = await import(pathToFileURL(path).href).catch(
    async (error: unknown) => {
      if (what === "scenario" && isCompileError(error)) throw error;
      if (error instanceof Error && error.name === "ExploreError")
        throw malformed(
          `${path} calls explore by itself. Run it with node, or export its scenario.`,
        );
      const why = withFullStop(await whyNotLoaded(path, error));
      throw malformed(`Cannot load the ${what} module ${path}: ${why}`);
    },
  );
  if (typeof module[name] === "function") return module[name] as T;
  const functions = Object.keys(module).filter((key) => typeof module[key] === "function");
  const advice =
    functions.length > 0 && what === "scenario"
      ? ` Choose one with --export: ${functions.join(", ")}.`
      : " Use export default.";
  throw malformed(`${path} exports no ${what} function "${name}".${advice}`);
}

async function whyNotLoaded(path: string, error: unknown): Promise<string> {
  const {
    code,
    stack = "",
    errors,
  } = Object(error) as NodeJS.ErrnoException & Partial<BuildFailure>;
  const message = messageOf(error).split("\n")[0] as string;
  if (code === "ERR_UNKNOWN_FILE_EXTENSION" && TYPESCRIPT.test(message))
    return `${message}. A module that imports TypeScript must be TypeScript too`;
  // Node puts the place of a missing export, or of bad CommonJS, on a line above the stack.
  const [, file, line] = /^(.+):(\d+)\n/.exec(stack) ?? [];
  const above = file && isUserFile(filePathOf(file)) && !TYPESCRIPT.test(file);
  const frame = above ? { file: filePathOf(file), line: Number(line) } : userFrames(error)[0];
  if (frame) return `${placeOf(frame)}: ${message}`;
  const { location, text } = errors?.[0] ?? (await firstParseError(path)) ?? {};
  if (!location) return message;
  const place = placeOf({ file: resolve(filePathOf(location.file)), line: location.line });
  if (/^Unexpected "\\x(ff|fe)"/.test(text ?? ""))
    return `${place}: it is UTF-16. Save it as UTF-8`;
  return `${place}:${location.column + 1}: ${text}`;
}

/** Node does not say where a module's syntax is wrong, or which line imports a file that is missing. */
async function firstParseError(path: string): Promise<Message | undefined> {
  try {
    const { build } = await import("esbuild");
    await build({
      entryPoints: [resolve(path)],
      bundle: true,
      packages: "external",
      platform: "node",
      format: "esm",
      write: false,
      logLevel: "silent",
    });
    return undefined;
  } catch (failure) {
    return (failure as Partial<BuildFailure>).errors?.[0];
  }
}

/** The files of the user's modules that this process has loaded, and those that they were compiled from. */
export async function loadedModules(): Promise<string[]> {
  // JSON modules are only in this cache.
  const files = Object.keys(nodeModule.createRequire(import.meta.url).cache);
  if (process.features.inspector) {
    const session = new (await import("node:inspector")).Session();
    session.connect();
    // A debugger that starts is told at once of every script so far.
    session.on("Debugger.scriptParsed", ({ params }) => files.push(filePathOf(params.url)));
    session.post("Debugger.enable");
    session.disconnect();
  }
  const modules = files.filter(isUserFile);
  const originals = modules.flatMap(
    (file) => nodeModule.findSourceMap(file)?.payload.sources.map(filePathOf) ?? [],
  );
  return [...new Set([...modules, ...originals])];
}
