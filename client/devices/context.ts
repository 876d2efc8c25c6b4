import { Severity } from "../../gen/dma/v1/common_pb.js";
import { InterruptKind } from "../../gen/dma/v1/pci_pb.js";
import type { Thread } from "../thread.js";

/** What one call of a model works with. */
export class ModelContext<State> {
  constructor(
    /** For any other call that does not wait. */
    readonly k: Thread,
    readonly device: bigint,
    /** Change it in place, or assign another. */
    public state: State,
    /** Whether the system has left the device on its line, or enabled MSI or MSI-X. */
    readonly interruptKind = InterruptKind.LINE,
  ) {}

  /** Reads at a logical address. It gives fewer bytes if the access faulted. */
  async readMemory(address: bigint, length: number): Promise<Uint8Array> {
    return (await this.k.deviceRead({ device: this.device, address, length })).data;
  }

  /** Writes at a logical address. False if the access faulted. */
  async writeMemory(address: bigint, data: Uint8Array): Promise<boolean> {
    return (await this.k.deviceWrite({ device: this.device, address, data })).status === 0;
  }

  async readStorage(offset: number, length: number): Promise<Uint8Array> {
    return (await this.k.readDeviceStorage({ device: this.device, offset, length })).data;
  }

  async writeStorage(offset: number, data: Uint8Array): Promise<void> {
    await this.k.writeDeviceStorage({ device: this.device, offset, data });
  }

  /** Asks for a later call of `work`. Injected faults count only work that is a `transfer`. */
  async queueWork(work: number, { transfer = false } = {}): Promise<void> {
    await this.k.queueDeviceWork({ device: this.device, work, transfer });
  }

  async withdrawWork(work: number): Promise<void> {
    await this.k.queueDeviceWork({ device: this.device, work, withdraw: true });
  }

  /** Signals one of the device's MSI vectors or MSI-X entries. On the line it does nothing. */
  async sendMessage(message = 0): Promise<void> {
    if (this.interruptKind !== InterruptKind.LINE)
      await this.k.raiseInterrupt({ device: this.device, message });
  }

  /** Tells the driver that it has misused the device. The model goes on. */
  async report(rule: string, message: string, severity = Severity.ERROR): Promise<void> {
    await this.k.reportFinding({ rule, message, severity });
  }
}
