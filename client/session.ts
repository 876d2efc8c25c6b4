import type { Hello, RoutineCall, Run, Welcome } from "../gen/dma/v1/attach_pb.js";
import type { Call, Result } from "../gen/dma/v1/calls_pb.js";
import {
  type Caller,
  type Finding,
  NtStatus,
  type Routine as RoutineMessage,
} from "../gen/dma/v1/common_pb.js";
import { Code, DmadError, messageOf } from "./error.js";
import type { Incoming, Link, LinkListener, OpenLink } from "./link.js";
import { StreamThread } from "./stream-thread.js";
import { type CallOptions, findingError, type Method, type Routine } from "./thread.js";

const MAX_ERROR_CHARACTERS = 1000;

interface Pending {
  readonly thread: number;
  readonly allowFindings: boolean;
  readonly routine: number;
  resolve(response: unknown): void;
  reject(error: unknown): void;
  /** What its synchronous routine threw. */
  thrown: { error: unknown } | undefined;
}

/** What a session cannot decide by itself. */
export interface SessionOwner {
  readonly allowFindings: boolean;
  /** Something went wrong that no call can carry, such as an asynchronous routine that threw. */
  fail(error: unknown): void;
  finding(finding: Finding): void;
  run(frame: Run): void;
}

/** An agent's end of its stream: matches results to calls, and runs routines. */
export class Session implements LinkListener {
  readonly welcomed: Promise<Welcome>;
  /** Never rejects. It holds the error that ended the stream, if one did. */
  readonly ended: Promise<DmadError | undefined>;
  readonly link: Link;
  readonly runningRoutines = new Set<Promise<void>>();
  exploring = false;
  wantSources = false;
  /** Whether a call has rejected with what `refuse` was given. */
  refusalSeen = false;
  private leaving = false;
  private refusal: { error: unknown } | undefined;
  private maxDataBytes = 0;
  private lastCall = 0;
  private lastRoutine = 0;
  private readonly pending = new Map<number, Pending>();
  private readonly routines = new Map<number, { run: Routine<unknown>; call: number }>();
  private welcome!: { resolve(welcome: Welcome): void; reject(error: unknown): void };
  private end!: (error: DmadError | undefined) => void;

  constructor(
    open: OpenLink,
    hello: Pick<Hello, "machine" | "name" | "scenario">,
    private readonly owner: SessionOwner,
  ) {
    this.welcomed = new Promise((resolve, reject) => {
      this.welcome = { resolve, reject };
    });
    this.ended = new Promise((resolve) => {
      this.end = resolve;
    });
    this.link = open(this);
    this.link.send({
      case: "hello",
      value: { $typeName: "dma.v1.Hello", ...hello, reportDroppedRoutines: true },
    });
  }

  call(
    method: Method,
    init: unknown,
    caller: Caller | undefined,
    options: CallOptions | undefined,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.refusal) {
        this.refusalSeen = true;
        throw this.refusal.error;
      }
      this.lastCall = (this.lastCall + 1) >>> 0;
      const id = this.lastCall;
      const routinesBefore = this.lastRoutine;
      const request = method.build(init, this.register);
      const stated = request.caller as Caller | undefined;
      request.caller = stated
        ? {
            ...(caller ?? stated),
            machine: "",
            agent: 0,
            thread: caller?.thread ?? 0,
            irql: stated.irql,
          }
        : caller;
      if (request.data) this.requireFits(request.data as Uint8Array);
      this.pending.set(id, {
        thread: caller?.thread ?? 0,
        allowFindings: options?.allowFindings ?? this.owner.allowFindings,
        routine: this.lastRoutine === routinesBefore ? 0 : this.lastRoutine,
        resolve,
        reject,
        thrown: undefined,
      });
      const call = { $typeName: "dma.v1.Call", id, request: { case: method.name, value: request } };
      this.link.send({ case: "call", value: call as Call });
    });
  }

  /** Rejects the calls in flight, and all later ones. The first reason stays. */
  refuse(error: unknown): void {
    this.refusal ??= { error };
    this.refusalSeen ||= this.pending.size > 0;
    for (const { reject } of this.pending.values()) reject(this.refusal.error);
    this.pending.clear();
  }

  /** Routines that arrive from now on are not run: the daemon takes their grants back. */
  leave(): void {
    if (!this.refusal) this.link.send({ case: "goodbye", value: { $typeName: "dma.v1.Goodbye" } });
    this.leaving = true;
  }

  /** Numbering starts again with each schedule, so that the same schedule gives the same trace. */
  forgetRoutines(): void {
    this.routines.clear();
    this.lastRoutine = 0;
  }

  frame(frame: Incoming): void {
    if (frame.case === "result") this.settle(frame.value);
    else if (frame.case === "routineCall") this.startRoutine(frame.value);
    else if (frame.case === "routineDropped") this.routines.delete(Number(frame.value.id));
    else if (frame.case === "run") this.owner.run(frame.value);
    else if (frame.case === "finding") this.owner.finding(frame.value);
    else if (frame.case === "error")
      this.owner.fail(new DmadError(frame.value.code, frame.value.message));
    else if (frame.case === "welcome") {
      this.exploring = frame.value.exploring;
      this.maxDataBytes = frame.value.maxDataBytes;
      this.welcome.resolve(frame.value);
    }
  }

  closed(error?: DmadError): void {
    const reason = error ?? new DmadError(Code.CANCELLED, "The agent's stream is closed.");
    this.welcome.reject(reason);
    this.refuse(reason);
    this.routines.clear();
    this.end(error);
  }

  private readonly register = (run: unknown): RoutineMessage => {
    this.routines.set(++this.lastRoutine, { run: run as Routine<unknown>, call: this.lastCall });
    return { $typeName: "dma.v1.Routine", id: BigInt(this.lastRoutine), context: 0n };
  };

  /** gRPC would answer an oversized message by ending the whole stream. */
  private requireFits({ length }: Uint8Array): void {
    if (length <= this.maxDataBytes) return;
    throw new DmadError(
      Code.RESOURCE_EXHAUSTED,
      `Over the limit of ${this.maxDataBytes} bytes read or written by one call. Write in pieces, or use dmad serve --max-data-bytes.`,
    );
  }

  private settle({ id, response }: Result): void {
    const pending = this.pending.get(id);
    if (!pending) return;
    this.pending.delete(id);
    if (response.case === "error" || response.case === undefined) {
      this.routines.delete(pending.routine);
      const { code = Code.UNKNOWN, message = "The daemon's answer is of an unknown kind." } =
        response.value ?? {};
      rejectWithCallerStack(pending, () => pending.thrown?.error ?? new DmadError(code, message));
      return;
    }
    const { value } = response;
    if (pending.routine !== 0 && "status" in value && value.status !== NtStatus.SUCCESS)
      this.routines.delete(pending.routine);
    if (pending.thrown) pending.reject(pending.thrown.error);
    else if (value.findings.length === 0 || pending.allowFindings || !findingError(value.findings))
      pending.resolve(value);
    else rejectWithCallerStack(pending, () => findingError(value.findings));
  }

  private startRoutine(call: RoutineCall): void {
    if (this.refusal || this.leaving) return;
    const running = this.runRoutine(call).then(() => void this.runningRoutines.delete(running));
    this.runningRoutines.add(running);
  }

  private async runRoutine({ thread, routine, kind }: RoutineCall): Promise<void> {
    const id = Number(routine?.id);
    const entry = this.routines.get(id);
    const repeats =
      kind.case === "interrupt" || (kind.case === "dmaCompletion" && kind.value.repeats);
    if (!repeats) this.routines.delete(id);
    const k = new StreamThread(this, thread);
    let action = 0;
    let thrown: { error: unknown } | undefined;
    try {
      if (!entry)
        throw new DmadError(Code.NOT_FOUND, `Routine ${id} was not given through this library.`);
      const result = await entry.run(k, kind.value);
      if (kind.case === "adapterControl" && typeof result === "number") action = result | 0;
    } catch (error) {
      thrown = { error };
    }
    StreamThread.end(k, () => {
      const error = thrown ? errorText(thrown.error) : "";
      this.link.send({
        case: "routineReturn",
        value: { $typeName: "dma.v1.RoutineReturn", thread, action, error },
      });
      if (!thrown) return;
      const caller = entry && this.pending.get(entry.call);
      if (caller?.thread === thread) caller.thrown = thrown;
      else if (!this.leaving && !this.refusal) this.owner.fail(thrown.error);
    });
  }
}

export function errorText(error: unknown): string {
  return messageOf(error).slice(0, MAX_ERROR_CHARACTERS);
}

/** An error made inside a promise chain gets the stack of whoever awaits that chain. */
function rejectWithCallerStack({ resolve, reject }: Pending, make: () => unknown): void {
  const fail = (): never => {
    throw make();
  };
  Promise.resolve().then(fail).then(resolve, reject);
}
