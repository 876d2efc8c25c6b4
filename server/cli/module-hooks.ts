// Module hooks that let Node 20 import TypeScript. Types are removed and not checked. A source map
// goes with each module, so that stacks and schedules have the lines that the user wrote.
// JavaScript goes the same way if Node would not read it as Windows tools have saved it.
import type { LoadHook, ResolveHook } from "node:module";
import { resolve as resolvePath } from "node:path";
import { fileURLToPath } from "node:url";
import { getBOMEncoding } from "@exodus/bytes/encoding.js";
import { readTextFile, readUserFile } from "../../client/text-file.js";
import { isUserFile } from "../../client/user-frames.js";

export const TYPESCRIPT = /\.[cm]?ts$/i;

/** Node reads JavaScript only in UTF-8, and knows its extensions only in lower case. */
export function needsHooks(path: string): boolean {
  if (TYPESCRIPT.test(path)) return true;
  if (!/\.m?js$/i.test(path) || !isUserFile(resolvePath(path))) return false;
  return (
    !/\.m?js$/.test(path) || (getBOMEncoding(readUserFile("module", path)) ?? "utf-8") !== "utf-8"
  );
}

function isTypeScript(url: string | undefined): url is string {
  return url?.startsWith("file:") === true && TYPESCRIPT.test(new URL(url).pathname);
}

/** In TypeScript, "./rig.js" and "./rig" both mean rig.ts. */
export const resolve: ResolveHook = async (specifier, context, next) => {
  try {
    return await next(specifier, context);
  } catch (error) {
    if (!isTypeScript(context.parentURL) || !/^(\.|\/|file:)/.test(specifier)) throw error;
    const renamed = specifier.replace(/\.([cm]?)js$/, ".$1ts");
    for (const other of [renamed, `${specifier}.ts`, `${specifier}/index.ts`]) {
      try {
        return await next(other, context);
      } catch {
        // The first error names what the user wrote.
      }
    }
    throw error;
  }
};

export const load: LoadHook = async (url, context, next) => {
  if (!url.startsWith("file:") || !needsHooks(fileURLToPath(url))) return next(url, context);
  const { transform } = await import("esbuild");
  const { code } = await transform(readTextFile("module", fileURLToPath(url)), {
    loader: isTypeScript(url) ? "ts" : "js",
    format: "esm",
    target: `node${process.versions.node}`,
    sourcefile: url,
    sourcemap: "inline",
    sourcesContent: false,
  });
  return { format: "module", source: code, shortCircuit: true };
};
