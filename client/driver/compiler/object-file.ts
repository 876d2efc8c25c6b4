// What one source file is compiled to. It depends on no other file, and is plain data, so that it can
// be cached and passed between threads.
import type { Definition, IrAlias, IrVariable } from "./ir/model.js";
import type { CFunction, Location, Site } from "./program.js";
import type { Assembled } from "./wasm/assemble.js";

/** A `Handler` whose filter is still a symbol. */
export interface ObjectHandler {
  readonly id: number;
  readonly filter: string | undefined;
}

export interface ObjectSite extends Omit<Site, "handlers" | "inLoop"> {
  readonly handlers: readonly ObjectHandler[] | undefined;
  inLoop: boolean;
}

/** Its locations, and those of its sites, are indexes into its file's. */
export interface ObjectFunction extends Definition, Assembled {
  readonly info: CFunction;
  readonly sites: readonly ObjectSite[];
}

export interface ObjectFile {
  /** The user's path of the source. */
  readonly source: string;
  readonly functions: readonly ObjectFunction[];
  readonly variables: readonly IrVariable[];
  readonly aliases: readonly IrAlias[];
  readonly locations: readonly Location[];
  /** The symbols that it uses and does not define. */
  readonly needs: readonly string[];
}

export function definitionsOf(
  file: Pick<ObjectFile, "functions" | "variables" | "aliases">,
): (ObjectFunction | IrVariable | IrAlias)[] {
  return [...file.functions, ...file.variables, ...file.aliases];
}
