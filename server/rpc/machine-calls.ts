import type { DescMessage, DescMethod, MessageShape } from "@bufbuild/protobuf";
import type { handleUnaryCall, ServerUnaryCall } from "@grpc/grpc-js";
import { encode } from "../../client/protocol/wire.js";
import { limitError, requireWithin } from "../base/limits.js";
import {
  type Answer,
  type AnyRequest,
  type Call,
  type Method,
  shortenText,
} from "../machine/call.js";
import type { Scheduler } from "../schedule/scheduler.js";
import { Backlog } from "./backlog.js";
import { decode } from "./decode.js";
import { type Edge, statusOf, toDmadError } from "./edge.js";

/** Smaller responses are bounded by the number of streams on a connection. */
const LARGE_RESPONSE_BYTES = 2 ** 14;
const NO_BYTES = Buffer.alloc(0);

type Rpc = ServerUnaryCall<Buffer, Buffer>;

/** The unary RPCs that are addressed to a machine. */
export class MachineCalls {
  /** A machine's unary callers count as one agent. */
  private readonly backlogs = new WeakMap<Scheduler, Backlog>();
  private readonly unsentByPeer = new Map<string, number>();

  constructor(private readonly edge: Edge) {}

  handler({ input, output }: DescMethod, method: Method): handleUnaryCall<Buffer, Buffer> {
    const { edge, unsentByPeer } = this;
    const { limits } = edge.registry;
    return (rpc, respond) => {
      const reply = (answer: Answer): void => {
        if (answer.case === "error") {
          respond(statusOf(answer.value));
          return;
        }
        try {
          const bytes = encode(output, answer.value as MessageShape<DescMessage>);
          if (bytes.length > LARGE_RESPONSE_BYTES) this.countUntilSent(rpc, bytes.length);
          respond(null, bytes);
        } catch (error) {
          respond(statusOf(toDmadError(edge, error)));
        }
      };
      try {
        if (unsentByPeer.size > 0)
          requireWithin(limits, "unsentBytes", unsentByPeer.get(rpc.getPeer()) ?? 0);
        const request = decode(limits, input, rpc.request) as AnyRequest;
        shortenText(method, request);
        this.submit(rpc, { method, request, reply });
      } catch (error) {
        respond(statusOf(toDmadError(edge, error)));
      }
    };
  }

  private submit(rpc: Rpc, { method, request, reply }: Call): void {
    const { registry } = this.edge;
    if (method.windsDown) registry.memory.check();
    else registry.memory.requireRoom();
    const scheduler = registry.get(request.caller?.machine ?? "");
    const backlog = this.backlogOf(scheduler);
    let settled = false;
    let held = 0;
    const settle = (): boolean => {
      if (settled) return false;
      settled = true;
      backlog.release(held);
      return true;
    };
    const call: Call = { method, request, reply: (answer) => settle() && reply(answer) };
    if (!backlog.admits(call)) throw limitError(registry.limits, "blockedBytes");
    scheduler.call(call);
    if (settled) return;
    held = backlog.hold(call);
    rpc.request = NO_BYTES;
    // Only ends the wait. It never cancels an allocation.
    rpc.once("cancelled", () => settle() && scheduler.abandon(call));
  }

  private backlogOf(scheduler: Scheduler): Backlog {
    let backlog = this.backlogs.get(scheduler);
    if (!backlog) {
      backlog = new Backlog(this.edge.registry.limits);
      this.backlogs.set(scheduler, backlog);
    }
    return backlog;
  }

  private countUntilSent(rpc: Rpc, bytes: number): void {
    const peer = rpc.getPeer();
    const add = (amount: number): void => {
      const total = (this.unsentByPeer.get(peer) ?? 0) + amount;
      if (total > 0) this.unsentByPeer.set(peer, total);
      else this.unsentByPeer.delete(peer);
    };
    add(bytes);
    // grpc-js says this however a call ends, and after a success only once all has been sent.
    rpc.once("cancelled", () => add(-bytes));
  }
}
