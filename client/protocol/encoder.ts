import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { asBuffer } from "./wire.js";

// The library's toBinary asks every field of a oneof whether it is the one, and ours have about a
// hundred. This goes straight to the case, and gives the same bytes.

type Fields = Record<string, unknown>;
type Write<T = never> = (writer: BinaryWriter, value: T) => unknown;

const messageWriters = new Map<DescMessage, Write<Fields>>();

const SCALARS: Partial<Record<ScalarType, [WireType, Write]>> = {
  [ScalarType.UINT32]: [WireType.Varint, (writer, value) => writer.uint32(value)],
  [ScalarType.INT32]: [WireType.Varint, (writer, value) => writer.int32(value)],
  [ScalarType.UINT64]: [
    WireType.Varint,
    (writer, value: bigint) =>
      value < 0x1_0000_0000n ? writer.uint32(Number(value)) : writer.uint64(value),
  ],
  [ScalarType.BOOL]: [WireType.Varint, (writer, value) => writer.bool(value)],
  [ScalarType.DOUBLE]: [WireType.Bit64, (writer, value) => writer.double(value)],
  [ScalarType.STRING]: [WireType.LengthDelimited, (writer, value) => writer.string(value)],
  [ScalarType.BYTES]: [WireType.LengthDelimited, (writer, value) => writer.bytes(value)],
};

/** For the messages of an Attach stream, which have no maps. */
export function encodeFrames(schema: DescMessage, frames: readonly object[]): Buffer {
  const writer = new BinaryWriter();
  messageWriter(schema)(writer, { frames });
  return asBuffer(writer.finish());
}

function messageWriter(schema: DescMessage): Write<Fields> {
  let write = messageWriters.get(schema);
  if (!write) {
    const numberOf = (member: (typeof schema.members)[number]): number =>
      (member.kind === "oneof" ? member.fields[0] : member)?.number ?? 0;
    const inOrder = schema.members.toSorted((a, b) => numberOf(a) - numberOf(b));
    const members = inOrder.map((member) =>
      member.kind === "oneof" ? oneofWriter(member.localName, member.fields) : fieldWriter(member),
    );
    write = (writer, message) => {
      for (const member of members) member(writer, message);
    };
    messageWriters.set(schema, write);
  }
  return write;
}

function oneofWriter(name: string, fields: readonly DescField[]): Write<Fields> {
  const cases = new Map<unknown, Write<unknown>>(
    fields.map((field) => [field.localName, valueWriter(field)]),
  );
  return (writer, message) => {
    const chosen = message[name] as { case: unknown; value: unknown };
    cases.get(chosen.case)?.(writer, chosen.value);
  };
}

function fieldWriter(field: DescField): Write<Fields> {
  const name = field.localName;
  if (field.fieldKind === "list" && field.packed) {
    const [, writeItem] = scalarWriter(field);
    return (writer, message) => {
      const items = message[name] as never[];
      if (items.length === 0) return;
      writer.tag(field.number, WireType.LengthDelimited).fork();
      for (const item of items) writeItem(writer, item);
      writer.join();
    };
  }
  const write = valueWriter(field);
  if (field.fieldKind === "list") {
    return (writer, message) => {
      for (const item of message[name] as unknown[]) write(writer, item);
    };
  }
  const hasPresence = field.proto.proto3Optional;
  const isBytes = field.scalar === ScalarType.BYTES;
  return (writer, message) => {
    const value = message[name];
    const isSet = hasPresence
      ? value !== undefined
      : isBytes
        ? (value as Uint8Array).length > 0
        : value || Number.isNaN(value);
    if (isSet) write(writer, value);
  };
}

function valueWriter(field: DescField): Write<unknown> {
  const { number, message } = field;
  if (message && field.fieldKind !== "map") {
    // Made at first use: most kinds of call never occur in one process.
    let write: Write<Fields> | undefined;
    return (writer, value) => {
      write ??= messageWriter(message);
      write(writer.tag(number, WireType.LengthDelimited).fork(), value as Fields);
      writer.join();
    };
  }
  const [wireType, write] = scalarWriter(field);
  return (writer, value) => write(writer.tag(number, wireType), value as never);
}

function scalarWriter(field: DescField): [WireType, Write] {
  const scalar = field.fieldKind === "map" ? undefined : SCALARS[field.scalar ?? ScalarType.INT32];
  if (!scalar) throw new Error(`${field} is of a type that frames do not use.`);
  return scalar;
}
