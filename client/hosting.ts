import type { DataRace, Output, Segment, StackFrame } from "../gen/dma/v1/common_pb.js";
import { Code, DmadError } from "./protocol/error.js";
import type { Thread } from "./thread.js";

// What a runtime that hosts a driver's own code needs of a `k`, beyond its calls. It is not exported
// from the package: `dmad/driver` is its one user.

/** What a thread has done in a hosted driver since it was last asked. hosting.proto has the details. */
export interface SegmentPart {
  readonly reads: readonly number[];
  readonly writes: readonly number[];
  readonly values: readonly number[];
  readonly memoryChange: bigint;
  readonly readHash: bigint;
  readonly races?: readonly DataRace[] | undefined;
  /** These four are wanted only if the schedule is `shown`. */
  readonly source?: string | undefined;
  readonly inside?: string | undefined;
  readonly stack?: readonly Omit<StackFrame, `$${string}`>[] | undefined;
  readonly output?: readonly Omit<Output, `$${string}`>[] | undefined;
}

/** Called just before each frame that the thread sends: a call, or the end of its function. */
export type SegmentSource = (shown: boolean) => SegmentPart;

export interface HostedThread {
  /** Under the explorer it names this thread in every schedule. Live threads have different ones. */
  readonly task: number;
  /** It is a scenario's set-up or check, beside which none of the scenario's threads runs. */
  readonly alone: boolean;
  /** Its machine lasts for one schedule, so nothing in it need be freed. */
  readonly exploring: boolean;
  /** The places where plain accesses need a SwitchPoint. It is the same throughout a schedule. */
  readonly switchSites: ReadonlySet<number>;
  /** Whether TryAllocation can say that an allocation fails. If not, it need not be asked. */
  readonly allocationsCanFail: boolean;
  /** Whether anyone will see this thread's sources, stacks and output. */
  readonly shown: boolean;
  /** Adds a driver's part to all later frames of this `k`. An owner that is added again replaces its own. */
  describeWith(owner: object, source: SegmentSource): void;
}

export const HOSTING = Symbol("hosting");

export function hostingOf(k: Thread): HostedThread {
  const hosted = (k as { [HOSTING]?: HostedThread })[HOSTING];
  if (hosted) return hosted;
  throw new DmadError(
    Code.INVALID_ARGUMENT,
    "A driver needs the k of a scenario, a routine or an agent. A unary k has no stream.",
  );
}

/** Several drivers can run on one thread. Each must keep to word numbers of its own. */
export function joinSegments(parts: readonly SegmentPart[]): { segment: Segment; source: string } {
  const [only] = parts.length === 1 ? parts : [];
  const joined = (list: (part: SegmentPart) => readonly number[]): number[] =>
    only ? (list(only) as number[]) : parts.flatMap(list);
  const sum = (hash: (part: SegmentPart) => bigint): bigint => parts.map(hash).reduce(addHalves);
  const innermost = parts.findLast(({ source }) => source);
  const segment: Segment = {
    $typeName: "dma.v1.Segment",
    reads: joined(({ reads }) => reads),
    writes: joined(({ writes }) => writes),
    values: joined(({ values }) => values),
    memoryChange: sum(({ memoryChange }) => memoryChange),
    readHash: sum(({ readHash }) => readHash),
    races: parts.flatMap(({ races = [] }) => races),
    inside: innermost?.inside ?? "",
    stack: innermost?.stack?.map((frame) => ({ $typeName: "dma.v1.StackFrame", ...frame })) ?? [],
    output: parts.flatMap(({ output = [] }) =>
      output.map((line) => ({ $typeName: "dma.v1.Output", ...line }) as const),
    ),
  };
  return { segment, source: innermost?.source ?? "" };
}

function addHalves(a: bigint, b: bigint): bigint {
  return (BigInt.asUintN(32, (a >> 32n) + (b >> 32n)) << 32n) | BigInt.asUintN(32, a + b);
}
