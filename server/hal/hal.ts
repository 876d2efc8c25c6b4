// The routines of DMA_OPERATIONS: adapters, the arbiter and its queues, transfer contexts, map
// registers, lists and common buffers.
//
// Invariants:
// - Every allocation routine makes a `Request`, and only the `Arbiter` gives or takes back what a
//   request holds. The grant is the one point at which a race with a cancel is decided.
// - For the reduction, an adapter with its requests, registers and common buffers is one resource.
//   A transfer context is another, so that a cancel commutes with other requests' calls.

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
