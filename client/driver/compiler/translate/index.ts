// Translates the IR of one source file to an object file.
//
//   function.ts    a function's entry, exit, branches and exceptions, with emitter.ts
//   frame.ts       which of its variables are in memory
//   operations.ts  arithmetic and accesses
//   calls.ts       calls and intrinsics, with arm64.ts, bit-test.ts and thunks.ts
import type { Platform } from "../../project/project.js";
import { Unsupported } from "../errors.js";
import { type Constant, evaluate, type IrModule, Linkage } from "../ir/model.js";
import { definitionsOf, type ObjectFile } from "../object-file.js";
import { IN_HEADER, type Location } from "../program.js";
import type { FileContext } from "./emitter.js";
import { layOutFrame } from "./frame.js";
import { translateFunction } from "./function.js";
import { withoutForwarding } from "./thunks.js";

/** `userFile` gives the user's path of a file that clang saw, or undefined for a system header. */
export function translate(
  source: string,
  platform: Platform,
  { functions, variables, aliases }: IrModule,
  userFile: (path: string) => string | undefined,
): ObjectFile {
  const frames = new Map(functions.map((each) => [each.symbol, layOutFrame(each)]));
  const locations: Location[] = [];
  const indexes = new Map<string, number>();
  const context: FileContext = {
    platform,
    frameOf: (symbol) => frames.get(symbol),
    locate(name, { file: path, line }) {
      const key = `${line} ${name} ${path}`;
      let index = indexes.get(key);
      if (index === undefined) {
        const file = userFile(path);
        index = file === undefined ? IN_HEADER : locations.push({ function: name, file, line }) - 1;
        indexes.set(key, index);
      }
      return index;
    },
  };
  const translated = functions.map((definition) => {
    try {
      return translateFunction(context, withoutForwarding(definition));
    } catch (error) {
      if (!(error instanceof Unsupported)) throw error;
      throw new Unsupported(`${error.message} as ${definition.name} has`);
    }
  });
  const defined = { functions: translated, variables, aliases };
  return { source, ...defined, locations, needs: needsOf(defined) };
}

function needsOf(file: Pick<ObjectFile, "functions" | "variables" | "aliases">): string[] {
  const needs = new Set<string>();
  const add = (constant: Constant): void => {
    evaluate(constant, (symbol) => needs.add(symbol).size);
  };
  for (const { code } of file.functions)
    for (const { link } of code.links) if (link.kind === "constant") add(link.value);
  for (const { addresses } of file.variables) for (const { value } of addresses) add(value);
  for (const { symbol, linkage } of definitionsOf(file))
    if (linkage !== Linkage.DECLARED) needs.delete(symbol);
  return [...needs];
}
