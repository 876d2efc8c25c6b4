import { existsSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { messageOf } from "../../client/protocol/error.js";
import type { Scenario } from "../../client/scenario.js";
import { malformed } from "../base/arguments.js";

export function loadScenario(path: string, name: string): Promise<Scenario> {
  return loadFunction("scenario", path, name);
}

/** A function that a user's module exports. `what` is its role, for messages. */
export async function loadFunction<T>(what: string, path: string, name: string): Promise<T> {
  if (!existsSync(path)) throw malformed(`There is no ${what} module ${path}.`);
  // So that schedules show the lines of the TypeScript that a module was compiled from.
  process.setSourceMapsEnabled(true);
  const module: Record<string, unknown> = await import(pathToFileURL(path).href).catch(
    (error: unknown) => {
      if (error instanceof Error && error.name === "ExploreError")
        throw malformed(
          `${path} calls explore by itself. Run it with node, or export its scenario.`,
        );
      const hint = /\.[cm]?ts$/.test(path)
        ? " Compile it first, or use a Node that runs TypeScript."
        : "";
      throw malformed(
        `Cannot load the ${what} module ${path}: ${messageOf(error).replace(/\.?$/, ".")}${hint}`,
      );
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
