import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import type { RequestStatus } from "../../gen/dma/v1/trace_pb.js";
import type { Kernel } from "../kernel/kernel.js";
import type { Adapter } from "./adapter.js";
import type { Arbiter } from "./arbiter.js";

export interface Hal extends Kernel {
  readonly adapters: Set<Adapter>;
  readonly arbiter: Arbiter;
  lastNullAdapter: { readonly call: CallReference; readonly why: string } | undefined;
  /** Adds a change of a request to the event in progress. */
  traceRequest(status: RequestStatus): void;
}
