// Prepares object files that were compiled against a WDK for linking. See ../kit/index.ts.
import { type Constant, type Definition, evaluate, Linkage } from "./ir/model.js";
import { definitionsOf, type ObjectFile, type ObjectFunction } from "./object-file.js";
import { IN_HEADER } from "./program.js";

export interface KitLinking {
  /** The functions that the kernel has. */
  readonly supplied: readonly string[];
  /** The source whose static functions serve the other files, where nothing else defines a name. */
  readonly library: string;
}

/** Every function of KMDF is an inline call through this table, whose name has the version. */
const KMDF_TABLE = /^WdfFunctions(_\d+)?$/;

export function linkingWithKit(files: readonly ObjectFile[], kit: KitLinking): ObjectFile[] {
  const supplied = new Set(kit.supplied);
  const drivers = files
    .filter(({ source }) => source !== kit.library)
    .map((file) => withoutInlines(file, supplied));
  const undefinedSymbols = new Set(
    drivers.flatMap((file) => [...referencesIn(file).values()].flat()),
  );
  for (const { symbol, linkage } of drivers.flatMap(definitionsOf))
    if (linkage !== Linkage.DECLARED && linkage !== Linkage.STATIC) undefinedSymbols.delete(symbol);
  const libraries = files.filter(({ source }) => source === kit.library);
  return [...drivers, ...libraries.map((file) => exporting(file, undefinedSymbols))];
}

/**
 * Drops the kit's body of each function that the kernel has, and of each of KMDF's, so that a call of
 * it becomes an import. What only those bodies used goes too, or it would be listed as missing.
 */
function withoutInlines(file: ObjectFile, supplied: ReadonlySet<string>): ObjectFile {
  const references = referencesIn(file);
  const isReplaced = ({ symbol, info }: ObjectFunction): boolean =>
    info.location === IN_HEADER &&
    (supplied.has(symbol) || (references.get(symbol) ?? []).some((name) => KMDF_TABLE.test(name)));
  const replaced = file.functions.filter(isReplaced).map(({ symbol }) => symbol);
  const suspect = reachedFrom(replaced, references);
  for (const symbol of replaced) references.delete(symbol);
  const others = [...references.keys()].filter((symbol) => !suspect.has(symbol));
  const used = reachedFrom(others, references);
  for (const symbol of replaced) used.delete(symbol);
  return only(file, used);
}

/** The part of the library that `wanted` needs, with those names visible to the other files. */
function exporting(library: ObjectFile, wanted: ReadonlySet<string>): ObjectFile {
  const file = only(library, reachedFrom(wanted, referencesIn(library)));
  const functions = file.functions.map((each) =>
    wanted.has(each.symbol) ? { ...each, linkage: Linkage.WEAK } : each,
  );
  return { ...file, functions };
}

function only(file: ObjectFile, symbols: ReadonlySet<string>): ObjectFile {
  const kept = <T extends Definition>(list: readonly T[]): T[] =>
    list.filter(({ symbol }) => symbols.has(symbol));
  const { functions, variables, aliases } = file;
  return {
    ...file,
    functions: kept(functions),
    variables: kept(variables),
    aliases: kept(aliases),
  };
}

function reachedFrom(roots: Iterable<string>, references: Map<string, string[]>): Set<string> {
  const reached = new Set(roots);
  // A loop over a set also visits what is added to it meanwhile.
  for (const symbol of reached) for (const next of references.get(symbol) ?? []) reached.add(next);
  return reached;
}

/** For each symbol that a file defines or declares, the symbols that its definition refers to. */
function referencesIn({ functions, variables, aliases }: ObjectFile): Map<string, string[]> {
  const symbolsIn = (constants: readonly Constant[]): string[] => {
    const symbols: string[] = [];
    for (const constant of constants) evaluate(constant, (symbol) => symbols.push(symbol));
    return symbols;
  };
  return new Map([
    ...functions.map(({ symbol, code, sites }): [string, string[]] => [
      symbol,
      [
        ...symbolsIn(
          code.links.flatMap(({ link }) => (link.kind === "constant" ? link.value : [])),
        ),
        ...sites.flatMap(({ handlers = [] }) => handlers.flatMap(({ filter }) => filter ?? [])),
      ],
    ]),
    ...variables.map(({ symbol, addresses }): [string, string[]] => [
      symbol,
      symbolsIn(addresses.map(({ value }) => value)),
    ]),
    ...aliases.map(({ symbol, target }): [string, string[]] => [symbol, symbolsIn([target])]),
  ]);
}
