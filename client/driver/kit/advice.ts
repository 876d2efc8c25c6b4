// What to tell a user whose driver needs more than the headers have.
import { CompileError, ownHeaders } from "../compiler/index.js";
import type { Project } from "../project/project.js";
import { installedKit } from "./find.js";
import { PROTOTYPE } from "./redirects.js";

/**
 * Adds to an error about absent headers or names the functions that would be missing next, and, unless
 * there is one already, the offer of a kit.
 */
export function withAdvice(
  error: unknown,
  project: Project,
  supplied: ReadonlySet<string>,
  hasKit: boolean,
): unknown {
  if (!(error instanceof CompileError)) return error;
  const { message, absent } = error;
  if (absent.headers.length + absent.names.length === 0) return error;
  const lacking = lackingFunctions(project, supplied);
  const lines = [message];
  if (lacking.length > 0)
    lines.push(`Functions that the sources name and dmad lacks: ${lacking.join(", ")}.`);
  if (!hasKit) lines.push(offer());
  return new CompileError(lines.join("\n"), absent);
}

function offer(): string {
  const kit = installedKit();
  const remedy = kit
    ? `compile against the one on this host: --wdk "${kit}"`
    : "compile against yours with --wdk DIR.";
  return `dmad has only some of the WDK's headers. If the WDK has what is missing, ${remedy}`;
}

/** With nothing compiled, the text must do. It may name a function under a false `#if`. */
function lackingFunctions({ files }: Project, supplied: ReadonlySet<string>): string[] {
  const namesIn = (texts: Iterable<string>, pattern: RegExp, group: number): string[] =>
    [...texts].flatMap((text) => [...text.matchAll(pattern)].map((match) => match[group] ?? ""));
  const called = new Set(namesIn(files.values(), /\b([A-Z]\w+)\s*\(/g, 1));
  const declared = new Set(namesIn(ownHeaders().values(), PROTOTYPE, 2));
  return [...declared].filter((name) => called.has(name) && !supplied.has(name)).sort();
}
