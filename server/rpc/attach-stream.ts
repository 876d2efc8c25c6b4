import type { ServerDuplexStream } from "@grpc/grpc-js";
import { encodeFrames } from "../../client/protocol/encoder.js";
import { Code, DmadError } from "../../client/protocol/error.js";
import type { Incoming } from "../../client/protocol/link.js";
import { Outbox } from "../../client/protocol/outbox.js";
import { variableSize } from "../../client/protocol/size.js";
import {
  type AgentFrame,
  AttachRequestSchema,
  AttachResponseSchema,
  type DaemonFrame,
  DaemonFrameSchema,
} from "../../gen/dma/v1/attach_pb.js";
import { requireWithin } from "../base/limits.js";
import { Queue } from "../base/queue.js";
import { printable } from "../report/printable.js";
import { decode } from "./decode.js";
import { type Edge, statusOf, toDmadError } from "./edge.js";
import { Session, type Transport } from "./session.js";

/** One stream gives way to the others after this long. */
const TURN_MS = 10;
const LARGE_MESSAGE_FRAMES = 32;
/** A call can bring more than one frame, and the answers to one message should make one. */
const ANSWER_FRAMES = 256;
/** More than this stays in our own queue, where it can be counted and thrown away. */
const HANDED_OVER_BYTES = 2 ** 20;

/** An Attach stream over gRPC. An agent that does not read is paused, then dropped. */
export class AttachStream implements Transport {
  private readonly session: Session;
  private readonly outbox = new Outbox<DaemonFrame>((frames) => this.enqueue(frames));
  private inbox: AgentFrame[] = [];
  private next = 0;
  /** Counted across messages: one read from the socket can bring thousands. */
  private busyMs = 0;
  private inputEnded = false;
  private readonly unsent = new Queue<Buffer>();
  private unsentBytes = 0;
  private handedOverBytes = 0;
  private mayWrite = true;
  private stallTimer: NodeJS.Timeout | undefined;
  private ending: { error: DmadError | undefined } | undefined;
  private finished = false;
  private giveBackPlace: (() => void) | undefined;

  constructor(
    private readonly edge: Edge,
    private readonly call: ServerDuplexStream<Buffer, Buffer>,
  ) {
    this.outbox.maxFrames = ANSWER_FRAMES;
    this.session = new Session(edge.registry, this, (event, { machine, name }, error) => {
      const fields = {
        machine: printable(machine || "default"),
        agent: printable(name),
        cause: error && printable(error.message),
      };
      edge.log[event === "lost" ? "info" : "debug"](fields, `agent ${event}`);
    });
    call.on("data", (bytes: Buffer) => this.guarded(() => this.read(bytes)));
    // A cancellation can arrive as a plain end, which is why a clean exit says goodbye.
    call.on("end", () => {
      this.inputEnded = true;
      this.guarded(() => this.work());
    });
    call.on("cancelled", () => this.drop(undefined));
    call.on("drain", () => {
      this.mayWrite = true;
      this.progress();
    });
    this.guarded(() => {
      this.giveBackPlace = edge.registry.admitStream();
    });
  }

  send(frame: Incoming): void {
    const message: DaemonFrame = { $typeName: "dma.v1.DaemonFrame", frame };
    // Otherwise each cancel from another process would cost a message on this stream too.
    const canWait = frame.case === "routineDropped";
    this.outbox.add(message, variableSize(DaemonFrameSchema, message), canWait);
  }

  end(error?: DmadError): void {
    this.ending ??= { error };
    this.inbox = [];
    this.outbox.flush();
    this.pump();
  }

  private guarded(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.session.close(toDmadError(this.edge, error));
    }
  }

  private read(bytes: Buffer): void {
    if (this.session.ended) return;
    const { limits } = this.edge.registry;
    const { frames } = decode(limits, AttachRequestSchema, bytes);
    requireWithin(limits, "framesPerMessage", frames.length);
    this.inbox = frames;
    this.next = 0;
    this.work();
  }

  private work(): void {
    const { session, call } = this;
    const turnBegan = performance.now() - this.busyMs;
    while (this.next < this.inbox.length) {
      if (this.unsent.size > 0 || this.busyMs > TURN_MS) {
        this.endTurn();
        return;
      }
      session.receive((this.inbox[this.next++] as AgentFrame).frame);
      const now = performance.now();
      this.busyMs = now - turnBegan;
      this.edge.registry.memory.check(now);
    }
    const wasLarge = this.inbox.length >= LARGE_MESSAGE_FRAMES;
    this.inbox.length = 0;
    if (this.inputEnded) session.close();
    // Node writes to the socket only between turns. This lets the agent work on these answers
    // while we work on its next message.
    else if (wasLarge) this.endTurn();
    else if (call.isPaused()) call.resume();
  }

  private endTurn(): void {
    this.outbox.flush();
    this.call.pause();
    this.busyMs = 0;
    // Otherwise `progress` goes on, once the agent has read.
    if (this.unsent.size === 0) setImmediate(() => this.guarded(() => this.work()));
  }

  private enqueue(frames: DaemonFrame[]): void {
    if (this.finished) return;
    try {
      const bytes = encodeFrames(AttachResponseSchema, frames);
      this.unsent.push(bytes);
      this.unsentBytes += bytes.length;
      this.pump();
      requireWithin(this.edge.registry.limits, "unsentBytes", this.unsentBytes);
    } catch (thrown) {
      const error = toDmadError(this.edge, thrown);
      this.finish(error);
      // This may be the middle of one of the machine's events, which the departure must not enter.
      queueMicrotask(() => this.drop(error));
    }
  }

  private pump(): void {
    while (this.unsent.size > 0 && this.mayWrite && this.handedOverBytes < HANDED_OVER_BYTES) {
      const bytes = this.unsent.shift() as Buffer;
      this.unsentBytes -= bytes.length;
      this.handedOverBytes += bytes.length;
      this.mayWrite = this.call.write(bytes, () => {
        this.handedOverBytes -= bytes.length;
        this.progress();
      });
    }
    if (this.unsent.size > 0) this.watchForStall();
    else if (this.ending) this.finish(this.ending.error);
  }

  private progress(): void {
    if (this.unsent.size === 0) return;
    clearTimeout(this.stallTimer);
    this.stallTimer = undefined;
    this.pump();
    if (this.unsent.size === 0) this.guarded(() => this.work());
  }

  private watchForStall(): void {
    const { stallMs } = this.edge;
    if (stallMs === 0 || this.stallTimer) return;
    const message = `The agent read nothing for ${stallMs} ms and was dropped. To allow longer, use dmad serve --stall-ms.`;
    this.stallTimer = setTimeout(
      () => this.drop(new DmadError(Code.RESOURCE_EXHAUSTED, message)),
      stallMs,
    );
  }

  private drop(error: DmadError | undefined): void {
    this.finish(error);
    this.guarded(() => this.session.close(error));
  }

  private finish(error: DmadError | undefined): void {
    if (this.finished) return;
    this.finished = true;
    clearTimeout(this.stallTimer);
    while (this.unsent.shift());
    this.giveBackPlace?.();
    this.call.resume();
    if (error) this.call.emit("error", statusOf(error));
    else this.call.end();
  }
}
