import type { AgentFrame, DaemonFrame } from "../../gen/dma/v1/attach_pb.js";
import type { DmadError } from "./error.js";

export type Outgoing = AgentFrame["frame"];
export type Incoming = DaemonFrame["frame"];

/** An Attach stream, over gRPC or in memory. */
export interface Link {
  send(frame: Outgoing): void;
  /** Ends the stream without a goodbye. */
  abort(): void;
}

export interface LinkListener {
  frame(frame: Incoming): void;
  /** Called once. With no error, the daemon ended the stream in good order. */
  closed(error?: DmadError): void;
}

export type OpenLink = (listener: LinkListener) => Link;
