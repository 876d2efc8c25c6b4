import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RoutineCall } from "../../gen/dma/v1/attach_pb.js";
import { IoAllocationAction, type ScatterGatherList } from "../../gen/dma/v1/common_pb.js";
import { RequestState } from "../../gen/dma/v1/trace_pb.js";
import { stateOf } from "../base/footprint.js";
import { dispatchRoutine, Inline } from "../kernel/inline.js";
import { type Callback, type Invocation, RoutineStep } from "../kernel/routines.js";
import { say } from "../verifier/refusal.js";
import type { Hal } from "./hal.js";
import { elementsOf } from "./plan.js";
import { checkChannelKept, stillMapped } from "./release.js";
import type { Request } from "./request.js";

const { KEEP_OBJECT, DEALLOCATE_OBJECT, DEALLOCATE_OBJECT_KEEP_REGISTERS } = IoAllocationAction;

/** The one call of a request's AdapterControl or AdapterListControl routine. */
export class ExecutionRoutine implements Invocation {
  readonly irql = DISPATCH_LEVEL;
  readonly name: string;

  constructor(
    private readonly m: Hal,
    readonly request: Request,
    readonly callback: Callback,
  ) {
    this.name = request.list ? "AdapterListControl" : "AdapterControl";
  }

  called(): RoutineCall["kind"] {
    const { request } = this;
    edit(request).step = undefined;
    edit(request).routineRunning = true;
    this.m.arbiter.enter(request, RequestState.CALLED, true);
    const adapter = request.adapter.handle;
    const device = request.device.handle;
    const transferContext = request.context?.handle ?? 0n;
    if (request.list) {
      const $typeName = "dma.v1.AdapterListControl";
      const scatterGatherList = listOf(request);
      return {
        case: "adapterListControl",
        value: { $typeName, adapter, device, transferContext, scatterGatherList },
      };
    }
    return {
      case: "adapterControl",
      value: {
        $typeName: "dma.v1.AdapterControl",
        adapter,
        device,
        transferContext,
        mapRegisterBase: request.registers?.handle ?? 0n,
        numberOfMapRegisters: request.count,
      },
    };
  }

  returned(action: IoAllocationAction | undefined): void {
    const { request } = this;
    edit(request).routineRunning = false;
    this.m.footprint?.write(stateOf(request.adapter));
    this.m.footprint?.write(request.key);
    request.freeWaitBlock(this.m);
    let kept = action ?? DEALLOCATE_OBJECT;
    if (action !== undefined)
      kept = request.list ? DEALLOCATE_OBJECT_KEEP_REGISTERS : this.check(action);
    if (request.state === RequestState.RELEASED) return;
    this.m.arbiter.release(request, {
      adapter: kept !== KEEP_OBJECT,
      registers: kept === DEALLOCATE_OBJECT,
    });
    // A request that is still waiting now would have had to wait on Windows too.
    const blocksNext = kept === KEEP_OBJECT || request.adapter.owner?.waiting;
    if (request.usesWaitBlock && blocksNext) edit(request.device).waitBlockCaller = undefined;
  }

  /**
   * A return cannot be refused, so this reports and gives the action to carry out. The transfer may
   * have ended on another processor meanwhile, and then the action must match what that freed.
   */
  private check(action: IoAllocationAction): IoAllocationAction {
    const { m, request } = this;
    const { call, registers, adapter } = request;
    if (action < KEEP_OBJECT || action > DEALLOCATE_OBJECT_KEEP_REGISTERS) {
      m.report(
        "wrong-allocation-action",
        say`the routine for ${call} returned ${action}, which is no IO_ALLOCATION_ACTION.`,
      );
      return DEALLOCATE_OBJECT;
    }
    if (action === KEEP_OBJECT) return action;
    if (!request.holdsAdapter) {
      m.report(
        "channel-freed-twice",
        say`the channel from ${call} was freed while its routine ran, so that must return KeepObject.`,
      );
    } else if (action === DEALLOCATE_OBJECT_KEEP_REGISTERS) {
      checkChannelKept(m, request);
    } else if (registers?.batches.length) {
      m.report("registers-freed-while-mapped", stillMapped(registers));
    } else if (!registers && adapter.traits.usesRegisters) {
      m.report(
        "registers-freed-twice",
        say`the registers from ${call} were freed while its routine ran, so that must return
          DeallocateObjectKeepRegisters.`,
      );
    }
    return action;
  }
}

export function scheduleExecutionRoutine(m: Hal, request: Request): void {
  const { callback, context, adapter } = request;
  if (!callback) return;
  const routine = new ExecutionRoutine(m, request, callback);
  const handle = context?.handle ?? adapter.handle;
  const step = new RoutineStep(m, routine, { handle, task: request.task });
  edit(request).step = step;
  // Only AllocateAdapterChannel's page promises that a request which need not wait is called at once.
  const atOnce = request.usesWaitBlock && request.call === m.here();
  dispatchRoutine(m, step, m.inlineHost, atOnce ? Inline.AT_ONCE : Inline.MAYBE);
}

export function listOf({ registers }: Request): ScatterGatherList {
  return {
    $typeName: "dma.v1.ScatterGatherList",
    handle: registers?.handle ?? 0n,
    elements: elementsOf(registers?.batches[0]?.mappings ?? []),
  };
}
