import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { compile } from "./compile.js";

// Batches, backlogs and traces all need to know which messages are large. The descriptors say
// which fields can grow, so a new field is counted without anyone having to remember it.

/** What an item of a list costs, decoded or on the wire, apart from any text or bytes in it. */
const ITEM_BYTES = 64;
/** A UTF-16 code unit takes at most this many bytes in UTF-8. */
const CHARACTER_BYTES = 3;

export type Measure = (value: never) => number;

const measures = new Map<DescMessage, Measure | null>();

/** An upper estimate of the bytes in a message's data, text and lists. Its fixed fields count 0. */
export function variableSize(schema: DescMessage, message: object): number {
  return messageMeasure(schema)?.(message as never) ?? 0;
}

/** `variableSize` for one type of message, which need not then be looked up each time. */
export function measureOf(schema: DescMessage): Measure {
  return messageMeasure(schema) ?? (() => 0);
}

/** Undefined if nothing in it can grow. */
function messageMeasure(schema: DescMessage): Measure | undefined {
  let measure = measures.get(schema);
  if (measure === undefined) {
    measure = compileMeasure(schema);
    measures.set(schema, measure);
  }
  return measure ?? undefined;
}

function compileMeasure(schema: DescMessage): Measure | null {
  const parts = schema.members.flatMap((member) => {
    const measure = member.kind === "oneof" ? oneofMeasure(member.fields) : fieldMeasure(member);
    // The text in a Caller is held to the limit on names.
    const isName = schema.name === "Caller" && member.name !== "segment";
    return measure && !isName ? [{ name: member.localName, measure }] : [];
  });
  if (parts.length === 0) return null;
  const terms = parts.map(({ name }, at) => `(it.${name} ? measure${at}(it.${name}) : 0)`);
  const scope = Object.fromEntries(parts.map(({ measure }, at) => [`measure${at}`, measure]));
  return compile(`(it) => ${terms.join(" + ")}`, scope);
}

function oneofMeasure(fields: readonly DescField[]): Measure {
  const cases = new Map<unknown, Measure | undefined>(
    fields.map((field) => [field.localName, fieldMeasure(field)]),
  );
  return (chosen: { case: unknown; value: never }) => cases.get(chosen.case)?.(chosen.value) ?? 0;
}

function fieldMeasure(field: DescField): Measure | undefined {
  const measure = valueMeasure(field);
  const sum = (items: never[]): number => {
    let bytes = items.length * ITEM_BYTES;
    if (measure) for (const item of items) bytes += measure(item);
    return bytes;
  };
  if (field.fieldKind === "list") return sum;
  if (field.fieldKind === "map") return (map: Record<string, never>) => sum(Object.values(map));
  return measure;
}

function valueMeasure({ message, scalar }: DescField): Measure | undefined {
  if (message) return messageMeasure(message);
  if (scalar === ScalarType.BYTES) return (data: Uint8Array) => data.length;
  if (scalar === ScalarType.STRING) return (text: string) => CHARACTER_BYTES * text.length;
  return undefined;
}
