import { APC_LEVEL, DISPATCH_LEVEL, HIGH_LEVEL, PASSIVE_LEVEL } from "../../../gen/wdm/layouts.js";
import type { Awaitable, KernelFunction } from "../runtime/index.js";
import type { Context, WdmThread } from "./context.js";

/** A function that C can call, with the range of IRQL that Microsoft documents for it. */
export interface WdmFunction {
  readonly lowest: number;
  readonly highest: number;
  readonly run: KernelFunction<Context>;
  /** It changes nothing that dmad models. The docs list it so. */
  readonly withoutEffect?: true;
}

/** Related functions and their rules. */
export interface Family {
  /** Its heading in docs/wdm.md. */
  readonly title: string;
  /** By C name. A name with a dot, such as `DmaOperations.MapTransfer`, serves `pointerTo` only. */
  readonly functions: Readonly<Record<string, WdmFunction>>;
  /** The rules that it passes to `t.fail`, each with one sentence on what breaks it. */
  readonly rules?: Readonly<Record<string, string>>;
  /** Fills the variables that a driver imports. `defineShared` memory does not exist yet. */
  readonly variables?: Readonly<Record<string, (t: WdmThread, address: number) => void>>;
  /** The kinds of allocation that the driver must have freed when it unloads. */
  readonly leaks?: readonly string[];
  /** Runs before DriverEntry. */
  load?(t: WdmThread): Awaitable<void>;
  /** Runs when DriverEntry has succeeded. */
  entered?(t: WdmThread): Awaitable<void>;
  /** Runs when it has failed. */
  entryFailed?(t: WdmThread): Awaitable<void>;
  /** Runs when the driver has unloaded, to check what it has left. */
  unload?(t: WdmThread): Awaitable<void>;
  /** Runs when a thread leaves the driver for good, or for its application. */
  leave?(t: WdmThread): Awaitable<void>;
}

function between(lowest: number, highest: number): (run: KernelFunction<Context>) => WdmFunction {
  return (run) => ({ lowest, highest, run });
}

export const atPassive = between(PASSIVE_LEVEL, PASSIVE_LEVEL);
export const upToApc = between(PASSIVE_LEVEL, APC_LEVEL);
export const upToDispatch = between(PASSIVE_LEVEL, DISPATCH_LEVEL);
export const atDispatch = between(DISPATCH_LEVEL, DISPATCH_LEVEL);
export const fromDispatch = between(DISPATCH_LEVEL, HIGH_LEVEL);
export const atAnyIrql = between(PASSIVE_LEVEL, HIGH_LEVEL);

/** As in `withoutEffect(atPassive(() => STATUS_SUCCESS))`. */
export function withoutEffect(declared: WdmFunction): WdmFunction {
  return { ...declared, withoutEffect: true };
}
