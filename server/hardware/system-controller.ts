import { edit } from "../../client/protocol/edits.js";
import { DmaCompletionStatus } from "../../gen/dma/v1/common_pb.js";
import type { Device } from "./device.js";
import type { Fifo } from "./fifo.js";
import type { Hardware } from "./hardware.js";
import { totalLength } from "./mdl.js";
import type { Span } from "./region.js";
import { Transfer } from "./transfer.js";

interface ChannelProgram {
  readonly device: Device;
  readonly spans: readonly Span[];
  readonly fifo: Fifo;
  readonly toDevice: boolean;
  /** The bytes of one bus cycle. */
  readonly unit: number;
  readonly burstBytes: number;
  readonly autoInitialize: boolean;
  readonly listener: { completed(status: DmaCompletionStatus, repeats: boolean): void };
}

/** A channel of the system DMA controller, moving data as fast as the device's FIFO asks. */
export class ControllerTransfer extends Transfer {
  constructor(
    m: Hardware,
    readonly program: ChannelProgram,
  ) {
    const name = program.toDevice ? "ControllerReadsMemory" : "ControllerWritesMemory";
    super(m, program.device, name, totalLength(program.spans));
  }

  protected override ready(): boolean {
    return this.available() >= this.program.unit;
  }

  protected move(most: number): boolean {
    const { spans, fifo, toDevice, unit, burstBytes } = this.program;
    const offered = Math.min(this.available(), Math.max(burstBytes, unit));
    let left = Math.min(most, offered - (offered % unit));
    let skip = this.moved;
    for (const { region, offset, length } of spans) {
      const count = Math.min(left, length - skip);
      if (count > 0) {
        if (toDevice) this.m.footprint?.read(region.key);
        else this.m.footprint?.write(region.key);
        if (toDevice) fifo.push(region.ram.read(offset + skip, new Uint8Array(count)));
        else region.ram.write(offset + skip, fifo.pop(count));
        left -= count;
        edit(this).moved += count;
      }
      skip = Math.max(0, skip - length);
    }
    // Another channel may share the FIFO.
    this.device.refresh();
    return true;
  }

  protected finished(succeeded: boolean): void {
    const repeats = succeeded && this.program.autoInitialize && this.moved === this.total;
    const status = succeeded ? DmaCompletionStatus.COMPLETE : DmaCompletionStatus.ERROR;
    this.program.listener.completed(status, repeats);
    if (repeats) {
      edit(this).moved = 0;
      this.start();
    }
  }

  private available(): number {
    const { fifo, toDevice } = this.program;
    return toDevice ? fifo.room : fifo.size;
  }
}
