import type { Part, RoutineReturn } from "../../gen/dma/v1/attach_pb.js";
import { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import type { Actor, Step } from "../base/steps.js";
import { DEVICE_FAULTS } from "../hardware/faults.js";
import type { Wait } from "../kernel/gate.js";
import type { Thread } from "../kernel/thread.js";
import { type Answer, type Call, waitOf } from "../machine/call.js";
import type { State } from "../machine/state.js";
import type { Choice } from "./choice.js";

/** What a thread has stopped at. */
export type Held =
  | { readonly kind: "call"; readonly call: Call }
  /** The call has taken effect. A routine may run before the caller hears so. */
  | { readonly kind: "result"; readonly call: Call; readonly answer: Answer }
  | { readonly kind: "return"; readonly frame: RoutineReturn };

/** A thread or a transfer, as the explorer follows it through one schedule. */
export class Strand {
  held: Held | undefined;
  /** Calls whose synchronous routine is running, innermost last. */
  readonly suspended: Call[] = [];
  thread: Thread | undefined;
  /** Undefined for a routine or hardware. */
  part: Part | undefined;

  constructor(
    readonly id: number,
    readonly name: string,
  ) {}
}

export interface Move extends Choice {
  readonly step: Step | undefined;
}

/** The strands of one schedule, and what each could do next. */
export class Strands {
  /** Threads that have started and not ended, oldest first. */
  readonly live: Strand[] = [];
  private readonly all: Strand[] = [];
  private readonly byActor = new Map<Actor, Strand>();

  constructor(private readonly m: State) {}

  of(actor: Actor): Strand {
    let strand = this.byActor.get(actor);
    if (!strand) {
      strand = new Strand(this.all.length, actor.name);
      this.all.push(strand);
      this.byActor.set(actor, strand);
    }
    return strand;
  }

  get(id: number): Strand {
    return this.all[id] as Strand;
  }

  start(thread: Thread): Strand {
    const strand = this.of(thread);
    strand.thread = thread;
    this.live.push(strand);
    return strand;
  }

  end(strand: Strand): void {
    this.live.splice(this.live.indexOf(strand), 1);
  }

  /** The closed gate that a strand's call waits at. */
  obstacle({ held, thread }: Strand): Wait | undefined {
    const wait = held?.kind === "call" && thread ? waitOf(this.m, held.call, thread) : undefined;
    return wait?.gate.isOpen() ? undefined : wait;
  }

  /**
   * In the order that replay tokens rely on: whoever moved last, the other threads, the machine's
   * steps, waits that would time out, and then faults.
   */
  choices(current: Strand | undefined, faults: readonly FaultKind[]): Move[] {
    const moves: Move[] = [];
    let timeouts: Move[] | undefined;
    const add = (move: Move): void => {
      if (move.strand === current?.id) moves.unshift(move);
      else moves.push(move);
    };
    for (const strand of this.live) {
      const move = this.threadMove(strand);
      if (move?.timesOut) timeouts = [...(timeouts ?? []), move];
      else if (move) add(move);
    }
    for (const step of this.m.steps.enabled)
      add(makeMove(this.of(step.actor), step.name, undefined, step));

    if (moves[0]?.strand === current?.id)
      for (const move of moves) move.preempts = move !== moves[0];
    if (timeouts) {
      for (const move of timeouts) move.preempts = moves.length > 0;
      moves.push(...timeouts);
    }
    return faults.length === 0
      ? moves
      : [...moves, ...moves.flatMap((move) => this.faultsOf(move, faults))];
  }

  private threadMove(strand: Strand): Move | undefined {
    const { held, thread } = strand;
    if (!held || !thread) return undefined;
    if (held.kind === "return") return makeMove(strand, "its return", held.frame);
    const { method, request } = held.call;
    if (held.kind === "result") return makeMove(strand, `the result of ${method.name}`, undefined);
    const move = makeMove(strand, method.name, request);
    const wait = waitOf(this.m, held.call, thread);
    if (!wait) return move;
    if (wait.timeoutMs !== undefined) return { ...move, timesOut: !wait.gate.isOpen() };
    return wait.gate.isOpen() ? { ...move, guard: wait.gate.key } : undefined;
  }

  private faultsOf(move: Move, faults: readonly FaultKind[]): Move[] {
    const { held } = this.get(move.strand);
    const allocates = held?.kind === "call" && held.call.method.allocates;
    return faults
      .filter((fault) =>
        fault === FaultKind.FAIL_ALLOCATION
          ? allocates
          : DEVICE_FAULTS.includes(fault) && move.step?.strike,
      )
      .map((fault) => ({ ...move, fault, what: `${move.what} with ${FaultKind[fault]}` }));
  }
}

function makeMove(strand: Strand, what: string, message: object | undefined, step?: Step): Move {
  return {
    strand: strand.id,
    who: strand.name,
    what,
    message,
    isStep: step !== undefined,
    guard: undefined,
    timesOut: false,
    fault: undefined,
    preempts: false,
    step,
  };
}
