import {
  type DescField,
  type DescMessage,
  fromBinary,
  type MessageShape,
  ScalarType,
} from "@bufbuild/protobuf";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { DmadError, messageOf } from "../../client/protocol/error.js";
import { malformed } from "../base/arguments.js";
import { type Limits, requireWithin } from "../base/limits.js";

/** Handlers decode for themselves: grpc-js would answer bad bytes with INTERNAL. */
export function decode<Schema extends DescMessage>(
  limits: Limits,
  schema: Schema,
  bytes: Uint8Array,
): MessageShape<Schema> {
  try {
    // Two bytes can decode to an object. Counting them is far cheaper than making millions.
    if (bytes.length > limits.fieldsPerMessage)
      countFields(limits, schema, new BinaryReader(bytes), bytes.length, 0);
    return fromBinary(schema, bytes, { readUnknownFields: false });
  } catch (error) {
    if (error instanceof DmadError) throw error;
    throw malformed(`The message is not a valid ${schema.typeName}: ${messageOf(error)}.`);
  }
}

/** Adds the fields up to `end`, nested ones too, to those counted `before`. */
function countFields(
  limits: Limits,
  schema: DescMessage,
  reader: BinaryReader,
  end: number,
  before: number,
): number {
  let count = before;
  while (reader.pos < end) {
    const [number, type] = reader.tag();
    const field = schema.fields.find((candidate) => candidate.number === number);
    const packed = type === WireType.LengthDelimited && field?.fieldKind === "list" && field.packed;
    // The decoder trusts the schema over the tag, so here it would read other fields than we count.
    if (field && !packed && type !== wireTypeOf(field))
      throw new Error(`${field.name} has the wrong wire type`);
    if (field?.message) {
      const length = reader.uint32();
      count = countFields(limits, field.message, reader, reader.pos + length, count + 1);
    } else {
      const { length } = reader.skip(type, number);
      count += packed ? length : 1;
    }
    requireWithin(limits, "fieldsPerMessage", count);
  }
  if (reader.pos > end) throw new Error(`a field runs past the end of its ${schema.name}`);
  return count;
}

function wireTypeOf({ message, scalar }: DescField): WireType {
  if (message || scalar === ScalarType.STRING || scalar === ScalarType.BYTES)
    return WireType.LengthDelimited;
  // No request has a float or a fixed-width integer.
  return scalar === ScalarType.DOUBLE ? WireType.Bit64 : WireType.Varint;
}
