// What both ends of the protocol share: the table of calls (this file), errors, constants, the links
// that carry frames, and how frames are batched, sized and encoded.
//
// Invariants:
// - It imports nothing from the rest of client/ or from server/. It is all of the client that the
//   machine may import, so it opens no socket or file.
// - Calls, sizes and encodings are derived from the descriptors in gen/: a new RPC needs no code here.
// - Frames keep their order, and are batched into messages that a stock gRPC client accepts.

import type { DescMethod } from "@bufbuild/protobuf";
import type { Call, Result } from "../../gen/dma/v1/calls_pb.js";
import { DmaDevices } from "../../gen/dma/v1/devices_pb.js";
import { DmaHosting } from "../../gen/dma/v1/hosting_pb.js";
import { DmaKernel } from "../../gen/dma/v1/kernel_pb.js";
import { DmaMachines } from "../../gen/dma/v1/machines_pb.js";
import { DmaModels } from "../../gen/dma/v1/models_pb.js";
import { DmaOperations } from "../../gen/dma/v1/operations_pb.js";

/** The name of an RPC that is addressed to a machine, as the generated code spells it. */
export type CallName = NonNullable<Call["request"]["case"]>;

type ByCase<Oneof extends { case?: string | undefined; value?: unknown }> = {
  [Member in Oneof as NonNullable<Member["case"]>]: Member["value"];
};
export type RequestOf<Name extends CallName> = ByCase<Call["request"]>[Name];
export type ResponseOf<Name extends CallName> = ByCase<Result["response"]>[Name];

export const machineServices = [
  DmaMachines,
  DmaOperations,
  DmaDevices,
  DmaModels,
  DmaKernel,
  DmaHosting,
] as const;

export const callMethods: ReadonlyMap<CallName, DescMethod> = new Map(
  machineServices
    .flatMap((service) => service.methods)
    .filter((method) => "caller" in method.input.field)
    .map((method) => [method.localName as CallName, method]),
);
