// The syntax of an INF: sections of lines, each with an optional key and then fields.
import { readText } from "../decode.js";
import { type Disk, refuse } from "../disk.js";

export interface InfLine {
  /** Its file and line. */
  readonly place: string;
  /** What stands before `=`, or "". */
  readonly key: string;
  /** Without their quotes, and with each `%name%` replaced. */
  readonly fields: readonly string[];
}

/** The lines of each section, by its name in lower case. */
export type Sections = ReadonlyMap<string, readonly InfLine[]>;

/** Windows ends a quotation at the end of its line, if nothing has before. */
const TOKEN = /"(?:[^"]|"")*"?|%[^%"\s]*%|[=,;]|[^"%=,;]+|%/g;

/** Without its comment. */
function tokensOf(line: string): string[] {
  const tokens: string[] = line.match(TOKEN) ?? [];
  return tokens.includes(";") ? tokens.slice(0, tokens.indexOf(";")) : tokens;
}

function fieldOf(tokens: readonly string[]): string {
  const unquoted = (_: string, text: string): string => text.replaceAll('""', '"');
  return tokens
    .join("")
    .trim()
    .replace(/"((?:[^"]|"")*)"?/g, unquoted);
}

function lineOf(place: string, tokens: readonly string[], isString: boolean): InfLine {
  const end = tokens.findIndex((token) => token === "=" || token === ",");
  const keyed = tokens[end] === "=";
  const groups: string[][] = [[]];
  for (const token of tokens.slice(keyed ? end + 1 : 0)) {
    if (token === "," && !isString) groups.push([]);
    else groups.at(-1)?.push(token);
  }
  return { place, key: keyed ? fieldOf(tokens.slice(0, end)) : "", fields: groups.map(fieldOf) };
}

function parseSections(file: string, text: string): Map<string, InfLine[]> {
  const sections = new Map<string, InfLine[]>();
  const lines = text.split("\n");
  let name: string | undefined;
  for (let i = 0; i < lines.length; i++) {
    const place = `${file}:${i + 1}`;
    let line = tokensOf(lines[i] ?? "")
      .join("")
      .trim();
    if (/^(<{7}|>{7})/.test(line)) throw refuse(`${place}: this is the mark of a merge conflict.`);
    if (line.startsWith("[")) {
      name = /^\[(.*?)\]/.exec(line)?.[1]?.trim().toLowerCase();
      if (name === undefined) throw refuse(`${place}: the name of this section lacks its "]".`);
      // Sections of one name are merged.
      sections.set(name, sections.get(name) ?? []);
      continue;
    }
    const isOpen = (): boolean => line.split('"').length % 2 === 0;
    while (line.endsWith("\\") && !isOpen() && i + 1 < lines.length)
      line =
        line.replace(/\\+$/, "") +
        tokensOf(lines[++i] ?? "")
          .join("")
          .trim();
    // Windows ignores what stands before the first section.
    if (!line || name === undefined) continue;
    if (isOpen() && /^HK\w+\s*,/i.test(line)) throw refuse(`${place}: a quotation is not closed.`);
    sections.get(name)?.push(lineOf(place, tokensOf(line), name.startsWith("strings")));
  }
  return sections;
}

/** `architecture` is what the build puts for `$ARCH$`, such as `amd64`. */
export function readSections(disk: Disk, file: string, architecture: string): Sections {
  const text = readText("INF", file, disk.encoding).replace(/\$ARCH\$/gi, architecture);
  const sections = parseSections(file, text);
  if (!sections.has("version")) throw refuse(`${file}:1: this INF has no [Version] section.`);
  const defined = ["strings.0409", "strings"].flatMap((name) => sections.get(name) ?? []);
  const strings = new Map(defined.map(({ key, fields }) => [key.toLowerCase(), fields[0] ?? ""]));
  // One that is not defined stays, as the number of a directory does.
  const substituted = (field: string): string =>
    field.replace(/%([^%]*)%/g, (token, name: string) =>
      name ? (strings.get(name.toLowerCase()) ?? token) : "%",
    );
  return new Map(
    [...sections].map(([name, lines]) => [
      name,
      lines.map((line) => ({ ...line, fields: line.fields.map(substituted) })),
    ]),
  );
}
