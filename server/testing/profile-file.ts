import { existsSync } from "node:fs";
import { type DescEnum, type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import JSON5 from "json5";
import { build } from "../../client/build-request.js";
import { messageOf } from "../../client/protocol/error.js";
import { readTextFile } from "../../client/text-file.js";
import { type Profile, ProfileSchema } from "../../gen/dma/v1/profile_pb.js";
import { malformed } from "../base/arguments.js";
import { DEFAULT_LIMITS } from "../base/limits.js";
import { PRESETS } from "../machine/presets.js";
import { DEFAULT_SETTINGS, enumWord, presetNamed, resolveProfile } from "../machine/profile.js";

const FORMAT_VERSION = 1;
const HEADER_KEYS = ["version", "preset", "$schema"];
/** "1.024" may be a thousand and twenty-four, so only a fraction below 1 has a point. */
const QUOTED_NUMBER = /^\s*(0x[\da-f]+|\d+|0\.\d+)\s*$/i;
/** A comment, a string, a word or number, or a punctuation mark. */
const JSON5_TOKEN =
  /\/\/[^\r\n]*|\/\*.*?\*\/|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[^\s"'/{}[\]:,]+|\S/gs;

type Fields = Record<string, unknown>;

/** A built-in profile by name, or one from a JSON5 file. Only what it sets is set. */
export function loadProfile(nameOrPath: string): Profile {
  if (PRESETS.has(nameOrPath)) return presetNamed(nameOrPath);
  if (/^[\w-]+$/.test(nameOrPath) && !existsSync(nameOrPath)) {
    if (PRESETS.has(spelling(nameOrPath))) return presetNamed(spelling(nameOrPath));
    throw malformed(
      `There is no profile file ${nameOrPath}, and the built-in ones are: ${[...PRESETS.keys()].join(", ")}.`,
    );
  }
  const text = readTextFile("profile", nameOrPath);
  try {
    const profile = parseProfile(text);
    // The daemon that gets it applies its own limits.
    resolveProfile(
      DEFAULT_SETTINGS,
      { ...DEFAULT_LIMITS, mapRegisters: 2 ** 32 - 1, faults: 2 ** 32 },
      { profile },
    );
    return profile;
  } catch (error) {
    throw malformed(`Profile ${nameOrPath}: ${messageOf(error).replace(/^JSON5: /, "")}`);
  }
}

function parseProfile(text: string): Profile {
  const given = asObject(JSON5.parse(text), "the file");
  refuseRepeatedKeys(text);
  const header = (name: string): unknown =>
    Object.entries(given).find(([key]) => spelling(key) === name)?.[1];
  // First, since a later format may have keys that this one lacks.
  const version = header("version") ?? FORMAT_VERSION;
  if (version !== FORMAT_VERSION && version !== String(FORMAT_VERSION)) {
    throw new Error(
      `its version is ${JSON.stringify(version)}, and this dmad reads version ${FORMAT_VERSION}.`,
    );
  }
  const fields = readMessage(ProfileSchema, given, "", HEADER_KEYS);
  const preset = String(header("preset") ?? "default");
  const base = presetNamed(PRESETS.has(spelling(preset)) ? spelling(preset) : preset);
  return build(ProfileSchema, { ...base, ...fields });
}

/** For valid JSON5. Its parser keeps the last of two equal keys, and says nothing. */
function refuseRepeatedKeys(text: string): void {
  const open: Set<string>[] = [];
  let previous = "";
  for (const { 0: token, index } of text.matchAll(JSON5_TOKEN)) {
    if (token.startsWith("/")) continue;
    if (token === "{") open.push(new Set());
    else if (token === "}") open.pop();
    else if (token === ":") {
      const [key = ""] = Object.keys(JSON5.parse(`{${previous}:0}`));
      const line = (): number => text.slice(0, index).split(/\r\n?|\n/).length;
      if (open.at(-1)?.has(key))
        throw new Error(`"${key}" is given twice, again on line ${line()}.`);
      open.at(-1)?.add(key);
    }
    previous = token;
  }
}

/** `otherKeys` are allowed, and left to the caller. A null is the same as no key. */
function readMessage(
  schema: DescMessage,
  given: Fields,
  path: string,
  otherKeys: string[] = [],
): Fields {
  const keys = [...otherKeys, ...schema.fields.map(({ name }) => name)];
  const seen = new Set<string>();
  const message: Fields = {};
  for (const [key, value] of Object.entries(given)) {
    const name = keys.find((known) => spelling(known) === spelling(key));
    if (!name) throw new Error(`unknown key "${path}${key}". The keys are: ${keys.join(", ")}.`);
    if (seen.has(name)) throw new Error(`"${path}${name}" is given twice.`);
    seen.add(name);
    const field = schema.fields.find((candidate) => candidate.name === name);
    if (field && value !== null)
      message[field.localName] = readField(field, value, `${path}${key}`);
  }
  return message;
}

function readField(field: DescField, value: unknown, path: string): unknown {
  const bad = (expected: string): Error =>
    new Error(`"${path}" must be ${expected}, not ${JSON5.stringify(value, { quote: '"' })}.`);
  const { message } = field;
  if (message) {
    if (!Array.isArray(value)) throw bad("a list");
    return value.map((item, at) =>
      readMessage(message, asObject(item, `"${path}[${at}]"`), `${path}[${at}].`),
    );
  }
  if (field.enum) {
    const { values } = field.enum;
    const names = values.slice(1).map(({ name }) => enumWord(field.enum as DescEnum, name));
    const word = spelling(String(value));
    const found = values
      .slice(1)
      .find(
        ({ name, number }, at) =>
          number === value || [name, names[at] ?? ""].map(spelling).includes(word),
      );
    if (!found) throw bad(`one of ${names.join(", ")}`);
    return found.number;
  }
  if (field.scalar === ScalarType.BOOL) {
    if (typeof value !== "boolean") throw bad("true or false");
    return value;
  }
  // JSON has no hexadecimal, so people and PowerShell put it in quotes.
  const number = typeof value === "string" && QUOTED_NUMBER.test(value) ? Number(value) : value;
  if (field.scalar === ScalarType.DOUBLE && typeof number === "number") return number;
  const bits = field.scalar === ScalarType.UINT64 ? 53 : 32;
  if (typeof number === "number" && Number.isInteger(number) && number >= 0 && number < 2 ** bits)
    return number;
  throw bad(
    field.scalar === ScalarType.DOUBLE ? "a number" : `a whole number from 0 to 2^${bits} - 1`,
  );
}

function asObject(value: unknown, what: string): Fields {
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value as Fields;
  throw new Error(`${what} must be an object, such as { "map_registers": 64 }.`);
}

/** mapRegisters, map_registers and MapRegisters are one key. */
function spelling(name: string): string {
  return name.replace(/[_\s-]/g, "").toLowerCase();
}
