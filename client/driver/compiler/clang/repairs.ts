// Two things that MSVC accepts in C are errors in clang, and no flag changes that. So the text is
// edited where clang's errors point, and compiled again. No edit moves a line.
// - A cast as the target of an assignment: `(PUCHAR)p += 4` becomes `*(PUCHAR *)&p += 4`.
// - A function declared again with other parameters, as when a DPC's definition gives its context a
//   type. The later declaration gets a suffix, and its name becomes an alias of that.
import { posix } from "node:path";
import type { IrModule } from "../ir/model.js";

const SUFFIX = "__dmad_redeclared";
/** Nothing refers to the suffixed name, and clang leaves out a static function that is unused. */
const USED = "__attribute__((used)) ";
/** `#pragma alloc_text` goes by name, so it misses a suffixed function. This carries it into the IR. */
const NOTE = "__dmad_alloc_text";
const ALLOC_TEXT = /^[ \t]*#[ \t]*pragma[ \t]+alloc_text[ \t]*\(([^)\n]*)\)/gm;

const CAST = /^(\/.*?):(\d+):(\d+): error: assignment to cast is illegal/gm;
/** A conflict with a definition or with an implicit declaration is an error in MSVC too. */
const CONFLICT =
  /^(\/.*?):(\d+):(\d+): error: conflicting types for '(\w+)'\n(?:(?!.*: (?:error|note): ).*\n)*.*: note: previous declaration is here/gm;

/** Edits `files` for the errors in `messages`. False if it can mend none. */
export function repair(files: Map<string, string>, messages: string): boolean {
  // From right to left, so that the columns of the others stay true.
  const errors = [...messages.matchAll(CAST), ...messages.matchAll(CONFLICT)].sort(
    (a, b) => Number(b[3]) - Number(a[3]),
  );
  let renamed = false;
  const done = new Set<string>();
  for (const [, file = "", line, column, name] of errors) {
    const path = posix.normalize(file);
    const place = `${path}:${line}:${column}`;
    const lines = files.get(path)?.split("\n");
    if (!lines || done.has(place)) continue;
    // clang counts columns in bytes.
    const bytes = Buffer.from(lines[Number(line) - 1] ?? "");
    const rest = bytes.subarray(Number(column) - 1).toString();
    const edited = name
      ? rest.replace(new RegExp(`^${name}(?=\\s*(\\(|$))`), `${USED}${name}${SUFFIX}`)
      : rest.replace(/^\(([\w\s*]+)\)/, "*($1 *)&");
    // The error lies in a macro's expansion.
    if (edited === rest) continue;
    done.add(place);
    lines[Number(line) - 1] = bytes.subarray(0, Number(column) - 1).toString() + edited;
    files.set(path, lines.join("\n"));
    renamed ||= name !== undefined;
  }
  if (renamed)
    for (const [path, text] of files) files.set(path, text.replace(ALLOC_TEXT, withNote));
  return done.size > 0;
}

function withNote(_: string, list: string): string {
  const words = list.match(/[^\s",]+/g)?.join(" ");
  return `__pragma(alloc_text(${list})) __pragma(comment(linker, "${NOTE} ${words} "))`;
}

/** A repaired file in which each function has its own name and section again. */
export function restoreNames(module: IrModule): IrModule {
  const renamed = module.functions.filter(({ symbol }) => symbol.endsWith(SUFFIX));
  if (renamed.length === 0) return module;
  const notes = module.linkerOptions.map((option) => option.split(" "));
  const sectionOf = (name: string): string | undefined =>
    notes.find((words) => words[0] === NOTE && words.includes(name, 2))?.[1];
  return {
    ...module,
    functions: module.functions.map((definition) => {
      const name = withoutSuffix(definition.name);
      const section = renamed.includes(definition) ? sectionOf(name) : undefined;
      return { ...definition, name, section: section ?? definition.section };
    }),
    variables: module.variables.map((variable) => {
      // A string that holds __FUNCTION__ keeps its length, and ends sooner.
      const text = Buffer.from(variable.bytes ?? []).toString("latin1");
      if (!text.includes(SUFFIX)) return variable;
      return { ...variable, bytes: Buffer.from(withoutSuffix(text), "latin1") };
    }),
    aliases: [
      ...module.aliases,
      ...renamed.map(({ symbol, linkage }) => ({
        symbol: withoutSuffix(symbol),
        linkage,
        target: { symbol },
      })),
    ],
  };
}

function withoutSuffix(text: string): string {
  return text.replaceAll(SUFFIX, "");
}

/** clang's messages about a repaired file, without what was added to its names. */
export function restoreMessages(messages: string): string {
  return withoutSuffix(messages.replaceAll(USED, ""));
}
