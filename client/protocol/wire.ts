import { type DescMessage, type MessageShape, toBinary } from "@bufbuild/protobuf";

/** Tells the daemon's own errors from those of the transport. */
export const DAEMON_TRAILER = "dmad-error";

export function encode<Schema extends DescMessage>(
  schema: Schema,
  message: MessageShape<Schema>,
): Buffer {
  return asBuffer(toBinary(schema, message));
}

/** grpc-js needs a Buffer. This one shares the bytes. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** For a grpc-js serializer, where the bytes are made or read elsewhere. */
export function asIs(bytes: Buffer): Buffer {
  return bytes;
}

export function pathOf(method: { name: string; parent: { typeName: string } }): string {
  return `/${method.parent.typeName}/${method.name}`;
}
