// The flags that say how a driver's project is read, and their meaning for `compileDriver`.

import type { CompileOptions, RegistryValue } from "../../client/driver/index.js";
import { readUserFile } from "../../client/text-file.js";
import { UsageError } from "./options.js";

const repeated = { type: "string", array: true, nargs: 1 } as const;
const group = "Project:";
const NUMBER = /^(-?\d+|0x[\da-f]+)$/i;

function pairOf(flag: string, text: string): [name: string, value: string] {
  const [, name, value = ""] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (!name) throw new UsageError(`--${flag} takes NAME=VALUE, not ${JSON.stringify(text)}.`);
  return [name.trim(), value];
}

/** A whole number is a DWORD, or a QWORD if it needs one, and all else a string, unless a prefix says. */
function typedPairOf(flag: "registry" | "acpi", text: string): [string, RegistryValue] {
  const [name, written] = pairOf(flag, text);
  const [, prefix = "", value = written] = /^(sz|multi_sz|qword|hex):(.*)$/is.exec(written) ?? [];
  const type = prefix.toLowerCase();
  const wrong = (expected: string): Error => new UsageError(`--${flag} ${text}: give ${expected}.`);
  if (flag === "registry" && name.includes("\\"))
    throw wrong("only the value's name, which is then found under any key");
  if (type === "multi_sz") return [name, value.split(",").filter(Boolean)];
  if (type === "hex") {
    const digits = value.replace(/[\s,]/g, "");
    if (!/^([\da-f]{2})*$/i.test(digits)) throw wrong("two hexadecimal digits for each byte");
    return [name, Uint8Array.from(Buffer.from(digits, "hex"))];
  }
  if (type === "sz" || (!type && !NUMBER.test(value.trim()))) return [name, value];
  const number = NUMBER.test(value.trim()) ? BigInt(value) : undefined;
  if (number === undefined || number < -(2n ** 63n) || number >= 2n ** 64n)
    throw wrong("a whole number of at most 64 bits");
  return [name, !type && number >= -(2 ** 31) && number < 2 ** 32 ? Number(number) : number];
}

/** Only refuses a bad one now. Each job parses them again. */
const checked =
  (parse: (text: string) => unknown) =>
  (texts: string[]): string[] => {
    for (const text of texts) parse(text);
    return texts;
  };
const registryValueOf = (text: string): [string, RegistryValue] => typedPairOf("registry", text);
const acpiValueOf = (text: string): [string, RegistryValue] => typedPairOf("acpi", text);
const fileOf = (text: string): [string, Uint8Array] => {
  const [name, path] = pairOf("file", text);
  return [name, readUserFile("file", path)];
};
const propertyOf = (text: string): [string, string] => pairOf("property", text);

export const projectFlags = {
  define: { ...repeated, group, alias: "D", describe: "NAME or NAME=VALUE. Repeat it" },
  include: { ...repeated, group, alias: "I", describe: "A folder of headers. Repeat it" },
  configuration: { type: "string", group, describe: "Of the project (default: a debug one)" },
  platform: {
    type: "string",
    group,
    choices: ["x64", "arm64"],
    coerce: (text: string) => String(text).toLowerCase() as "x64" | "arm64",
    describe: "With x64, a Win32 project is checked as x64 (default: x64, or else arm64)",
  },
  property: {
    ...repeated,
    group,
    coerce: checked(propertyOf),
    describe: "An MSBuild property, as NAME=VALUE. Repeat it",
  },
  wdk: { type: "string", group, describe: "The folder of a WDK (default: dmad's own headers)" },
  "code-page": {
    type: "number",
    group,
    describe: "Of files with no byte-order mark, such as 1252 or 936 (default: UTF-8)",
  },
  registry: {
    ...repeated,
    group,
    coerce: checked(registryValueOf),
    describe: "A registry value, as NAME=VALUE. It overrides the INF. Repeat it",
  },
  acpi: {
    ...repeated,
    group,
    coerce: checked(acpiValueOf),
    describe: "What an ACPI method or property gives, as NAME=VALUE. Repeat it",
  },
  file: {
    ...repeated,
    group,
    coerce: checked(fileOf),
    describe: "A file that the driver can open, as NAME=PATH. Repeat it",
  },
  "hardware-id": {
    type: "string",
    group,
    describe: "Which of the INF's devices to install (default: its first)",
  },
} as const;

/** The flags as plain data, which a job can be sent. */
export interface ProjectArguments {
  readonly define?: string[] | undefined;
  readonly include?: string[] | undefined;
  readonly configuration?: string | undefined;
  readonly platform?: "x64" | "arm64" | undefined;
  readonly property?: string[] | undefined;
  readonly wdk?: string | undefined;
  readonly codePage?: number | undefined;
  readonly registry?: string[] | undefined;
  readonly acpi?: string[] | undefined;
  readonly file?: string[] | undefined;
  readonly hardwareId?: string | undefined;
}

export function projectArguments(args: ProjectArguments): ProjectArguments {
  const {
    define,
    include,
    configuration,
    platform,
    property,
    wdk,
    codePage,
    registry,
    acpi,
    file,
    hardwareId,
  } = args;
  return {
    define,
    include,
    configuration,
    platform,
    property,
    wdk,
    codePage,
    registry,
    acpi,
    file,
    hardwareId,
  };
}

export function compileOptionsOf(paths: readonly string[], args: ProjectArguments): CompileOptions {
  const {
    define,
    include,
    property = [],
    registry = [],
    acpi = [],
    file = [],
    ...same
  } = projectArguments(args);
  return {
    ...same,
    sources: paths,
    defines: define,
    includes: include,
    properties: Object.fromEntries(property.map(propertyOf)),
    registry: Object.fromEntries(registry.map(registryValueOf)),
    acpi: Object.fromEntries(acpi.map(acpiValueOf)),
    files: Object.fromEntries(file.map(fileOf)),
  };
}
