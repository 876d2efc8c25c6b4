import { existsSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { messageOf } from "../../client/protocol/error.js";
import type { Scenario } from "../../client/scenario.js";
import { malformed } from "../base/arguments.js";

export async function loadScenario(path: string, name: string): Promise<Scenario> {
  if (!existsSync(path)) throw malformed(`There is no scenario module ${path}.`);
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
        `Cannot load the scenario module ${path}: ${messageOf(error).replace(/\.?$/, ".")}${hint}`,
      );
    },
  );
  const scenario = module[name];
  if (typeof scenario === "function") return scenario as Scenario;
  const functions = Object.keys(module).filter((key) => typeof module[key] === "function");
  const advice =
    functions.length > 0
      ? ` Choose one with --export: ${functions.join(", ")}.`
      : " Use export default.";
  throw malformed(`${path} exports no scenario function "${name}".${advice}`);
}
