import { create, ScalarType, toBinary } from "@bufbuild/protobuf";
import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeFrames } from "../../client/protocol/encoder.js";
import { AttachRequestSchema, AttachResponseSchema } from "../../gen/dma/v1/attach_pb.js";

const SCALARS = {
  [ScalarType.UINT32]: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  [ScalarType.INT32]: fc.integer(),
  [ScalarType.UINT64]: fc.oneof(
    fc.bigInt(0n, 2n ** 64n - 1n),
    fc.bigInt(2n ** 32n - 2n, 2n ** 32n + 1n),
    fc.bigInt(0n, 2n),
  ),
  [ScalarType.BOOL]: fc.boolean(),
  [ScalarType.DOUBLE]: fc.double().filter((value) => !Object.is(value, -0)),
  [ScalarType.STRING]: fc.string({ unit: "binary" }),
  [ScalarType.BYTES]: fc.uint8Array(),
};

function valuesOf(field) {
  const one = field.message ? messagesOf(field.message) : SCALARS[field.scalar ?? ScalarType.INT32];
  return field.fieldKind === "list" ? fc.array(one, { maxLength: 3 }) : one;
}

function messagesOf(schema) {
  const members = schema.members.map((member) => [
    member.localName,
    member.kind === "oneof"
      ? fc.oneof(
          ...member.fields.map((field) =>
            valuesOf(field).map((value) => ({ case: field.localName, value })),
          ),
        )
      : fc.option(valuesOf(member), { nil: undefined }),
  ]);
  return fc.record(Object.fromEntries(members));
}

test.each([AttachRequestSchema, AttachResponseSchema])(
  "the frame encoder gives the library's bytes for any $name",
  (schema) => {
    const kinds = new Set();
    fc.assert(
      fc.property(messagesOf(schema), (init) => {
        const message = create(schema, init);
        for (const { frame } of message.frames)
          kinds.add((frame.value.request ?? frame.value.response)?.case);
        expect(encodeFrames(schema, message.frames).toString("hex")).toBe(
          Buffer.from(toBinary(schema, message)).toString("hex"),
        );
      }),
      { seed: 1, numRuns: 5000 },
    );
    expect(kinds.size).toBeGreaterThan(95);
  },
);
