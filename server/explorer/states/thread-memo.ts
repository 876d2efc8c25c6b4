import { variableSize } from "../../../client/protocol/size.js";
import type { Done, RoutineReturn } from "../../../gen/dma/v1/attach_pb.js";
import type { Routine } from "../../../gen/dma/v1/common_pb.js";
import type { Call } from "../../machine/call.js";
import { type Loop, type LoopPosition, NO_LOOP } from "../loops.js";

// A thread that shares only through the machine is a function from what it has heard to its next
// frame. A thread of a hosted driver also depends on the words that it reads. This is that function,
// as far as real runs have shown it: a tree of states, with the inputs on its edges.

/** Roughly what a state and a word of an edge cost to keep. */
const STATE_BYTES = 1000;
const WORD_BYTES = 32;

/** What a thread sends: exactly one of these. */
export interface Frame {
  readonly call?: Call;
  readonly returned?: RoutineReturn;
  readonly done?: Done;
}

/** What a thread did in its agent's memory on one edge. Words are keyed as in footprints. */
export interface MemoryEffect {
  /** Those that it wrote come first. */
  readonly words: readonly number[];
  /** What each word held before. The edge is taken only when they all hold that. */
  readonly before: readonly number[];
  /** What each written word holds afterwards. */
  readonly after: readonly number[];
  /** What it adds to each half of the memory's hash. */
  readonly low: number;
  readonly high: number;
}

export interface Edge {
  readonly memory: MemoryEffect | undefined;
  readonly target: ThreadState;
}

/** All that a thread has heard and read, and so the frame that it has just sent. It never changes. */
export class ThreadState implements LoopPosition {
  /** By the hash of the input. Several edges with one input differ in what the memory holds. */
  readonly edges = new Map<number, Edge[]>();
  readonly loop: Loop | undefined;
  readonly calls: number;
  readonly sleepsTooOften: boolean;
  /** Only a real run words a livelock. */
  readonly lastTurn = NO_LOOP.lastTurn;

  constructor(
    readonly id: number,
    /** Equal for states that are sure to behave alike from here on. */
    readonly identity: number,
    /** Undefined before the thread has begun. */
    readonly frame: Frame | undefined,
    history: LoopPosition,
    readonly readHash: bigint,
  ) {
    this.loop = history.loop;
    this.calls = history.calls;
    this.sleepsTooOften = history.sleepsTooOften;
  }
}

export class ThreadMemo {
  bytes = 0;
  private states = 0;
  private readonly starts = new Map<string | number, ThreadState>();
  /** A routine's closure is whatever its thread had when it handed the routine over. */
  private readonly creators = new WeakMap<Routine, ThreadState>();

  /** The state before a thread's first input. */
  start(key: string | number): ThreadState {
    let state = this.starts.get(key);
    if (!state) {
      state = this.add(undefined, NO_LOOP, 0n, undefined);
      this.starts.set(key, state);
    }
    return state;
  }

  add(
    frame: Frame | undefined,
    history: LoopPosition,
    readHash: bigint,
    identity: number | undefined,
  ): ThreadState {
    const id = ++this.states;
    const call = frame?.call;
    this.bytes += STATE_BYTES + (call ? variableSize(call.method.input, call.request) : 0);
    return new ThreadState(id, identity ?? id, frame, history, readHash);
  }

  link(source: ThreadState, input: number, edge: Edge): void {
    this.bytes += WORD_BYTES * (edge.memory?.words.length ?? 1);
    source.edges.set(input, [...(source.edges.get(input) ?? []), edge]);
  }

  /** Notes who has handed over the routines that a call names. */
  noteRoutines({ request }: Call, creator: ThreadState): void {
    for (const value of Object.values(request) as (Routine | undefined)[]) {
      if (value?.$typeName === "dma.v1.Routine") this.creators.set(value, creator);
    }
  }

  creatorOf(routine: Routine): ThreadState {
    return this.creators.get(routine) as ThreadState;
  }
}
