// The property functions that projects commonly use. Any other is unknown, and never guessed.
import { join, posix } from "node:path";
import { absolute, ancestors, withSlashes } from "../disk.js";
import type { Scope } from "./expressions.js";
import { KIT } from "./values.js";

export type Result = string | number | boolean | string[];

/** Negative if `a` is the earlier. Undefined unless both are versions, such as 10.0.22621.0. */
export function compareVersions(a: string, b: string): number | undefined {
  if (![a, b].every((version) => /^v?\d+(\.\d+){0,3}$/i.test(version))) return undefined;
  const part = (version: string, i: number): number => Number(version.match(/\d+/g)?.[i] ?? 0);
  return [0, 1, 2, 3].map((i) => part(a, i) - part(b, i)).find(Boolean) ?? 0;
}

function folderAbove(scope: Scope, start: string, name: string): string {
  const folders = ancestors(absolute(scope.folder, start));
  return folders.find((folder) => scope.disk.findFile(folder, name)) ?? "";
}

const anyOf = (characters: string): string => `[${characters.replace(/[\\\]^-]/g, "\\$&")}]`;

/** A method of a string. An overload that takes a StringComparison, for one, is unknown. */
function callMethod(name: string, [text = "", ...args]: string[]): Result | undefined {
  const [a = "", b = ""] = args;
  const trimmed = a ? anyOf(args.join("")) : "\\s";
  switch (`${name}/${args.length}`) {
    case "length/0":
      return text.length;
    case "equals/1":
      return text === a;
    case "contains/1":
      return text.includes(a);
    case "startswith/1":
      return text.startsWith(a);
    case "endswith/1":
      return text.endsWith(a);
    case "indexof/1":
      return text.indexOf(a);
    case "lastindexof/1":
      return text.lastIndexOf(a);
    case "replace/2":
      return text.split(a).join(b);
    case "split/1":
      return text.split(new RegExp(anyOf(a)));
    case "substring/1":
      return text.slice(Number(a));
    case "substring/2":
      return text.slice(Number(a), Number(a) + Number(b));
    case "tolower/0":
    case "tolowerinvariant/0":
      return text.toLowerCase();
    case "toupper/0":
    case "toupperinvariant/0":
      return text.toUpperCase();
  }
  const [, side] = /^trim(start|end|)$/.exec(name) ?? [];
  if (side === undefined) return undefined;
  const start = side === "end" ? text : text.replace(new RegExp(`^${trimmed}+`), "");
  return side === "start" ? start : start.replace(new RegExp(`${trimmed}+$`), "");
}

const ON_INTEGERS = new Map<string, (a: number, b: number) => number>([
  ["add", (a, b) => a + b],
  ["subtract", (a, b) => a - b],
  ["multiply", (a, b) => a * b],
  ["bitwiseand", (a, b) => a & b],
  ["bitwiseor", (a, b) => a | b],
]);

/** Each comparison of versions, and the signs of their difference for which it holds. */
const ON_VERSIONS = new Map([
  ["versionequals", [0]],
  ["versionnotequals", [-1, 1]],
  ["versionlessthan", [-1]],
  ["versionlessthanorequals", [-1, 0]],
  ["versiongreaterthan", [1]],
  ["versiongreaterthanorequals", [0, 1]],
]);

function callIntrinsic(scope: Scope, name: string, args: string[]): Result | undefined {
  const [a = "", b = ""] = args;
  switch (name) {
    case "getdirectorynameoffileabove":
      return folderAbove(scope, a, b);
    case "getpathoffileabove": {
      const folder = folderAbove(scope, b || scope.property("MSBuildThisFileDirectory"), a);
      return folder && join(folder, a);
    }
    case "ensuretrailingslash":
      return a.replace(/[^\\/]$/, "$&/");
    case "valueordefault":
      return a || b;
    case "isosplatform":
      return /^windows$/i.test(a);
    case "normalizedirectory":
      return `${args.reduce(absolute, scope.folder)}/`;
    case "normalizepath":
      return fullPath(scope, args);
  }
  if (/^-?\d+ -?\d+$/.test(`${a} ${b}`) && ON_INTEGERS.has(name))
    return ON_INTEGERS.get(name)?.(Number(a), Number(b));
  const difference = compareVersions(a, b);
  if (difference === undefined) return undefined;
  return ON_VERSIONS.get(name)?.includes(Math.sign(difference));
}

function fullPath(scope: Scope, parts: string[]): string {
  return parts.reduce(absolute, scope.folder) + (/[\\/]$/.test(parts.at(-1) ?? "") ? "/" : "");
}

/** `callee` is `.Method`, with its string as the first argument, or `[Class]::Function`. */
export function callFunction(scope: Scope, callee: string, args: string[]): Result | undefined {
  const name = callee.toLowerCase();
  if (name.startsWith(".")) return callMethod(name.slice(1), args);
  if (name.startsWith("[msbuild]::")) return callIntrinsic(scope, name.slice(11), args);
  const [a = ""] = args;
  switch (name) {
    case "[system.io.path]::combine":
    case "[system.io.path]::getfullpath":
      return fullPath(scope, args);
    case "[system.io.path]::getdirectoryname":
      return posix.dirname(`${withSlashes(a)}.`);
    case "[system.io.path]::getfilename":
      return a.replace(/.*[\\/]/, "");
    case "[system.io.path]::getfilenamewithoutextension":
      return posix.parse(withSlashes(a)).name;
    case "[system.io.file]::exists":
      return a.includes(KIT) ? undefined : !!scope.disk.findFile(scope.folder, a);
    case "[system.string]::copy":
      return a;
    case "[system.string]::isnullorempty":
      return a === "";
    case "[system.string]::isnullorwhitespace":
      return a.trim() === "";
    default:
      return undefined;
  }
}
