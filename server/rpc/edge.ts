import { Metadata, type StatusObject } from "@grpc/grpc-js";
import type { Logger } from "pino";
import { Code, DmadError, messageOf } from "../../client/protocol/error.js";
import { shorten } from "../../client/protocol/shorten.js";
import { DAEMON_TRAILER } from "../../client/protocol/wire.js";
import type { Registry } from "./registry.js";

/** What every gRPC handler works with. */
export interface Edge {
  readonly registry: Registry;
  readonly log: Logger;
  /** How long an agent may leave its frames unread. 0 is for ever. */
  readonly stallMs: number;
}

export function statusOf({ code, message }: { code: number; message: string }): StatusObject {
  const metadata = new Metadata();
  metadata.set(DAEMON_TRAILER, "1");
  return { code, details: shorten(message).toWellFormed(), metadata };
}

/** Anything else that a handler throws is a bug of ours: it is logged, and becomes INTERNAL. */
export function toDmadError({ log }: Edge, error: unknown): DmadError {
  if (error instanceof DmadError) return error;
  log.error({ err: error }, "a handler failed");
  return new DmadError(Code.INTERNAL, `A bug in dmad: ${messageOf(error)}`);
}
