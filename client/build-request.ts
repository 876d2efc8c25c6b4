import { inspect, types } from "node:util";
import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import type { ScatterGatherElement } from "../gen/dma/v1/common_pb.js";
import { compile } from "./protocol/compile.js";
import { Code, DmadError } from "./protocol/error.js";
import { callMethods } from "./protocol/methods.js";
import { nearest, unknownKey } from "./spelling.js";

// Checks and builds a message in one pass. A bad value must be caught here: an embedded machine
// has no wire to refuse it, and on a stream it would spoil the whole batch.

type Fields = Record<string, unknown>;
/** Turns a function into the message that stands for it on the wire. */
type RegisterRoutine = (routine: unknown) => object;
type Convert = (value: unknown, register: RegisterRoutine) => unknown;
export type Builder = (init: unknown, register: RegisterRoutine) => Fields;

const FIELD_NAMES = new Set(
  [...callMethods.values()]
    .flatMap(({ input, output }) => [...input.fields, ...output.fields])
    .map(({ localName }) => localName),
);
const NO_BYTES = new Uint8Array(0);
const UINT64_END = 2n ** 64n;

export function compileBuilder(schema: DescMessage): Builder {
  const checkKeys = keyChecker(schema);
  const convertFields = compileConversion(schema);
  return (init, register) => {
    if (typeof init !== "object" || init === null) {
      throw invalid(
        schema.name,
        schema.name === "Profile" ? "an object (a name goes in preset)" : "an object",
        init,
      );
    }
    checkKeys(init as Fields);
    return convertFields(init, register);
  };
}

function compileConversion({ typeName, fields }: DescMessage): Builder {
  const scope: Fields = { typeName };
  const values = fields.map((field, at) => {
    const name = field.localName;
    const isList = field.fieldKind === "list";
    scope[`convert${at}`] = isList ? listConverter(name, converterFor(field)) : converterFor(field);
    scope[`fallback${at}`] = defaultOf(field);
    const fallback = isList ? "[]" : `fallback${at}`;
    return `${name}: (value = init.${name}) == null ? ${fallback} : convert${at}(value, register)`;
  });
  return compile(
    `(init, register) => { let value; return { $typeName: typeName, ${values} }; }`,
    scope,
  );
}

function listConverter(name: string, convert: Convert): Convert {
  return (value, register) => {
    if (!Array.isArray(value)) throw invalid(name, "an array", value);
    return [...value].map((item) => convert(item, register));
  };
}

/**
 * One object of handles is often spread into several requests, so a request may have other keys.
 * It may not have one that is a slip for a field which it then lacks, or one that belongs in a
 * message inside it.
 */
function keyChecker({ name, fields }: DescMessage): (init: Fields) => void {
  const names = fields.map(({ localName }) => localName);
  const tolerant = name.endsWith("Request");
  const harmless = new Set([...names, "$typeName", "$unknown"]);
  const inner = innerFields(fields);
  return (init) => {
    for (const key in init) {
      if (harmless.has(key) || init[key] === undefined) continue;
      const place = inner.get(key);
      if (place && isMisplaced(init, place)) throw misplaced(name, place);
      const meant = FIELD_NAMES.has(key) ? undefined : nearest(key, names);
      if (!tolerant || (meant && init[meant] === undefined)) throw unknownKey(name, key, names);
      if (!meant && !place) harmless.add(key);
    }
  };
}

/** A field of the message that another field holds, as `irql` is of `caller`. */
interface InnerField {
  readonly outer: string;
  readonly field: DescField;
}

function innerFields(fields: readonly DescField[]): Map<string, InnerField> {
  const inner = new Map<string, InnerField>();
  for (const { fieldKind, message, localName: outer } of fields) {
    if (fieldKind !== "message" || message.name === "Routine") continue;
    for (const field of message.fields) inner.set(field.localName, { outer, field });
  }
  return inner;
}

/** Whether a key that is named like an inner field was meant as that field, and would be lost. */
function isMisplaced(init: Fields, { outer, field }: InnerField): boolean {
  const given = init[outer] as Fields | null | undefined;
  // Where the description or profile is there, the key came along in a spread.
  if (outer !== "caller") return given == null;
  if (given?.[field.localName] !== undefined) return false;
  // These names are common words: `source` may be a buffer's handle, and `agent` an Agent.
  const type = typeof init[field.localName];
  if (field.localName === "irql") return type === "number" || type === "bigint";
  return type === (field.scalar === ScalarType.STRING ? "string" : "number");
}

function misplaced(request: string, { outer, field: { localName: key } }: InnerField): DmadError {
  const advice =
    outer === "caller" && key !== "irql"
      ? `The library sets caller.${key} from the k that makes the call.`
      : `Did you mean ${outer}: { ${key} }?`;
  return new DmadError(Code.INVALID_ARGUMENT, `${request} has no "${key}". ${advice}`);
}

/** For a message that names no routine. */
export function build<Message>(schema: DescMessage, init: unknown): Message {
  return compileBuilder(schema)(init, () => ({})) as Message;
}

function defaultOf({ fieldKind, scalar, proto }: DescField): unknown {
  if (fieldKind === "message" || proto.proto3Optional) return undefined;
  if (scalar === ScalarType.UINT64) return 0n;
  if (scalar === ScalarType.BOOL) return false;
  if (scalar === ScalarType.STRING) return "";
  return scalar === ScalarType.BYTES ? NO_BYTES : 0;
}

function converterFor({ localName: name, message, scalar, enum: members }: DescField): Convert {
  const accept =
    (expected: string, test: (value: unknown) => boolean): Convert =>
    (value) => {
      if (test(value)) return value;
      throw invalid(name, expected, value);
    };
  if (message?.name === "Routine") {
    // A generator function would return without running its body.
    const check = accept(
      "a function",
      (value) => typeof value === "function" && !types.isGeneratorFunction(value),
    );
    return (value, register) => register(check(value, register));
  }
  if (message?.name === "ScatterGatherElement") return buildElement;
  if (message) return compileBuilder(message);
  switch (scalar) {
    case ScalarType.UINT64:
      return (value) => toUint64(name, value);
    case ScalarType.UINT32:
      return (value) => toUint32(name, value);
    case ScalarType.BOOL:
      return accept("true or false", (value) => typeof value === "boolean");
    case ScalarType.STRING:
      return accept("a string", (value) => typeof value === "string");
    case ScalarType.DOUBLE:
      return accept("a number", (value) => typeof value === "number");
    case ScalarType.BYTES:
      // A copy: the caller may reuse its array before the call is sent, or compared with a later one.
      return (value) => {
        if (value instanceof Uint8Array) return new Uint8Array(value);
        throw invalid(name, "a Uint8Array", value);
      };
    default:
      return (value) => {
        const number = typeof value === "bigint" ? Number(value) : value;
        // Drivers write an NTSTATUS unsigned, as 0xC0000120.
        if (typeof number === "number" && ((number | 0) === number || number >>> 0 === number))
          return number | 0;
        throw invalid(
          name,
          members ? `a member of ${members.name}` : "a 32-bit whole number",
          value,
        );
      };
  }
}

/** By hand, because a transfer has thousands. */
function buildElement(init: unknown): ScatterGatherElement {
  if (typeof init !== "object" || init === null) throw invalid("An element", "an object", init);
  const { address, length } = init as Fields;
  return {
    $typeName: "dma.v1.ScatterGatherElement",
    address: toUint64("address", address ?? 0n),
    length: toUint32("length", length ?? 0),
  };
}

function toUint32(name: string, value: unknown): number {
  const number = typeof value === "bigint" ? Number(value) : value;
  if (typeof number === "number" && number >>> 0 === number) return number;
  throw invalid(name, "a whole number from 0 to 2^32 - 1", value);
}

function toUint64(name: string, value: unknown): bigint {
  if (typeof value === "bigint" && value >= 0n && value < UINT64_END) return value;
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= 0) return BigInt(value);
  // A scatter/gather list stands for its handle.
  const isList = typeof value === "object" && value && !types.isPromise(value) && "handle" in value;
  if (isList) return toUint64(name, value.handle);
  throw invalid(name, "a bigint from 0 to 2^64 - 1, or a safe whole number", value);
}

function invalid(name: string, expected: string, value: unknown): DmadError {
  if (types.isPromise(value)) {
    const message = `${name} must be ${expected}, not a promise. Put await before the call that gives it.`;
    return new DmadError(Code.INVALID_ARGUMENT, message);
  }
  const shown = inspect(value, { depth: 0, maxStringLength: 40, maxArrayLength: 4 });
  return new DmadError(Code.INVALID_ARGUMENT, `${name} must be ${expected}, not ${shown}.`);
}
