import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { RoutineCall } from "../../gen/dma/v1/attach_pb.js";
import { DmaCompletionStatus, NtStatus } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { totalLength } from "../hardware/mdl.js";
import type { Span } from "../hardware/region.js";
import { ControllerTransfer } from "../hardware/system-controller.js";
import { type Callback, scheduleRoutine } from "../kernel/routines.js";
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
    batch.completion = completion;
    batch.transfer = new ControllerTransfer(m, {
      device,
      spans: batch.mappings.map(({ target }) => target),
      fifo,
      toDevice,
      unit,
      burstBytes: owner.burstBytes ?? device.bytesPerStep,
      autoInitialize,
      completed: (status, repeats) => complete(m, adapter, batch, status, repeats),
    });
    batch.transfer.start();
  };
}

function complete(
  m: Hal,
  adapter: Adapter,
  batch: Batch,
  status: DmaCompletionStatus,
  repeats: boolean,
): void {
  const callback = batch.completion;
  if (!callback) return;
  if (!repeats) batch.completion = undefined;
  // Laps whose routine is still to be called merge, as interrupts do.
  if (repeats && batch.lapReport?.id) return;
  const called = (): RoutineCall["kind"] => ({
    case: "dmaCompletion",
    value: {
      $typeName: "dma.v1.DmaCompletion",
      adapter: adapter.handle,
      device: adapter.device.handle,
      status,
      repeats,
    },
  });
  batch.lapReport?.withdraw();
  const step = scheduleRoutine(
    m,
    { name: "DmaCompletion", callback, irql: DISPATCH_LEVEL, called },
    adapter.handle,
  );
  batch.lapReport = repeats ? step : undefined;
}

export function readDmaCounter(_: Hal, adapter: Adapter): Init<ResponseOf<"readDmaCounter">> {
  requireSystemDma(adapter);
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
  owner.burstBytes = bytes;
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
  context.transferCancelled = true;
  const batch = holder?.registers?.batches[0];
  if (batch?.transfer?.running) {
    batch.transfer.stop();
    complete(m, adapter, batch, DmaCompletionStatus.CANCELLED, false);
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
