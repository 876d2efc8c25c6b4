import { isIP } from "node:net";
import { checkServerIdentity } from "node:tls";
import {
  create,
  type DescMessage,
  type DescMethod,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
} from "@bufbuild/protobuf";
import {
  type ChannelCredentials,
  Client,
  connectivityState,
  credentials,
  Metadata,
  type ServiceError,
  status,
} from "@grpc/grpc-js";
import {
  type AgentFrame,
  AgentFrameSchema,
  AttachRequestSchema,
  AttachResponseSchema,
} from "../gen/dma/v1/attach_pb.js";
import { DmaOperations } from "../gen/dma/v1/operations_pb.js";
import { type DialOptions, readPem, tokenOf, withEnvironment } from "./credentials.js";
import { encodeFrames } from "./protocol/encoder.js";
import { Code, DmadError, messageOf } from "./protocol/error.js";
import type { Link, LinkListener } from "./protocol/link.js";
import { Outbox } from "./protocol/outbox.js";
import { variableSize } from "./protocol/size.js";
import { asIs, DAEMON_TRAILER, encode, pathOf } from "./protocol/wire.js";
import { speaksTls } from "./tls-probe.js";

const CONNECT_TIMEOUT_MS = 10_000;

const CHANNEL_OPTIONS = {
  // A repeated cancel has another answer, so nothing is ever sent twice.
  "grpc.enable_retries": 0,
  "grpc.enable_channelz": 0,
  "grpc.enable_http_proxy": 0,
  "grpc.service_config_disable_resolution": 1,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.max_receive_message_length": -1,
  "grpc.keepalive_time_ms": 30_000,
  "grpc.keepalive_timeout_ms": 30_000,
};

type Rpc<In extends DescMessage, Out extends DescMessage> = DescMethod & { input: In; output: Out };

/** One gRPC connection. Every error that leaves it is a DmadError. */
export class Channel {
  readonly address: string;
  private readonly client: Client;
  private readonly token: string | undefined;
  private readonly usesTls: boolean;
  /** Known only after a first attempt to connect has failed. */
  private daemonUsesTls: boolean | undefined;
  private wasConnected = false;
  private closed = false;

  constructor(given: DialOptions) {
    const options = withEnvironment(given);
    this.address = options.address;
    this.usesTls = usesTls(options);
    this.token = tokenOf(options);
    try {
      const ip = ipOf(this.address);
      const security = credentialsFor(options, ip);
      this.client = new Client(this.address, security, {
        ...CHANNEL_OPTIONS,
        // grpc-js would send an IP address as TLS's server name, which RFC 6066 forbids.
        ...(ip && { "grpc.ssl_target_name_override": "dmad.invalid" }),
      });
    } catch (error) {
      if (error instanceof DmadError) throw error;
      throw new DmadError(
        Code.INVALID_ARGUMENT,
        `Cannot connect to ${this.address}: ${messageOf(error)}`,
      );
    }
  }

  /** Resolves when the attempt has succeeded or failed: a call then tells why. Rejects on silence. */
  async settled(): Promise<void> {
    const channel = this.client.getChannel();
    const deadline = Date.now() + CONNECT_TIMEOUT_MS;
    for (;;) {
      const state = channel.getConnectivityState(true);
      this.wasConnected ||= state === connectivityState.READY;
      if (state === connectivityState.TRANSIENT_FAILURE && !this.wasConnected)
        this.daemonUsesTls = await speaksTls(this.address);
      if (state !== connectivityState.IDLE && state !== connectivityState.CONNECTING) return;
      const late = await new Promise((resolve) =>
        channel.watchConnectivityState(state, deadline, resolve),
      );
      if (late) throw this.unreachable("it did not answer");
    }
  }

  unary<In extends DescMessage, Out extends DescMessage>(
    method: Rpc<In, Out>,
    request: MessageShape<In>,
  ): Promise<MessageShape<Out>> {
    return new Promise((resolve, reject) => {
      this.requireOpen();
      const decode = (bytes: Buffer): MessageShape<Out> => fromBinary(method.output, bytes);
      const bytes = encode<In>(method.input, request);
      this.client.makeUnaryRequest(
        pathOf(method),
        asIs,
        decode,
        bytes,
        this.metadata(),
        (error, response) => {
          if (response) resolve(response);
          else reject(this.explain(error as ServiceError));
        },
      );
    });
  }

  async *stream<In extends DescMessage, Out extends DescMessage>(
    method: Rpc<In, Out>,
    request: MessageInitShape<In>,
    signal?: AbortSignal,
  ): AsyncGenerator<MessageShape<Out>> {
    this.requireOpen();
    const decode = (bytes: Buffer): MessageShape<Out> => fromBinary(method.output, bytes);
    const bytes = encode<In>(method.input, create<In>(method.input, request));
    const call = this.client.makeServerStreamRequest(
      pathOf(method),
      asIs,
      decode,
      bytes,
      this.metadata(),
    );
    const cancel = (): void => call.cancel();
    signal?.addEventListener("abort", cancel);
    if (signal?.aborted) cancel();
    try {
      yield* call;
    } catch (error) {
      if (!signal?.aborted) throw this.explain(error as ServiceError);
    } finally {
      signal?.removeEventListener("abort", cancel);
      call.on("error", () => {}).cancel();
    }
  }

  readonly attach = (listener: LinkListener): Link => {
    this.requireOpen();
    const path = pathOf(DmaOperations.method.attach);
    const call = this.client.makeBidiStreamRequest(path, asIs, asIs, this.metadata());
    const outbox = new Outbox<AgentFrame>((frames) => {
      if (call.writable) call.write(encodeFrames(AttachRequestSchema, frames));
    });
    call.on("data", (bytes: Buffer) => {
      for (const { frame } of fromBinary(AttachResponseSchema, bytes).frames) {
        if (frame.case === "welcome")
          outbox.maxFrames = Math.min(outbox.maxFrames, frame.value.maxFramesPerMessage);
        listener.frame(frame);
      }
    });
    // grpc-js ends the data after the status, whatever that is; frames before an error still count.
    let failure: DmadError | undefined;
    call.on("error", (error: ServiceError) => {
      failure = this.explain(error);
    });
    call.on("end", () => listener.closed(failure));
    return {
      send: (frame) => {
        const message: AgentFrame = { $typeName: "dma.v1.AgentFrame", frame };
        outbox.add(message, variableSize(AgentFrameSchema, message));
      },
      abort: () => {
        outbox.flush();
        call.end();
      },
    };
  };

  close(): void {
    this.closed = true;
    this.client.close();
  }

  private requireOpen(): void {
    if (this.closed)
      throw new DmadError(Code.CANCELLED, `The connection to ${this.address} is closed.`);
  }

  private metadata(): Metadata {
    const metadata = new Metadata();
    if (this.token) metadata.set("authorization", `Bearer ${this.token}`);
    return metadata;
  }

  private explain({ code, details, metadata }: ServiceError): DmadError {
    // Only the daemon's own errors come with this trailer.
    if (metadata?.get(DAEMON_TRAILER).length) return new DmadError(code as number, details);
    if (code === status.UNIMPLEMENTED) return this.unreachable("what listens there is not dmad");
    if (code === status.RESOURCE_EXHAUSTED)
      return new DmadError(
        Code.RESOURCE_EXHAUSTED,
        `${details}. Send less in one call, or use dmad serve --max-data-bytes.`,
      );
    const cause =
      details
        .replace(/^No connection established\. Last error: |\.? ?Resolution note:.*$/gs, "")
        .split("\n")[0] ?? "";
    if (!this.wasConnected && this.daemonUsesTls !== undefined) {
      const problem = tlsProblem(this.usesTls, this.daemonUsesTls, cause);
      if (problem)
        return new DmadError(Code.UNAVAILABLE, `The daemon at ${this.address} ${problem}`);
    }
    if (!this.wasConnected)
      return this.unreachable(/ECONNREFUSED|ENOENT/.test(cause) ? "nothing listens there" : cause);
    return new DmadError(
      Code.UNAVAILABLE,
      `Lost the daemon at ${this.address} (${cause}). A call in flight may or may not have taken effect.`,
    );
  }

  private unreachable(cause: string): DmadError {
    return new DmadError(
      Code.UNAVAILABLE,
      `No dmad daemon at ${this.address}: ${cause}. Start one with "dmad serve", or check the address and TLS options.`,
    );
  }
}

function ipOf(address: string): string | undefined {
  const host = address.replace(/:\d+$/, "").replace(/^\[|\]$/g, "");
  return isIP(host) ? host : undefined;
}

function usesTls({ tls, tlsCa, clientCert, clientKey }: DialOptions): boolean {
  return Boolean(tls || tlsCa || clientCert || clientKey);
}

function tlsProblem(client: boolean, daemon: boolean, cause: string): string | undefined {
  if (daemon && !client)
    return "uses TLS, and this client does not. Add the TLS options: --tls-ca FILE, or --tls if a public authority signed its certificate.";
  if (client && !daemon)
    return "does not use TLS, and this client does. Drop the TLS options, and their DMAD_ variables.";
  if (!client) return undefined;
  return `uses TLS, but the handshake failed (${cause}). Check the TLS options: --tls-ca must have signed its certificate, and a daemon with --client-ca needs --client-cert and --client-key.`;
}

function credentialsFor(options: DialOptions, ip: string | undefined): ChannelCredentials {
  const { tlsCa, clientCert, clientKey } = options;
  if (!usesTls(options)) return credentials.createInsecure();
  if (!clientCert !== !clientKey) {
    throw new DmadError(
      Code.INVALID_ARGUMENT,
      "Mutual TLS needs both a client certificate and its key.",
    );
  }
  return credentials.createSsl(
    tlsCa ? readPem("TLS authority", tlsCa) : null,
    clientKey ? readPem("client key", clientKey) : null,
    clientCert ? readPem("client certificate", clientCert) : null,
    { checkServerIdentity: (name, certificate) => checkServerIdentity(ip ?? name, certificate) },
  );
}
