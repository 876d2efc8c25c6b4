// Lets one run name every header and every declaration that a driver lacks. clang stops at the first
// header that it cannot find, and after a few errors, which would cost the user a run for each.
import { posix } from "node:path";
import { CompileError } from "../errors.js";
import { SYSTEM_HEADERS } from "./paths.js";

/** Enough for every name of a large driver, and still an end for a file that is not C at all. */
export const ERROR_LIMIT = 5000;
/** Of those, so many are shown in full. */
const MAX_SHOWN = 20;

const NO_HEADER = /^(.*?):\d+:\d+: fatal error: '(.*)' file not found/m;
const NO_NAME =
  /^.*?: (?:error|warning): (?:use of undeclared identifier|unknown type name|call to undeclared function) '(\w+)'/m;
const PLACE = /^.*?:\d+:\d+: (?:fatal error|error|warning): .*/m;
/** A message begins with the includes that lead to it, and ends with its notes. */
const MESSAGE =
  /^(?:In file included from .*\n)*\S.*?: (?:fatal error|error|warning): .*\n?(?:(?:In file included from .*\n)*(?:\s.*|\S.*?: note: .*)(?:\n|$))*/gm;

/** If clang stopped for want of a header, puts an empty one in `files`, and gives that message. */
export function standInForHeader(files: Map<string, string>, messages: string): string | undefined {
  const message = messages.match(MESSAGE)?.find((each) => NO_HEADER.test(each));
  const [, includer = "", spelled] = NO_HEADER.exec(message ?? "") ?? [];
  if (spelled === undefined) return undefined;
  const name = spelled.replaceAll("\\", "/");
  const path = posix.resolve(
    name.startsWith("..") ? posix.dirname(includer) : SYSTEM_HEADERS,
    name,
  );
  if (files.has(path)) return undefined;
  files.set(path, "");
  return message;
}

/** The failure of a compile, from the messages of all its sources. `sources` are the user's texts. */
export function failureOf(output: string, sources: readonly string[]): CompileError {
  // An error in a header is repeated for each source that includes it.
  const byPlace = new Map<string, string>();
  for (const message of output.match(MESSAGE) ?? []) {
    const place = PLACE.exec(message)?.[0] ?? message;
    if (!byPlace.has(place)) byPlace.set(place, message);
  }
  const messages = [...byPlace.values()];
  const namedBy = (pattern: RegExp): string[] =>
    [...new Set(messages.flatMap((each) => pattern.exec(each)?.at(-1) ?? []))].sort();
  const headers = namedBy(NO_HEADER);
  const names = withoutVariables(namedBy(NO_NAME), sources);

  const errors = messages.filter((each) => !/^.*?: warning: /.test(PLACE.exec(each)?.[0] ?? ""));
  // Where a header is absent, the other errors mostly follow from that.
  const causes = headers.length > 0 ? errors.filter((each) => NO_HEADER.test(each)) : errors;
  const shown = causes.slice(0, MAX_SHOWN);
  const lines = shown.map((each) => each.trimEnd());
  if (shown.length < errors.length)
    lines.push(`Errors not shown: ${errors.length - shown.length}.`);
  if (headers.length > 0) lines.push(`Headers that were not found: ${headers.join(", ")}.`);
  if (names.length > 0) lines.push(`Names that nothing declares: ${names.join(", ")}.`);
  return new CompileError(lines.join("\n") || output, { headers, names });
}

/** A variable of an unknown type is unknown too, but it is only the type that is missing. */
function withoutVariables(names: readonly string[], sources: readonly string[]): string[] {
  const unknown = new Set(names);
  const variables = new Set<string>();
  for (const text of sources) {
    for (const [, type = "", list = ""] of text.matchAll(
      /\b(\w+)(?=([ \t]+[\w \t*,]{1,200})[;=[)])/g,
    )) {
      if (!unknown.has(type)) continue;
      for (const [, name = ""] of `,${list}`.matchAll(/,[\s*]*(\w+)\s*(?=,|$)/g))
        variables.add(name);
    }
  }
  return names.filter((name) => !variables.has(name));
}
