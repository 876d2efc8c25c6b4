import { create, type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { compile } from "../../client/protocol/compile.js";
import type { Finding } from "../../gen/dma/v1/common_pb.js";

export interface AnyResponse {
  findings: Finding[];
}

export type MakeResponse = (fields: object | undefined) => AnyResponse;

/** Gives what `create` would. Most responses have only numbers and flags, and those are made directly. */
export function responseMaker(schema: DescMessage): MakeResponse {
  const fields = schema.fields.filter(({ localName }) => localName !== "findings");
  if (!fields.every(isPlainField)) return (init) => create(schema, init as never) as never;
  const zero = create(schema) as Record<string, unknown>;
  const values = schema.fields.map(({ localName: name }) =>
    name === "findings" ? "findings: []" : `${name}: init?.${name} ?? zero.${name}`,
  );
  return compile(`(init) => ({ $typeName: zero.$typeName, ${values} })`, { zero });
}

/** A number, a flag or a text that every such message has. */
export function isPlainField({ fieldKind, scalar, proto, oneof }: DescField): boolean {
  const isSingle = fieldKind === "enum" || (fieldKind === "scalar" && scalar !== ScalarType.BYTES);
  return isSingle && !proto.proto3Optional && !oneof;
}
