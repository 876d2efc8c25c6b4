// MSBuild's `$(Property)`, with calls of the functions in functions.ts.
import type { Disk } from "../disk.js";
import { callFunction, type Result } from "./functions.js";
import { unknown, unknownIn } from "./values.js";

export interface Scope {
  readonly disk: Disk;
  /** What a relative path starts from. */
  readonly folder: string;
  /** Empty if it is not defined. */
  property(name: string): string;
  /** Replaces references to items and their metadata, where there are any. */
  expandItems?(text: string): string;
}

/** Splits at the commas that are outside quotes and brackets. */
export function splitArguments(text: string): string[] {
  const parts = [""];
  let depth = 0;
  for (const [token] of text.matchAll(/"(?:\\.|[^"\\])*"|'[^']*'|`[^`]*`|./gs)) {
    if (token === "(") depth++;
    if (token === ")") depth--;
    if (token === "," && depth === 0) parts.push("");
    else parts[parts.length - 1] += token;
  }
  return text.trim() ? parts.map((part) => part.trim()) : [];
}

/** The index after the bracket that closes the one at `open`, or -1. */
export function afterClosing(text: string, open: number): number {
  for (let i = open, depth = 0; i < text.length; i++) {
    if (text[i] === "(") depth++;
    if (text[i] === ")" && --depth === 0) return i + 1;
  }
  return -1;
}

export const unquote = (text: string): string => text.replace(/^(['"`])(.*)\1$/s, "$2");

function textOf(value: Result): string {
  if (typeof value === "boolean") return value ? "True" : "False";
  return Array.isArray(value) ? value.join(";") : String(value);
}

/** The value of what stands between `$(` and `)`. */
function evaluateProperty(scope: Scope, expression: string): string {
  const name = /^[\w-]*/.exec(expression)?.[0] ?? "";
  let value: Result = name ? scope.property(name) : "";
  for (let rest = expression.slice(name.length); rest; ) {
    const [step, index] = /^(?:\[(\d+)\]|\.\w+|\[[\w.]+\]::\w+)/.exec(rest) ?? [];
    const end = step && (rest[step.length] === "(" ? afterClosing(rest, step.length) : step.length);
    if (!step || !end || end < 0) return unknown(`$(${expression})`);
    const args = splitArguments(rest.slice(step.length + 1, end - 1)).map((argument) =>
      expand(scope, unquote(argument)),
    );
    if (!step.includes("::")) args.unshift(textOf(value));
    const cause = args.map(unknownIn).find(Boolean);
    if (cause) return unknown(cause);
    const result: Result | undefined =
      index && Array.isArray(value) ? value[Number(index)] : callFunction(scope, step, args);
    if (result === undefined) return unknown(`$(${expression})`);
    value = result;
    rest = rest.slice(end);
  }
  return textOf(value);
}

export function expand(scope: Scope, text: string): string {
  let result = "";
  let rest = text;
  for (let start = rest.indexOf("$("); start >= 0; start = rest.indexOf("$(")) {
    const end = afterClosing(rest, start + 1);
    if (end < 0) break;
    result += rest.slice(0, start) + evaluateProperty(scope, rest.slice(start + 2, end - 1).trim());
    rest = rest.slice(end);
  }
  return scope.expandItems?.(result + rest) ?? result + rest;
}
