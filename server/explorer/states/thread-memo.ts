// A thread is a function from its state, what it hears and what it reads, to its writes and its next
// frame. This is that function as far as it has been seen: states, with the inputs on their edges.
//
// The state of an agent's thread is all that it has heard, so those states form a tree. A pure thread,
// such as one inside a driver in this process, has a live state, and its paths meet again.
import type { Fiber } from "../../../client/hosting/fiber.js";
import type { ScriptFrame } from "../../../client/hosting/script.js";
import type { Delegated, Outcome } from "../../../client/protocol/local.js";
import type { Effect } from "../../../client/protocol/memory/effect.js";
import type { Halves } from "../../../client/protocol/memory/page.js";
import { variableSize } from "../../../client/protocol/size.js";
import type { Done, RoutineReturn } from "../../../gen/dma/v1/attach_pb.js";
import type { Routine, Segment } from "../../../gen/dma/v1/common_pb.js";
import type { Call } from "../../machine/call.js";
import { type Loop, type LoopPosition, NO_LOOP } from "../loops.js";

/** Roughly what these cost to keep. */
const STATE_BYTES = 1500;
const EDGE_BYTES = 150;
/** Past this, what is known of pure threads is dropped, and they are run again. */
const MAX_PURE_BYTES = 192 * 2 ** 20;
/** A pure state keeps so many edges for one input. Looking through more costs as much as running it. */
const MAX_EDGES = 64;

/** Where a thread has stopped: exactly one of these. */
export interface Frame {
  readonly call?: Call;
  readonly returned?: RoutineReturn;
  readonly done?: Done;
  /** An agent's thread waits for a pure function. */
  readonly enter?: Delegated;
  /** Such a function has ended. `input` stands for its outcome. */
  readonly left?: Outcome & { readonly input: number };
}

export interface Edge {
  /** The edge is taken only when the memories hold what these have read. */
  readonly effects: readonly Effect[];
  /** What the machine must be told besides: the thread's accesses to buffers, and what it tested. */
  readonly notes: readonly Segment[];
  readonly target: ThreadState;
}

export class ThreadState implements LoopPosition {
  /** By the hash of the input. Several edges with one input differ in what the memories hold. */
  edges: Map<number, Edge[]> | undefined;
  /** For a pure thread at a call: its frozen stack, and a fiber that may still stand there. */
  stack: ScriptFrame | undefined;
  fiber: Fiber | undefined;
  readonly loop: Loop | undefined;
  readonly calls: number;
  readonly sleepsTooOften: boolean;
  /** Only a real run words a livelock. */
  readonly lastTurn = NO_LOOP.lastTurn;

  constructor(
    readonly id: number,
    /** The halves of a hash that is equal for states which are sure to behave alike from here on. */
    readonly low: number,
    readonly high: number,
    /** Undefined before the thread has begun. */
    readonly frame: Frame | undefined,
    readonly isPure: boolean,
    history: LoopPosition,
  ) {
    this.loop = history.loop;
    this.calls = history.calls;
    this.sleepsTooOften = history.sleepsTooOften;
  }
}

export class ThreadMemo {
  /** What the agents' threads take. It cannot be dropped, since their states have no other identity. */
  agentBytes = 0;
  private pureBytes = 0;
  private ids = 0;
  private readonly agentStarts = new Map<string | number, ThreadState>();
  /** Every state that has edges. A pure one need not be in `pureStates`. */
  private sources: ThreadState[] = [];
  private readonly pureStarts = new Map<number, ThreadState>();
  private readonly pureStates = new Map<bigint, ThreadState>();
  /** A routine's closure is whatever its thread had when it handed the routine over. */
  private readonly closures = new WeakMap<Routine, number>();

  /** The state before the first input of an agent's thread. */
  agentStart(key: string | number): ThreadState {
    let state = this.agentStarts.get(key);
    if (!state) {
      state = this.addAgentState(undefined, NO_LOOP, undefined);
      this.agentStarts.set(key, state);
    }
    return state;
  }

  /** The same for whatever pure function runs in that task. Its first input says which it is. */
  pureStart(task: number): ThreadState {
    let state = this.pureStarts.get(task);
    if (!state) {
      state = new ThreadState(++this.ids, task, -1, undefined, true, NO_LOOP);
      this.pureStarts.set(task, state);
    }
    return state;
  }

  addAgentState(
    frame: Frame | undefined,
    history: LoopPosition,
    identity: Halves | undefined,
  ): ThreadState {
    const id = ++this.ids;
    const state = new ThreadState(
      id,
      identity?.low ?? id,
      identity?.high ?? 0,
      frame,
      false,
      history,
    );
    this.agentBytes += bytesOf(frame);
    return state;
  }

  /** The one state with that hash. One that is not to be kept is made anew, unless it is known. */
  pureState({ low, high }: Halves, keep: boolean, frameOf: () => Frame): ThreadState {
    const key = (BigInt(high) << 32n) | BigInt(low >>> 0);
    let state = this.pureStates.get(key);
    if (state) return state;
    state = new ThreadState(++this.ids, low, high, frameOf(), true, NO_LOOP);
    if (!keep) return state;
    this.pureBytes += bytesOf(state.frame);
    this.pureStates.set(key, state);
    return state;
  }

  link(source: ThreadState, input: number, edge: Edge): void {
    const bytes = edge.effects.reduce((sum, effect) => sum + effect.bytes, EDGE_BYTES);
    if (!source.isPure) this.agentBytes += bytes;
    else this.pureBytes += bytes;
    if (!source.edges) this.sources.push(source);
    source.edges ??= new Map();
    const edges = source.edges.get(input);
    if (!edges) source.edges.set(input, [edge]);
    else if (edges.unshift(edge) > MAX_EDGES && source.isPure) edges.pop();
    if (this.pureBytes > MAX_PURE_BYTES) this.dropPureStates();
  }

  /**
   * For when threads have new switch points. An effect does not list every site that its thread passed,
   * such as one whose access failed, so every edge that has touched a driver's memory is void.
   */
  dropHostedEdges(): void {
    const isValid = ({ effects }: Edge): boolean => effects.length === 0;
    for (const { edges } of this.sources)
      for (const [input, list] of edges ?? []) edges?.set(input, list.filter(isValid));
  }

  /** Gives each routine that a call hands over a number that is equal only for equal closures. */
  noteRoutines(call: Call, closure: number): void {
    for (const routine of routinesOf(call)) this.closures.set(routine, closure);
  }

  closureOf(routine: Routine): number {
    return this.closures.get(routine) as number;
  }

  private dropPureStates(): void {
    for (const state of this.sources) if (state.isPure) state.edges = undefined;
    this.sources = this.sources.filter(({ isPure }) => !isPure);
    this.pureStates.clear();
    this.pureBytes = 0;
  }
}

export function routinesOf({ request }: Call): Routine[] {
  const values = Object.values(request) as (Routine | undefined)[];
  return values.filter((value): value is Routine => value?.$typeName === "dma.v1.Routine");
}

function bytesOf(frame: Frame | undefined): number {
  const call = frame?.call;
  return STATE_BYTES + (call ? variableSize(call.method.input, call.request) : 0);
}
