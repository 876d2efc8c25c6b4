// The baselines' client: grpc-js and the generated messages. Of the library it has only the code
// that writes a stream's frames, so that a ratio does not credit dmad with a faster encoder.
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { Client, credentials } from "@grpc/grpc-js";
import { encodeFrames } from "../../dist/client/protocol/encoder.js";
import { AttachRequestSchema, AttachResponseSchema } from "../../dist/gen/dma/v1/attach_pb.js";
import { DmaOperations } from "../../dist/gen/dma/v1/operations_pb.js";

export const rpcs = DmaOperations.method;
export const STEPS = [
  "initializeDmaTransferContext",
  "allocateAdapterChannelEx",
  "cancelAdapterChannel",
];
export const OPTIONS = {
  "grpc.enable_channelz": 0,
  "grpc.enable_retries": 0,
  "grpc.enable_http_proxy": 0,
};

export const pathOf = ({ name }) => `/${DmaOperations.typeName}/${name}`;
export const reader = (schema) => (bytes) => fromBinary(schema, bytes);
export const writer = (schema) => (message) => {
  const { buffer, byteOffset, length } = toBinary(schema, message);
  return Buffer.from(buffer, byteOffset, length);
};

export const framesWriter = (schema) => (frames) => encodeFrames(schema, frames);

/** One frame of a message, made once and sent many times. */
export const agentFrame = (frame) => create(AttachRequestSchema, { frames: [{ frame }] }).frames[0];
export const daemonFrame = (frame) =>
  create(AttachResponseSchema, { frames: [{ frame }] }).frames[0];

export function bareClient(address) {
  const client = new Client(address, credentials.createInsecure(), OPTIONS);
  return {
    close: () => client.close(),
    unary(method, init) {
      const [path, write, read] = [pathOf(method), writer(method.input), reader(method.output)];
      const request = create(method.input, init);
      return () =>
        new Promise((resolve, reject) => {
          client.makeUnaryRequest(path, write, read, request, (error, response) =>
            error ? reject(error) : resolve(response),
          );
        });
    },
    stream() {
      return client.makeBidiStreamRequest(
        pathOf(rpcs.attach),
        framesWriter(AttachRequestSchema),
        reader(AttachResponseSchema),
      );
    },
  };
}
