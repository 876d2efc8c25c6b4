import type { Hello, RoutineCall, Run, Welcome } from "../gen/dma/v1/attach_pb.js";
import type { Call, Result } from "../gen/dma/v1/calls_pb.js";
import {
  type Caller,
  type Finding,
  NtStatus,
  type Routine as RoutineMessage,
} from "../gen/dma/v1/common_pb.js";
import { isPure } from "./hosting/index.js";
import { IdTable } from "./id-table.js";
import { PendingAnswer } from "./pending-answer.js";
import { DMA_SYNCHRONOUS_CALLBACK } from "./protocol/constants.js";
import { Code, DmadError, messageOf } from "./protocol/error.js";
import type { Incoming, Link, LinkListener, OpenLink } from "./protocol/link.js";
import { LOCAL_MACHINES, type LocalMachine, PURE_ROUTINES } from "./protocol/local.js";
import type { Pages } from "./protocol/memory/pages.js";
import { receiveUnlogged } from "./protocol/memory/replica.js";
import { shorten } from "./protocol/shorten.js";
import { requestOf } from "./request.js";
import { type ReturnFields, returnFields } from "./return-fields.js";
import { CallOrder, StreamThread } from "./stream-thread.js";
import { type CallOptions, findingError, type Method, type Routine } from "./thread.js";

interface Pending {
  readonly order: CallOrder;
  /** Later calls of its `k` wait for this one's result. */
  readonly holds: boolean;
  readonly allowFindings: boolean;
  readonly routine: number;
  readonly promise: Promise<unknown>;
  resolve(response: unknown): void;
  reject(error: unknown): void;
  /** What its synchronous routine threw. */
  thrown: { error: unknown } | undefined;
}

function mayRunRoutineAtOnce({ flags, caller }: Record<string, unknown>): boolean {
  return (Number(flags) & DMA_SYNCHRONOUS_CALLBACK) !== 0 || !!(caller as Caller)?.framework;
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
  switchSites: ReadonlySet<number> = new Set();
  allocationsCanFail = true;
  maxSteps = Number.POSITIVE_INFINITY;
  /** Set if the machine is in this process. Otherwise a hosted driver has a replica of its memory. */
  local: LocalMachine | undefined;
  readonly replicas = new Map<bigint, Pages>();
  /** Whether a call has rejected with what `refuse` was given. */
  refusalSeen = false;
  private leaving = false;
  private refusal: { error: unknown } | undefined;
  private maxDataBytes = 0;
  private lastCall = 0;
  private lastRoutine = 0;
  private readonly pending = new IdTable<Pending>();
  private readonly routines = new IdTable<{ run: Routine<unknown>; call: number }>();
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

  /** Outside an exploration any call can end up in a trace that someone reads. */
  get shown(): boolean {
    return this.wantSources || !this.exploring;
  }

  call(
    order: CallOrder,
    method: Method,
    init: unknown,
    caller: Caller | undefined,
    options: CallOptions | undefined,
  ): Promise<unknown> {
    if (this.refusal) {
      this.refusalSeen = true;
      return Promise.reject(this.refusal.error);
    }
    this.lastCall = (this.lastCall + 1) >>> 0;
    const id = this.lastCall;
    const routinesBefore = this.lastRoutine;
    let request: Record<string, unknown>;
    try {
      request = requestOf(method, init, caller, this.register, this.maxDataBytes);
    } catch (error) {
      this.routines.delete(routinesBefore + 1);
      return Promise.reject(error);
    }
    const routine = this.lastRoutine === routinesBefore ? 0 : this.lastRoutine;
    const holds = this.exploring || (routine !== 0 && mayRunRoutineAtOnce(request));
    const allowFindings = options?.allowFindings ?? this.owner.allowFindings;
    let resolve!: Pending["resolve"];
    let reject!: Pending["reject"];
    const promise = new PendingAnswer((fulfil, fail) => {
      resolve = fulfil;
      reject = fail;
    });
    this.pending.add(id, {
      order,
      holds,
      allowFindings,
      routine,
      promise,
      resolve,
      reject,
      thrown: undefined,
    });
    const call = { $typeName: "dma.v1.Call", id, request: { case: method.name, value: request } };
    if (order.isHeld) order.inTurn(() => this.send(order, call as Call, holds));
    else this.send(order, call as Call, holds);
    return promise;
  }

  private send(order: CallOrder, call: Call, holds: boolean): void {
    if (holds) order.hold();
    this.link.send({ case: "call", value: call });
  }

  /** Rejects the calls in flight, and all later ones. The first reason stays. */
  refuse(error: unknown): void {
    this.refusal ??= { error };
    this.refusalSeen ||= this.pending.size > 0;
    for (const { reject } of this.pending.takeAll()) reject(this.refusal.error);
  }

  throwIfRefused(): void {
    if (this.refusal) throw this.refusal.error;
  }

  /** Routines that arrive from now on are not run: the daemon takes their grants back. */
  leave(): void {
    if (!this.refusal) this.link.send({ case: "goodbye", value: { $typeName: "dma.v1.Goodbye" } });
    this.leaving = true;
  }

  /** Numbering starts again with each schedule, so that the same schedule gives the same trace. */
  beginSchedule(): void {
    this.switchSites = new Set();
    this.replicas.clear();
    this.routines.takeAll();
    this.lastRoutine = 0;
  }

  frame(frame: Incoming): void {
    if (frame.case === "result") this.settle(frame.value);
    else if (frame.case === "routineCall") this.startRoutine(frame.value);
    else if (frame.case === "routineDropped") this.routines.delete(Number(frame.value.id));
    else if (frame.case === "run") this.owner.run(frame.value);
    else if (frame.case === "finding") this.owner.finding(frame.value);
    else if (frame.case === "raceBegins") this.switchSites = new Set(frame.value.switchSites);
    else if (frame.case === "stores") {
      const pages = this.replicas.get(frame.value.memory);
      if (pages) receiveUnlogged(pages, frame.value);
    } else if (frame.case === "error")
      this.owner.fail(new DmadError(frame.value.code, frame.value.message));
    else if (frame.case === "welcome") {
      this.exploring = frame.value.exploring;
      this.local = LOCAL_MACHINES.get(frame.value);
      this.maxDataBytes = frame.value.maxDataBytes;
      this.welcome.resolve(frame.value);
    }
  }

  closed(error?: DmadError): void {
    const reason = error ?? new DmadError(Code.CANCELLED, "The agent's stream is closed.");
    this.welcome.reject(reason);
    this.refuse(reason);
    this.routines.takeAll();
    this.end(error);
  }

  private readonly register = (run: unknown): RoutineMessage => {
    this.routines.add(++this.lastRoutine, { run: run as Routine<unknown>, call: this.lastCall });
    const id = BigInt(this.lastRoutine);
    const routine: RoutineMessage = { $typeName: "dma.v1.Routine", id, context: 0n };
    if (this.local?.delegate && isPure(run as object)) PURE_ROUTINES.set(routine, run as never);
    return routine;
  };

  private settle({ id, response }: Result): void {
    const pending = this.pending.get(id);
    if (!pending) return;
    this.pending.delete(id);
    if (response.case === "error" || response.case === undefined) {
      this.routines.delete(pending.routine);
      const { code = Code.UNKNOWN, message = "The daemon's answer is of an unknown kind." } =
        response.value ?? {};
      this.reject(pending, code === Code.ABORTED, () => new DmadError(code, message));
    } else {
      const { value } = response;
      if (pending.routine !== 0 && "status" in value && value.status !== NtStatus.SUCCESS)
        this.routines.delete(pending.routine);
      const passes =
        value.findings.length === 0 || pending.allowFindings || !findingError(value.findings);
      if (passes && !pending.thrown) pending.resolve(value);
      else this.reject(pending, true, () => findingError(value.findings));
    }
    if (pending.holds) pending.order.release();
  }

  private reject(
    { promise, resolve, reject, thrown }: Pending,
    endsSchedule: boolean,
    make: () => unknown,
  ): void {
    // The explorer reports these itself, so one that nobody awaits must not end the process.
    if (this.exploring && endsSchedule) promise.catch(() => {});
    // An error made inside a promise chain gets the stack of whoever awaits that chain.
    const fail = (): never => {
      throw thrown ? thrown.error : make();
    };
    Promise.resolve().then(fail).then(resolve, reject);
  }

  private startRoutine(call: RoutineCall): void {
    if (this.refusal || this.leaving) return;
    const running = this.runRoutine(call).then(() => void this.runningRoutines.delete(running));
    this.runningRoutines.add(running);
  }

  private async runRoutine({ thread, routine, kind, task }: RoutineCall): Promise<void> {
    const id = Number(routine?.id);
    const entry = this.routines.get(id);
    const repeats =
      kind.case === "interrupt" ||
      kind.case === "deviceEvent" ||
      (kind.case === "dpc" && kind.value.dpc !== 0n) ||
      (kind.case === "dmaCompletion" && kind.value.repeats);
    if (!repeats) this.routines.delete(id);
    const order = new CallOrder(thread, task || thread);
    const origin = entry && this.pending.get(entry.call);
    const caller = origin?.order.thread === thread ? origin : undefined;
    if (caller) {
      caller.order.inner = order;
      order.outer = caller.order;
    }
    let fields: ReturnFields = { action: 0, value: 0n };
    let thrown: { error: unknown } | undefined;
    try {
      if (!entry)
        throw new DmadError(Code.NOT_FOUND, `Routine ${id} was not given through this library.`);
      fields = returnFields(kind, await entry.run(new StreamThread(this, order), kind.value));
    } catch (error) {
      thrown = { error };
    }
    order.end(() => {
      const error = thrown ? shorten(messageOf(thrown.error)) : "";
      this.link.send({
        case: "routineReturn",
        value: { $typeName: "dma.v1.RoutineReturn", thread, error, ...fields },
      });
      if (!thrown) return;
      if (caller) caller.thrown = thrown;
      if ((!caller || this.exploring) && !this.leaving && !this.refusal)
        this.owner.fail(thrown.error);
    });
  }
}
