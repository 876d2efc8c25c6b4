import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { RoutineCall } from "../../gen/dma/v1/attach_pb.js";
import { DmaCompletionStatus, NtStatus } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { stateOf } from "../base/footprint.js";
import { totalLength } from "../hardware/mdl.js";
import type { Span } from "../hardware/region.js";
import { ControllerTransfer } from "../hardware/system-controller.js";
import { type Callback, type Invocation, RoutineStep } from "../kernel/routines.js";
import { refuse, say } from "../verifier/refusal.js";
import { type Adapter, requireSystemDma } from "./adapter.js";
import { contextOf } from "./contexts.js";
import type { Hal } from "./hal.js";
import type { Batch, Registers } from "./registers.js";
import { calledOwner } from "./release.js";
import type { Request } from "./request.js";

const SET_BURST_BYTES = 1;

interface Program {
  readonly spans: readonly Span[];
  readonly toDevice: boolean;
  readonly deviceOffset: number;
  readonly completion?: Callback | undefined;
}

/** Checks a transfer before anything is mapped. Returns what starts it afterwards. */
export function prepareChannel(
  m: Hal,
  registers: Registers,
  { spans, toDevice, deviceOffset, completion }: Program,
): (batch: Batch) => void {
  const { adapter } = registers;
  const { device } = adapter;
  const { unit, autoInitialize } = requireSystemDma(adapter);
  const owner = channelOwner(adapter, registers.request);
  if (totalLength(spans) % unit !== 0 || (spans[0]?.offset ?? 0) % unit !== 0) {
    throw refuse(
      "misaligned-transfer",
      say`the start and length of a transfer on adapter ${adapter.handle} must be multiples of ${unit}.`,
    );
  }
  const fifo = device.fifo(deviceOffset, toDevice);
  return (batch) => {
    edit(batch).completion = completion;
    const transfer = new ControllerTransfer(m, {
      device,
      spans: batch.mappings.map(({ target }) => target),
      fifo,
      toDevice,
      unit,
      burstBytes: owner.burstBytes ?? device.bytesPerStep,
      autoInitialize,
      listener: new CompletionListener(m, adapter, batch),
    });
    edit(batch).transfer = transfer;
    transfer.start();
  };
}

/** Arranges for a transfer's completion routine. Its state counts as the device's, as the transfer's does. */
class CompletionListener {
  constructor(
    private readonly m: Hal,
    private readonly adapter: Adapter,
    private readonly batch: Batch,
  ) {}

  completed(status: DmaCompletionStatus, repeats: boolean): void {
    const { m, adapter, batch } = this;
    const callback = batch.completion;
    if (!callback) return;
    if (!repeats) edit(batch).completion = undefined;
    // A lap that ends before the last lap's routine has begun gets no call of its own.
    if (repeats && batch.lapReport?.id) return;
    batch.lapReport?.withdraw();
    const routine = new CompletionRoutine(m, adapter, callback, status, repeats, batch.length);
    const step = new RoutineStep(m, routine, { handle: adapter.handle, task: m.task.child() });
    edit(batch).lapReport = repeats ? step : undefined;
    step.enable();
  }
}

class CompletionRoutine implements Invocation {
  readonly name = "DmaCompletion";
  readonly irql = DISPATCH_LEVEL;

  constructor(
    private readonly m: Hal,
    private readonly adapter: Adapter,
    readonly callback: Callback,
    private readonly status: DmaCompletionStatus,
    private readonly repeats: boolean,
    private readonly length: number,
  ) {}

  called(): RoutineCall["kind"] {
    const { adapter, status, repeats } = this;
    // Until now, the end of the transfer could have withdrawn it.
    if (repeats) this.m.footprint?.write(stateOf(adapter.device));
    const handles = { adapter: adapter.handle, device: adapter.device.handle };
    return {
      case: "dmaCompletion",
      value: {
        $typeName: "dma.v1.DmaCompletion",
        ...handles,
        status,
        repeats,
        mappedLength: BigInt(this.length),
      },
    };
  }
}

export function readDmaCounter(m: Hal, adapter: Adapter): Init<ResponseOf<"readDmaCounter">> {
  requireSystemDma(adapter);
  m.footprint?.read(stateOf(adapter.device));
  const transfer = adapter.owner?.registers?.batches[0]?.transfer;
  return { bytesRemaining: transfer ? transfer.total - transfer.moved : 0 };
}

export function configureAdapterChannel(
  _: Hal,
  adapter: Adapter,
  { functionNumber, context }: RequestOf<"configureAdapterChannel">,
): Init<ResponseOf<"configureAdapterChannel">> {
  requireSystemDma(adapter);
  const owner = channelOwner(adapter, adapter.owner);
  if (functionNumber !== SET_BURST_BYTES) return { status: NtStatus.NOT_IMPLEMENTED };
  const bytes =
    context.length === 4 ? new DataView(context.buffer, context.byteOffset).getUint32(0, true) : 0;
  if (bytes === 0) {
    throw refuse("invalid-parameter", say`function 1 takes a 4-byte count that is not 0.`);
  }
  edit(owner).burstBytes = bytes;
  return {};
}

export function cancelMappedTransfer(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"cancelMappedTransfer">,
): Init<ResponseOf<"cancelMappedTransfer">> {
  requireSystemDma(adapter);
  const context = contextOf(m, adapter, request.transferContext);
  const holder = context.request;
  // A canceller cannot know whether the transfer has just ended, so this is no finding.
  if (context.transferCancelled || (holder && !holder.inUse))
    return { status: NtStatus.UNSUCCESSFUL };
  m.footprint?.write(Number(context.handle));
  edit(context).transferCancelled = true;
  m.footprint?.read(stateOf(adapter.device));
  const batch = holder?.registers?.batches[0];
  if (batch?.transfer?.running) {
    batch.transfer.stop();
    batch.transfer.program.listener.completed(DmaCompletionStatus.CANCELLED, false);
  }
  return {};
}

function channelOwner(adapter: Adapter, expected: Request | undefined): Request {
  const owner = calledOwner(adapter);
  if (owner && owner === expected) return owner;
  throw refuse(
    "channel-not-held",
    say`the channel of adapter ${adapter.handle} is not held. Allocate it, and keep it with KeepObject.`,
  );
}
