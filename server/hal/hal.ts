import type { RequestStatus } from "../../gen/dma/v1/trace_pb.js";
import type { Kernel } from "../kernel/kernel.js";
import type { Adapter } from "./adapter.js";
import type { Arbiter } from "./arbiter.js";

export interface Hal extends Kernel {
  readonly adapters: Set<Adapter>;
  readonly arbiter: Arbiter;
  /** Adds a change of a request to the event in progress. */
  traceRequest(status: RequestStatus): void;
}
