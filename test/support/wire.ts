import { create, fromBinary } from "@bufbuild/protobuf";
import { Client, credentials, Metadata } from "@grpc/grpc-js";
import { onTestFinished } from "vitest";
import { asIs, encode, pathOf } from "../../client/protocol/wire.js";
import { AttachRequestSchema, AttachResponseSchema } from "../../gen/dma/v1/attach_pb.js";
import { DmaOperations } from "../../gen/dma/v1/operations_pb.js";

// Speaks to a daemon without the client library, as an agent in another language would.

/** A connection of its own, which is closed with the test. */
export function rawClient(address) {
  const client = new Client(address, credentials.createInsecure(), {
    "grpc.enable_retries": 0,
    "grpc.enable_http_proxy": 0,
    "grpc.use_local_subchannel_pool": 1,
    "grpc.max_receive_message_length": -1,
  });
  onTestFinished(() => client.close());
  return client;
}

const clientFor = (target) => (typeof target === "string" ? rawClient(target) : target);

/**
 * An Attach stream to an address, or on a `rawClient`. A frame is its oneof, both ways:
 * `{ case: "hello", value: { name: "a" } }`.
 */
export function rawStream(target) {
  const call = clientFor(target).makeBidiStreamRequest(
    pathOf(DmaOperations.method.attach),
    asIs,
    asIs,
  );
  const frames = [];
  let over = false;
  let wake = () => {};
  call.on("data", (bytes) => {
    for (const { frame } of fromBinary(AttachResponseSchema, bytes).frames) frames.push(frame);
    wake();
  });
  // The status says the same.
  call.on("error", () => {});
  call.on("end", () => {
    over = true;
    wake();
  });
  const ended = new Promise<{ code: number; details: string }>((resolve) =>
    call.on("status", ({ code, details }) => resolve({ code, details })),
  );
  onTestFinished(() => call.cancel());
  return {
    /** The grpc-js call, to `pause`, `end`, `cancel`, or `write` bytes. */
    call,
    /** The final `{ code, details }`. */
    ended,
    /** Sends the frames in one message. */
    send(...inits) {
      const request = create(AttachRequestSchema, { frames: inits.map((frame) => ({ frame })) });
      call.write(encode(AttachRequestSchema, request));
    },
    /** The daemon's next frame. Rejects if the stream ends first. */
    async next() {
      while (frames.length === 0 && !over) {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
      if (frames.length > 0) return frames.shift();
      const { code, details } = await ended;
      throw Object.assign(new Error(`The stream ended with status ${code}: ${details}`), { code });
    },
  };
}

/** A stream that has said hello and been welcomed. `agent` is its number. */
export async function rawAgent(target, hello = {}) {
  const stream = rawStream(target);
  stream.send({ case: "hello", value: hello });
  return { ...stream, agent: (await stream.next()).value.agent };
}

/** `callFrame(1, "createCell", { value: 7 })` */
export function callFrame(id, name, request = {}) {
  return { case: "call", value: { id, request: { case: name, value: request } } };
}

/** One unary RPC, of a request's fields or of ready bytes. Rejects with grpc-js's own error. */
export function rawUnary(target, method, init = {}, headers = {}) {
  const bytes =
    init instanceof Uint8Array
      ? Buffer.from(init)
      : encode(method.input, create(method.input, init));
  const metadata = new Metadata();
  for (const [name, value] of Object.entries(headers)) metadata.set(name, String(value));
  return new Promise((resolve, reject) => {
    clientFor(target).makeUnaryRequest(
      pathOf(method),
      asIs,
      asIs,
      bytes,
      metadata,
      (error, response) => (error ? reject(error) : resolve(fromBinary(method.output, response))),
    );
  });
}
