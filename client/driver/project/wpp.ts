// Stands in for the WPP preprocessor. Each trace function becomes a macro that ends in `DmadTrace`.
// What does not depend on the driver is in include/dmad/wpp.h.
import { refuse } from "./disk.js";
import { splitArguments } from "./msbuild/expressions.js";

interface TraceFunction {
  readonly name: string;
  /** The `{LEVEL=...}` part: parameters that the caller does not pass. */
  readonly fixed: Map<string, string>;
  /** One may be a list in brackets, as in `KdPrint((MSG, ...))`. */
  readonly parameters: string[];
}

/** A format and its arguments, from USEPREFIX or USESUFFIX. */
type Affixes = Map<string, string[]>;

const BUILT_IN = ["DoTraceMessage(LEVEL, MSG, ...)", "DoDebugTrace(LEVEL, MSG, ...)"];

function parseFunction(declaration: string, where: string): TraceFunction {
  const [, name, fixed = "", list = ""] =
    /^\s*(\w+)\s*(?:\{(.*?)\})?\s*\((.*)\)\s*$/s.exec(declaration) ?? [];
  if (!name) throw refuse(`${where}: cannot read the trace function ${declaration.trim()}.`);
  const pairs = splitArguments(fixed).map((pair): [string, string] => {
    const [key = "", ...value] = pair.split("=");
    return [key.trim(), value.join("=").trim()];
  });
  return { name, fixed: new Map(pairs), parameters: splitArguments(list) };
}

/** The statements between `begin_wpp config` and `end_wpp`, without the marks of their comment. */
function* statements(text: string): Iterable<[keyword: string, rest: string]> {
  for (const [, block = ""] of text.matchAll(/\bbegin_wpp\s+config\b(.*?)\bend_wpp\b/gs)) {
    const bare = block.replace(/^[ \t]*(\/\/+|\*+)/gm, "");
    const statement =
      /(?<=^|;)[ \t]*(FUNC|USEPREFIX|USESUFFIX)\b((?:"(?:\\.|[^"\\])*"|[^;"])*?\))[ \t]*(?=;|$)/gm;
    for (const [, keyword = "", rest = ""] of bare.matchAll(statement)) yield [keyword, rest];
  }
}

function defineMacro(
  { name, fixed, parameters }: TraceFunction,
  prefix: string[] = [],
  suffix: string[] = [],
): string[] {
  const isList = (parameter: string): boolean => parameter.startsWith("(");
  const flat = parameters.flatMap((p) => (isList(p) ? splitArguments(p.slice(1, -1)) : [p]));
  const fill = (text: string): string =>
    text.replace(/"(?:\\.|[^"\\])*"|\w+/g, (word) => fixed.get(word) ?? word);

  // The driver's hooks are named after the parameters, as in WPP_LEVEL_FLAGS_ENABLED.
  const keys = [...fixed.keys(), ...flat].filter((key) => !["MSG", "...", "NULL"].includes(key));
  const hook = (kind: string): string => ["WPP", ...keys, kind].join("_");
  const callHook = (kind: string): string => `${hook(kind)}(${keys.map(fill).join(", ")})`;

  const message = flat.includes("MSG") || fixed.has("MSG") ? fill("MSG") : '""';
  const format = [prefix[0]?.replace("%!STDPREFIX!", ""), message, suffix[0]].filter(Boolean);
  const before = [format.join(" "), ...prefix.slice(1).map(fill)];
  const variadic = flat.includes("...") ? ["##__VA_ARGS__"] : [];
  const trace = `DmadTrace(${[...before, ...variadic, ...suffix.slice(1).map(fill)].join(", ")})`;
  const body = `${callHook("PRE")} (${callHook("ENABLED")} ? ${trace} : (void)0) ${callHook("POST")}`;

  const named = flat.map((parameter, i) => (parameter === "NULL" ? `unused${i}` : parameter));
  const outer = parameters.map((parameter, i) => (parameter === "..." ? "..." : `a${i}`));
  const passed = parameters.map((parameter, i) => {
    if (parameter === "...") return "##__VA_ARGS__";
    return isList(parameter) ? `DMAD_WPP_UNWRAP a${i}` : `a${i}`;
  });
  return [
    ...Object.entries({ PRE: "", ENABLED: " 1", POST: "" }).map(
      ([kind, value]) => `#ifndef ${hook(kind)}\n#define ${hook(kind)}(...)${value}\n#endif`,
    ),
    `#undef ${name}`,
    ...(parameters.some(isList)
      ? [
          `#define DMAD_WPP_${name}(${named.join(", ")}) ${body}`,
          `#define ${name}(${outer.join(", ")}) DMAD_WPP_APPLY(DMAD_WPP_${name}, (${passed.join(", ")}))`,
        ]
      : [`#define ${name}(${named.join(", ")}) ${body}`]),
  ];
}

/** The text of every `.tmh` of a project. `texts` are the files that may configure WPP, by path. */
export function generateTraceHeader(
  declarations: readonly string[],
  texts: ReadonlyMap<string, string>,
): string {
  const functions = [...BUILT_IN, ...declarations].map((text) =>
    parseFunction(text, "WppTraceFunction"),
  );
  const prefixes: Affixes = new Map();
  const suffixes: Affixes = new Map();
  for (const [path, text] of texts) {
    for (const [keyword, rest] of statements(text)) {
      if (keyword === "FUNC") {
        functions.push(parseFunction(rest, path));
        continue;
      }
      const [name = "", ...affix] = splitArguments(rest.trim().slice(1, -1).replaceAll("\n", " "));
      (keyword === "USEPREFIX" ? prefixes : suffixes).set(name, affix);
    }
  }
  const latest = new Map(functions.map((declared) => [declared.name, declared]));
  const macros = [...latest].flatMap(([name, declared]) =>
    defineMacro(
      declared,
      prefixes.get(name) ?? prefixes.get("*"),
      suffixes.get(name) ?? suffixes.get("*"),
    ),
  );
  return ["// Generated by dmad in place of WPP.", "#include <dmad/wpp.h>", ...macros, ""].join(
    "\n",
  );
}

/** The trace functions that WPP's own command line declares, as `-func:Name(...)`. */
export function traceFunctionsIn(commands: string): string[] {
  return commands.match(/(?<=^[^#\n]*-func:)\w+(\{.*?\})?\(.*?\)+/gm) ?? [];
}
