// MSBuild's expressions: `$(Property)`, the common property functions, and conditions.
import { dirname, join } from "node:path";
import { absolute, ancestors, type Disk } from "./disk.js";

export interface Scope {
  readonly disk: Disk;
  /** What a relative path starts from. */
  readonly folder: string;
  /** Empty if it is not defined. */
  property(name: string): string;
  /** Replaces references to items and their metadata, where there are any. */
  expandItems?(text: string): string;
}

// A project is full of expressions that do not affect the compile. So one that cannot be evaluated
// is not an error yet: it stays in the value, between NULs, and is one if that value is used.
export const unknown = (expression: string): string => `\0${expression.replaceAll("\0", "")}\0`;
export const unknownIn = (value: string): string | undefined => value.split("\0")[1];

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
function afterClosing(text: string, open: number): number {
  for (let i = open, depth = 0; i < text.length; i++) {
    if (text[i] === "(") depth++;
    if (text[i] === ")" && --depth === 0) return i + 1;
  }
  return -1;
}

const unquote = (text: string): string => text.replace(/^(['"`])(.*)\1$/s, "$2");

function folderAbove(scope: Scope, start: string, name: string): string {
  const folders = ancestors(absolute(scope.folder, start));
  return folders.find((folder) => scope.disk.findFile(folder, name)) ?? "";
}

/** A method of a string has that string as its first argument. */
function call(scope: Scope, name: string, args: string[]): string | boolean | undefined {
  const [a = "", b = "", c = ""] = args;
  switch (name.toLowerCase()) {
    case "[msbuild]::getdirectorynameoffileabove":
      return folderAbove(scope, a, b);
    case "[msbuild]::getpathoffileabove": {
      const folder = folderAbove(scope, b || scope.property("MSBuildThisFileDirectory"), a);
      return folder && join(folder, a);
    }
    case "[msbuild]::ensuretrailingslash":
      return a.replace(/[^\\/]$/, "$&/");
    case "[msbuild]::valueordefault":
      return a || b;
    case "[msbuild]::normalizedirectory":
      return `${args.reduce(absolute, scope.folder)}/`;
    case "[msbuild]::normalizepath":
    case "[system.io.path]::combine":
    case "[system.io.path]::getfullpath":
      return args.reduce(absolute, scope.folder) + (/[\\/]$/.test(args.at(-1) ?? "") ? "/" : "");
    case "[system.io.path]::getdirectoryname":
      return dirname(`${a.replaceAll("\\", "/")}.`);
    case "[system.string]::isnullorempty":
      return a === "";
    case ".contains":
      return a.includes(b);
    case ".startswith":
      return a.startsWith(b);
    case ".endswith":
      return a.endsWith(b);
    case ".replace":
      return a.split(b).join(c);
    case ".tolower":
    case ".tolowerinvariant":
      return a.toLowerCase();
    case ".toupper":
    case ".toupperinvariant":
      return a.toUpperCase();
    default:
      return undefined;
  }
}

/** The value of what stands between `$(` and `)`. */
function evaluateProperty(scope: Scope, expression: string): string {
  const name = /^[\w-]*/.exec(expression)?.[0] ?? "";
  let value = name ? scope.property(name) : "";
  for (let rest = expression.slice(name.length); rest; ) {
    const [, callee] = /^(\.\w+|\[[\w.]+\]::\w+)\(/.exec(rest) ?? [];
    const end = callee ? afterClosing(rest, callee.length) : -1;
    if (!callee || end < 0) return unknown(`$(${expression})`);
    const args = splitArguments(rest.slice(callee.length + 1, end - 1)).map((argument) =>
      expand(scope, unquote(argument)),
    );
    if (callee.startsWith(".")) args.unshift(value);
    const result = args.some(unknownIn) ? undefined : call(scope, callee, args);
    if (result === undefined) return unknown(`$(${expression})`);
    value = String(result);
    rest = rest.slice(end);
  }
  return value;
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

function tokenize(condition: string): string[] {
  const tokens: string[] = [];
  for (let i = 0; i < condition.length; ) {
    const start = i;
    if (condition[i] === "'") {
      // A property function may have quotes of its own.
      for (i++; i < condition.length && condition[i] !== "'"; ) {
        i = condition.startsWith("$(", i) ? Math.max(afterClosing(condition, i), i + 1) : i + 1;
      }
      i++;
    } else if (/^[$%@]\(/.test(condition.slice(i))) {
      i = Math.max(afterClosing(condition, i), i + 1);
    } else {
      i += /^(?:[=!<>]=|[\w.]+|.)/s.exec(condition.slice(i))?.[0].length ?? 1;
    }
    tokens.push(condition.slice(start, i));
  }
  return tokens.filter((token) => token.trim());
}

/** Undefined stands for "cannot be told", and the operators follow Kleene's logic. */
export type Truth = boolean | undefined;

const both = (a: Truth, b: Truth): Truth => (a === false || b === false ? false : a && b);
const not = (a: Truth): Truth => (a === undefined ? a : !a);

function truthOf(value: string): Truth {
  if (/^(true|on|yes)$/i.test(value)) return true;
  return /^(false|off|no)$/i.test(value) ? false : undefined;
}

function compare(left: string, operator: string, right: string): Truth {
  if (unknownIn(left + right)) return undefined;
  if (operator === "==") return left.toLowerCase() === right.toLowerCase();
  if (operator === "!=") return left.toLowerCase() !== right.toLowerCase();
  const difference = left && right ? Number(left) - Number(right) : Number.NaN;
  if (Number.isNaN(difference)) return undefined;
  if (difference === 0) return operator.endsWith("=");
  return difference < 0 === operator.startsWith("<");
}

export function holds(scope: Scope, condition: string): Truth {
  const tokens = tokenize(condition);
  if (tokens.length === 0) return true;
  let malformed = false;
  const take = (word: string): boolean => tokens[0]?.toLowerCase() === word && !!tokens.shift();
  const expect = (word: string): void => {
    if (!take(word)) malformed = true;
  };
  const operand = (): string => expand(scope, unquote(tokens.shift() ?? unknown(condition)));
  const argument = (): string => {
    expect("(");
    const value = operand().trim();
    expect(")");
    return value;
  };

  function factor(): Truth {
    if (take("!")) return not(factor());
    if (take("(")) {
      const value = disjunction();
      expect(")");
      return value;
    }
    if (take("exists")) {
      const path = argument();
      return unknownIn(path) ? undefined : !!path && !!scope.disk.find(scope.folder, path);
    }
    if (take("hastrailingslash")) return /[\\/]$/.test(argument());
    const left = operand();
    const operator = ["==", "!=", "<=", ">=", "<", ">"].find(take);
    return operator ? compare(left, operator, operand()) : truthOf(left);
  }

  function conjunction(): Truth {
    let value = factor();
    while (take("and")) value = both(value, factor());
    return value;
  }

  function disjunction(): Truth {
    let value = conjunction();
    while (take("or")) value = not(both(not(value), not(conjunction())));
    return value;
  }

  const value = disjunction();
  return malformed || tokens.length > 0 ? undefined : value;
}
