import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { callMethods } from "../../client/protocol/methods.js";
import { hex } from "../../client/protocol/notation.js";
import { type Measure, measureOf } from "../../client/protocol/size.js";
import { RoutineCallSchema, RoutineReturnSchema } from "../../gen/dma/v1/attach_pb.js";
import type { ScatterGatherElement } from "../../gen/dma/v1/common_pb.js";

// Writes messages as a trace shows them. Trace files hold this text, so keep it as it is.

type Fields = Record<string, unknown>;

const SHOWN_ITEMS = 4;
/** Reports follow every object of a wait, and Windows allows this many. */
const SHOWN_WAITED_OBJECTS = 64;
const SHOWN_BYTES = 16;
const SHOWN_CHARACTERS = 200;
const RETAINED_BYTES = 1024;
const HIDDEN = new Set(["caller", "findings", "modelState"]);
/** Arguments that are worth showing even at their default. */
const ALWAYS_SHOWN = new Set(["value", "comparand", "condition", "writeToDevice", "newIrql"]);

const schemas = new Map<unknown, DescMessage>(
  [
    ...[...callMethods.values()].flatMap(({ input, output }) => [input, output]),
    ...RoutineCallSchema.fields.flatMap((field) => field.message ?? []),
    RoutineReturnSchema,
  ].map((schema) => [schema.typeName, schema]),
);

/** Bytes, however few, can pin the whole buffer that they were decoded from. */
function measureToRetain(schema: DescMessage): Measure {
  const hasBytes = schema.fields.some(({ scalar }) => scalar === ScalarType.BYTES);
  return hasBytes ? () => Number.POSITIVE_INFINITY : measureOf(schema);
}

const measures = new Map<unknown, Measure>();

/** What a trace may keep of a message: the message itself, to be written later, unless it is large. */
export function retain(message: object | undefined, showDefaults: boolean): object | undefined {
  const type = (message as Fields | undefined)?.$typeName;
  let measure = measures.get(type);
  if (!measure) {
    const schema = schemas.get(type);
    if (!schema) return message;
    measure = measureToRetain(schema);
    measures.set(type, measure);
  }
  return measure(message as never) <= RETAINED_BYTES ? message : writeFields(message, showDefaults);
}

export function writeFields(
  message: object | undefined,
  showDefaults: boolean,
): Record<string, string> {
  const fields = (message ?? {}) as Fields;
  const schema = schemas.get(fields.$typeName);
  if (schema) return Object.fromEntries(entries(schema, fields, showDefaults));
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, String(value)]));
}

function entries(schema: DescMessage, message: Fields, showDefaults: boolean): [string, string][] {
  return schema.fields.flatMap((field): [string, string][] => {
    const name = field.localName;
    const value = message[name];
    if (value === undefined || HIDDEN.has(name)) return [];
    const isDefault = !value || (Array.isArray(value) && value.length === 0);
    const shown =
      showDefaults || !isDefault || field.proto.proto3Optional || ALWAYS_SHOWN.has(name);
    const isNamedZero = field.enum && field.enum.value[0]?.localName !== "UNSPECIFIED";
    if (!shown && !isNamedZero) return [];
    return [[name, writeValue(field, value)]];
  });
}

function writeValue(field: DescField, value: unknown): string {
  if (Array.isArray(value)) {
    const most = field.name === "objects" ? SHOWN_WAITED_OBJECTS : SHOWN_ITEMS;
    const shown = value.slice(0, most).map((item) => writeValue(field, item));
    const more = value.length > most ? [`... ${value.length} in all`] : [];
    return `[${[...shown, ...more].join(", ")}]`;
  }
  if (value instanceof Uint8Array) {
    const head = [...value.subarray(0, SHOWN_BYTES)].map((byte) =>
      byte.toString(16).padStart(2, "0"),
    );
    return `${head.join("")}${value.length > SHOWN_BYTES ? "..." : ""} (${value.length} bytes)`;
  }
  if (field.message?.name === "ScatterGatherElement") {
    const { address, length } = value as ScatterGatherElement;
    return `${hex(address)}+${length}`;
  }
  if (field.message) {
    const inner = entries(field.message, value as Fields, false);
    return `{${inner.map(([name, text]) => `${name}: ${text}`).join(", ")}}`;
  }
  if (field.enum) return field.enum.value[value as number]?.localName ?? String(value);
  if (typeof value === "bigint" && /address$|_va$/.test(field.name)) return hex(value);
  const text = String(value);
  return text.length > SHOWN_CHARACTERS
    ? `${text.slice(0, SHOWN_CHARACTERS).toWellFormed()}...`
    : text;
}
