import { DmadError } from "../../client/protocol/error.js";
import type { Incoming, Outgoing } from "../../client/protocol/link.js";
import { shorten } from "../../client/protocol/shorten.js";
import type { Hello, ThreadSegment } from "../../gen/dma/v1/attach_pb.js";
import type { Call as CallFrame } from "../../gen/dma/v1/calls_pb.js";
import { malformed } from "../base/arguments.js";
import { limitError, requireWithin } from "../base/limits.js";
import { Exploration } from "../explorer/exploration.js";
import { checkSegment } from "../kernel/hosting.js";
import {
  type Answer,
  type AnyRequest,
  type Call,
  failure,
  METHODS,
  shortenText,
} from "../machine/call.js";
import type { Attachment, Peer } from "../schedule/scheduler.js";
import { Backlog } from "./backlog.js";
import type { Registry } from "./registry.js";

/** What carries a session's frames: a gRPC stream, or memory. */
export interface Transport {
  send(frame: Incoming): void;
  /** Sends what is queued, then the status. */
  end(error?: DmadError): void;
}

type SessionEvent = "attached" | "left" | "lost";

/** The daemon's end of an Attach stream: the order of frames, whatever carries them. */
export class Session implements Peer {
  ended = false;
  private attachment: Attachment | undefined;
  /** A refused call would change a schedule, so a search ends between schedules instead. */
  private exploring = false;
  private hello: Hello | undefined;
  private readonly backlog: Backlog;

  constructor(
    private readonly registry: Registry,
    private readonly transport: Transport,
    private readonly notify?: (event: SessionEvent, hello: Hello, error?: DmadError) => void,
  ) {
    this.backlog = new Backlog(registry.limits);
  }

  receive(frame: Outgoing): void {
    const { attachment } = this;
    if (this.ended) return;
    if (!attachment) this.greet(frame);
    else if (frame.case === "call") this.call(attachment, frame.value);
    else if (frame.case === "routineReturn") {
      frame.value.error = shorten(frame.value.error);
      attachment.routineReturn(frame.value);
    } else if (frame.case === "done") {
      frame.value.error = shorten(frame.value.error);
      attachment.done(frame.value);
    } else if (frame.case === "segment") this.segment(attachment, frame.value);
    else if (frame.case === "goodbye") this.finish(true, undefined);
    else {
      const message = frame.case
        ? "A stream says hello once."
        : "A frame is empty, or of a kind that this dmad does not know.";
      this.send(failure(malformed(message)));
    }
  }

  send(frame: Incoming): void {
    if (!this.ended) this.transport.send(frame);
  }

  /** Ends the stream without a goodbye, from either side. */
  close(error?: DmadError): void {
    this.finish(false, error);
  }

  private segment(attachment: Attachment, frame: ThreadSegment): void {
    try {
      if (frame.segment) checkSegment(this.registry.limits, frame.segment);
    } catch (error) {
      // To go on without it would leave the two copies of a memory apart.
      this.close(error as DmadError);
      return;
    }
    attachment.segment(frame);
  }

  private finish(saidGoodbye: boolean, error: DmadError | undefined): void {
    if (this.ended) return;
    this.ended = true;
    try {
      this.attachment?.leave(saidGoodbye);
    } finally {
      // A stream can outlast its machine, and must not keep that in memory.
      this.attachment = undefined;
      this.transport.end(error);
    }
    if (this.hello) this.notify?.(saidGoodbye ? "left" : "lost", this.hello, error);
  }

  private greet(frame: Outgoing): void {
    try {
      if (frame.case !== "hello") {
        throw malformed(
          `The first frame of a stream must be hello, not ${frame.case ?? "an empty one"}.`,
        );
      }
      const { machine, name, scenario } = frame.value;
      requireWithin(this.registry.limits, "nameLength", Math.max(name.length, scenario.length));
      this.registry.memory.requireRoom();
      const scheduler = this.registry.get(machine);
      this.exploring = scheduler instanceof Exploration;
      this.attachment = scheduler.attach(frame.value, this);
      this.hello = frame.value;
      this.notify?.("attached", frame.value);
    } catch (error) {
      if (!(error instanceof DmadError)) throw error;
      this.close(error);
    }
  }

  private call(attachment: Attachment, { id, request: { case: name, value } }: CallFrame): void {
    let answered = false;
    let held = 0;
    const reply = (response: Answer): void => {
      answered = true;
      this.backlog.release(held);
      this.send({ case: "result", value: { $typeName: "dma.v1.Result", id, response } });
    };
    const method = METHODS.get(name ?? "");
    const request = value as AnyRequest;
    const caller = request?.caller;
    if (!method) {
      reply(failure(malformed("The call holds no request, or one that this dmad does not know.")));
    } else if (caller?.agent && caller.agent !== attachment.agent) {
      reply(
        failure(
          malformed(
            `caller.agent is ${caller.agent}, but this is the stream of agent ${attachment.agent}.`,
          ),
        ),
      );
    } else if (caller?.machine && caller.machine !== (this.hello?.machine || "default")) {
      reply(
        failure(malformed("caller.machine names another machine than this stream's hello did.")),
      );
    } else {
      shortenText(method, request);
      const call = { method, request, reply };
      const refusal = this.refusalOf(call);
      if (refusal) reply(failure(refusal));
      else if (!this.ended) attachment.call(call);
      if (!answered) held = this.backlog.hold(call);
    }
  }

  private refusalOf(call: Call): DmadError | undefined {
    const { limits, memory } = this.registry;
    if (!this.backlog.admits(call)) return limitError(limits, "blockedBytes");
    try {
      if (memory.full && !call.method.windsDown && !this.exploring) memory.requireRoom();
    } catch (error) {
      return error as DmadError;
    }
    return undefined;
  }
}
