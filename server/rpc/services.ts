import { once } from "node:events";
import {
  create,
  type DescMessage,
  type DescMethod,
  type DescService,
  type MessageInitShape,
  type MessageShape,
} from "@bufbuild/protobuf";
import type {
  handleServerStreamingCall,
  handleUnaryCall,
  Server,
  ServerDuplexStream,
  ServiceDefinition,
  UntypedHandleCall,
} from "@grpc/grpc-js";
import { machineServices } from "../../client/protocol/methods.js";
import { asIs, encode, pathOf } from "../../client/protocol/wire.js";
import { DmaExplorer } from "../../gen/dma/v1/explorer_pb.js";
import { DmaMachines } from "../../gen/dma/v1/machines_pb.js";
import { METHODS } from "../machine/call.js";
import { AttachStream } from "./attach-stream.js";
import { decode } from "./decode.js";
import { type Edge, statusOf, toDmadError } from "./edge.js";
import { MachineCalls } from "./machine-calls.js";
import type { Registry } from "./registry.js";
import { explore, readTrace } from "./server-streams.js";

export const SERVICES: readonly DescService[] = [...machineServices, DmaExplorer];

type Rpc<In extends DescMessage, Out extends DescMessage> = { input: In; output: Out };

export function addServices(server: Server, edge: Edge): void {
  const { registry } = edge;
  const machines = DmaMachines.method;
  const others: Record<string, UntypedHandleCall> = {
    attach: (call: ServerDuplexStream<Buffer, Buffer>) => void new AttachStream(edge, call),
    createMachine: unary(edge, machines.createMachine, (request) => {
      const { name, settings } = registry.create(request).state;
      return { machine: name, profile: settings };
    }),
    deleteMachine: unary(edge, machines.deleteMachine, ({ machine }) => {
      registry.delete(machine);
      return {};
    }),
    listMachines: unary(edge, machines.listMachines, () => ({ machines: registry.names })),
    readTrace: streamHandler(edge, machines.readTrace, readTrace),
    explore: streamHandler(edge, DmaExplorer.method.explore, explore),
  };
  const machineCalls = new MachineCalls(edge);
  const handlerOf = (descriptor: DescMethod): UntypedHandleCall | undefined => {
    const method = METHODS.get(descriptor.localName);
    return method ? machineCalls.handler(descriptor, method) : others[descriptor.localName];
  };
  for (const service of SERVICES) {
    const handlers = service.methods.map((method) => [method.name, handlerOf(method)]);
    server.addService(definitionOf(service), Object.fromEntries(handlers));
  }
}

function definitionOf({ methods }: DescService): ServiceDefinition {
  const entries = methods.map((method) => [
    method.name,
    {
      path: pathOf(method),
      requestStream: method.methodKind === "bidi_streaming",
      responseStream: method.methodKind !== "unary",
      requestSerialize: asIs,
      requestDeserialize: asIs,
      responseSerialize: asIs,
      responseDeserialize: asIs,
    },
  ]);
  return Object.fromEntries(entries);
}

function unary<In extends DescMessage, Out extends DescMessage>(
  edge: Edge,
  { input, output }: Rpc<In, Out>,
  handle: (request: MessageShape<In>) => MessageInitShape<Out>,
): handleUnaryCall<Buffer, Buffer> {
  return (rpc, respond) => {
    try {
      const request = decode(edge.registry.limits, input, rpc.request);
      respond(null, encode(output, create(output, handle(request))));
    } catch (error) {
      respond(statusOf(toDmadError(edge, error)));
    }
  };
}

function streamHandler<In extends DescMessage, Out extends DescMessage>(
  edge: Edge,
  { input, output }: Rpc<In, Out>,
  produce: (
    registry: Registry,
    request: MessageShape<In>,
    signal: AbortSignal,
  ) => AsyncIterable<MessageShape<Out>>,
): handleServerStreamingCall<Buffer, Buffer> {
  return async (rpc) => {
    const abort = new AbortController();
    const { signal } = abort;
    rpc.once("cancelled", () => abort.abort());
    let giveBackPlace: (() => void) | undefined;
    try {
      giveBackPlace = edge.registry.admitStream();
      const request = decode(edge.registry.limits, input, rpc.request);
      for await (const message of produce(edge.registry, request, signal)) {
        if (!rpc.write(encode(output, message))) await once(rpc, "drain", { signal });
      }
      rpc.end();
    } catch (error) {
      if (!signal.aborted) rpc.emit("error", statusOf(toDmadError(edge, error)));
    } finally {
      giveBackPlace?.();
    }
  };
}
