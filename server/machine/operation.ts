import { DISPATCH_LEVEL, PASSIVE_LEVEL } from "../../client/protocol/constants.js";
import { Code, DmadError } from "../../client/protocol/error.js";
import { irqlName } from "../../client/protocol/notation.js";
import { stateOf } from "../base/footprint.js";
import { ADAPTER, type Adapter, requestsOf, Table } from "../hal/adapter.js";
import type { Wait } from "../kernel/gate.js";
import { HIGH_LEVEL } from "../kernel/irql.js";
import type { Thread } from "../kernel/thread.js";
import { refuse, say } from "../verifier/refusal.js";
import type { State } from "./state.js";

/** A call, and all that the layers above need to know about it without running it. */
export interface Operation<Request, Response> {
  /** It checks first and changes afterwards, and notes what it reads and writes in the footprint. */
  run(m: State, request: Request, thread: Thread): Response | undefined;
  /** What must be satisfied, or time out, before `run`. */
  wait?(m: State, request: Request, thread: Thread): Wait | undefined;
  /** What a refused call answers, besides its status. */
  readonly refused?: object;
  /** An injected FAIL_ALLOCATION can strike it. */
  readonly allocates?: boolean;
  /** It only looks: it is not traced, and a halted machine answers it. */
  readonly observes?: boolean;
  /** Windows may run the execution routines that it grants inside it. */
  readonly hostsRoutines?: boolean;
  /** It can free the addresses, or change the fault, that a request for registers is waiting on. */
  readonly makesRoom?: boolean;
  /** Whether it hands over a routine that some other thread's move can make runnable. */
  leavesRoutine?(request: Request): boolean;
  /** How much data its answer will hold. */
  answerBytes?(request: Request): number;
  /** A field of its request that holds the agent's own text, of any length. */
  readonly longText?: string;
}

type Traits<Request, Response> = Omit<Operation<Request, Response>, "run" | "wait"> & {
  /**
   * What it does to the adapter's state: its owner, queue, requests and buffers. Default "writes".
   * One that "queues" adds a request, and does not look at how far the others have got.
   */
  readonly adapterState?: "writes" | "queues" | "reads" | "ignores";
};

interface IrqlRule {
  readonly level: number;
  readonly exact: boolean;
}

export const PASSIVE: IrqlRule = { level: PASSIVE_LEVEL, exact: true };
export const DISPATCH: IrqlRule = { level: DISPATCH_LEVEL, exact: true };
export const UP_TO_DISPATCH: IrqlRule = { level: DISPATCH_LEVEL, exact: false };
export const ANY_IRQL: IrqlRule = { level: HIGH_LEVEL, exact: false };

/** The call goes on after the finding, as it would on a machine without Driver Verifier. */
export function checkIrql(m: State, { irql }: Thread, { level, exact }: IrqlRule): void {
  if (irql === undefined || irql === level || (!exact && irql < level)) return;
  m.report(
    exact ? "wrong-irql" : "irql-too-high",
    say`called at ${irqlName(irql)}, but it must be called ${exact ? "at" : "at or below"}
      ${irqlName(level)}.`,
  );
}

/** An entry of DMA_OPERATIONS: the table that has it, and the IRQL that it runs at. */
export function routine<Request extends { adapter: bigint }, Response>(
  table: Table,
  irql: IrqlRule,
  run: (
    m: State,
    adapter: Adapter,
    request: NoInfer<Request>,
    thread: Thread,
  ) => NoInfer<Response> | undefined,
  { adapterState = "writes", ...traits }: NoInfer<Traits<Request, Response>> = {},
): Operation<Request, Response> {
  return {
    ...traits,
    run(m, request, thread) {
      if (request.adapter === 0n && m.lastNullAdapter) {
        const { call, why } = m.lastNullAdapter;
        throw refuse("null-adapter", say`the adapter is NULL. ${call} gave NULL because ${why}.`);
      }
      const adapter = m.handles.get(ADAPTER, request.adapter);
      if (adapterState === "reads") m.footprint?.read(stateOf(adapter));
      else if (adapterState !== "ignores") m.footprint?.write(stateOf(adapter));
      if (adapterState === "writes") m.footprint?.write(requestsOf(adapter));
      if (adapter.traits.table < table) throw notInTable(m, adapter, table);
      checkIrql(m, thread, irql);
      return run(m, adapter, request, thread);
    },
  };
}

function notInTable(m: State, { handle, traits }: Adapter, table: Table): DmadError {
  const needs = `a version ${Math.min(table, Table.V3)} device description`;
  const windows = table === Table.V3_EXTENDED ? " on Windows 10 or later" : "";
  return new DmadError(
    Code.FAILED_PRECONDITION,
    `The version ${traits.table} table of adapter ${handle} has no ${m.here().name}. ` +
      `That needs ${needs}${windows}.`,
  );
}
