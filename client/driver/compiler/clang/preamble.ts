// Finds the includes that several sources begin with. Those are parsed once, as a precompiled header,
// and each source is then compiled without them.
//
// The choice depends only on the project, and never on what is cached: a precompiled header can
// change the order of a file's functions, and so the addresses in a trace.
import { posix } from "node:path";
import type { Source } from "../../project/project.js";
import type { Inputs } from "./inputs.js";
import { userFile } from "./paths.js";

/** Making a precompiled header costs about as much as parsing its text twice. */
const LEAST_SOURCES = 3;
/** What a precompiled header would forget. `#pragma pack` and `#pragma warning` it keeps. */
const FORGOTTEN =
  /\b(alloc_text|(code|data|const|bss|init)_seg|push_macro|pointers_to_members|vtordisp|pragma\s*\(?\s*section)\b/;
/** Blanks and comments, and then an `#include` that has its line to itself. */
const NEXT_INCLUDE =
  /(?:\s|\/\/[^\n\\]*(?=\n)|\/\*(?:[^*]|\*(?!\/))*\*\/)*(#[ \t]*include[ \t]*(?:"[^"\n]+"|<[^>\n]+>))[ \t]*(?:\/\/[^\n\\]*)?\n/y;

export interface Preamble {
  /** Beside its sources, so that a name in quotes means the same file. */
  readonly path: string;
  readonly text: string;
}

/** A source's use of a preamble. */
export interface Split {
  readonly preamble: Preamble;
  /** The source's line of each of the preamble's. */
  readonly lines: readonly number[];
  /** Where the rest of the source begins. */
  readonly offset: number;
}

interface Include {
  readonly directive: string;
  readonly line: number;
  readonly end: number;
}

/** Sources share a preamble only if they have one folder and the same settings. */
export function splitPreambles(sources: readonly Source[], inputs: Inputs): Map<Source, Split> {
  const groups = new Map<string, { source: Source; includes: Include[] }[]>();
  for (const source of sources) {
    const includes = leadingIncludes(inputs.texts.get(source.path) ?? "");
    const settings = { ...source, path: posix.dirname(source.path) };
    const key = JSON.stringify([settings, includes[0]?.directive]);
    if (includes.length > 0) groups.set(key, [...(groups.get(key) ?? []), { source, includes }]);
  }

  const splits = new Map<Source, Split>();
  for (const members of groups.values()) {
    const [first] = members;
    if (!first || members.length < LEAST_SOURCES) continue;
    const isKept = (paths: readonly string[]): boolean =>
      inputs
        .reachedFrom(paths)
        .every((path) => !userFile(path) || !FORGOTTEN.test(inputs.texts.get(path) as string));
    const unshared = first.includes.findIndex(
      ({ directive }, i) =>
        members.some(({ includes }) => includes[i]?.directive !== directive) ||
        !isKept([...first.source.forcedIncludes, ...inputs.includedBy(directive)]),
    );
    const shared = first.includes.slice(0, unshared < 0 ? undefined : unshared);
    if (shared.length === 0) continue;
    const preamble = {
      path: posix.join(posix.dirname(first.source.path), "<preamble>"),
      text: shared.map(({ directive }) => `${directive}\n`).join(""),
    };
    for (const { source, includes } of members) {
      const own = includes.slice(0, shared.length);
      const lines = own.map(({ line }) => line);
      splits.set(source, { preamble, lines, offset: (own.at(-1) as Include).end });
    }
  }
  return splits;
}

function leadingIncludes(text: string): Include[] {
  const includes: Include[] = [];
  NEXT_INCLUDE.lastIndex = 0;
  let line = 0;
  for (let match = NEXT_INCLUDE.exec(text); match; match = NEXT_INCLUDE.exec(text)) {
    line += match[0].split("\n").length - 1;
    includes.push({ directive: match[1] as string, line, end: NEXT_INCLUDE.lastIndex });
  }
  return includes;
}

/** The source after its preamble, with its own name and line numbers. */
export function restOf(path: string, text: string, { lines, offset }: Split): string {
  return `#line ${(lines.at(-1) as number) + 1} ${JSON.stringify(path)}\n${text.slice(offset)}`;
}

/** Messages as they would be had the source included the headers itself. */
export function inSource(messages: string, path: string, { preamble, lines }: Split): string {
  const [before = "", ...parts] = messages.split(`${preamble.path}:`);
  const moved = parts.map((part) => part.replace(/^\d+/, (line) => `${lines[Number(line) - 1]}`));
  return [before, ...moved].join(`${path}:`);
}
