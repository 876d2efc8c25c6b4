// A module hook for a user's module that lies outside any project which has installed dmad.
import { realpathSync } from "node:fs";
import { createRequire, type ResolveHook } from "node:module";
import { readTextFile } from "../../client/text-file.js";

/** Whether a module may import dmad, itself or through another file, and Node would not find it. */
export function lacksDmad(path: string): boolean {
  try {
    createRequire(realpathSync(path)).resolve("dmad/package.json");
    return false;
  } catch {
    return /["'](dmad["'/]|\.{0,2}\/|file:)/.test(readTextFile("module", path));
  }
}

/** Falls back on the dmad that is running. */
export const resolve: ResolveHook = async (specifier, context, next) => {
  try {
    return await next(specifier, context);
  } catch (error) {
    if (!/^dmad(\/|$)/.test(specifier)) throw error;
    return next(specifier, { ...context, parentURL: import.meta.url });
  }
};
