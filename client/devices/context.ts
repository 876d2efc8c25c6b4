import { Severity } from "../../gen/dma/v1/common_pb.js";
import { InterruptKind } from "../../gen/dma/v1/pci_pb.js";
import type { Thread } from "../thread.js";

/** One call can move only so much, and a descriptor may ask for more. */
const PIECE_BYTES = 2 ** 20;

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
  readMemory(address: bigint, length: number): Promise<Uint8Array> {
    const { k, device } = this;
    return readInPieces(length, (at, length) =>
      k.deviceRead({ device, address: BigInt(address) + BigInt(at), length }),
    );
  }

  /** Writes at a logical address. False if the access faulted. */
  async writeMemory(address: bigint, bytes: Uint8Array): Promise<boolean> {
    const { k, device } = this;
    for (const [at, data] of piecesOf(bytes)) {
      const { status } = await k.deviceWrite({
        device,
        address: BigInt(address) + BigInt(at),
        data,
      });
      if (status !== 0) return false;
    }
    return true;
  }

  readStorage(offset: number, length: number): Promise<Uint8Array> {
    const { k, device } = this;
    return readInPieces(length, (at, length) =>
      k.readDeviceStorage({ device, offset: Number(offset) + at, length }),
    );
  }

  async writeStorage(offset: number, bytes: Uint8Array): Promise<void> {
    const { k, device } = this;
    for (const [at, data] of piecesOf(bytes))
      await k.writeDeviceStorage({ device, offset: Number(offset) + at, data });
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

/** It stops at the first piece that comes back short. */
async function readInPieces(
  length: number,
  read: (at: number, length: number) => Promise<{ data: Uint8Array }>,
): Promise<Uint8Array> {
  if (!(length > PIECE_BYTES)) return (await read(0, length)).data;
  const pieces: Uint8Array[] = [];
  for (let at = 0; at < length; at += PIECE_BYTES) {
    const { data } = await read(at, Math.min(PIECE_BYTES, Number(length) - at));
    pieces.push(data);
    if (data.length < PIECE_BYTES) break;
  }
  return Buffer.concat(pieces);
}

function* piecesOf(bytes: Uint8Array): Generator<[at: number, piece: Uint8Array]> {
  // Whatever is not long goes as it is, so that the call itself refuses what are no bytes.
  if (!(bytes?.length > PIECE_BYTES)) yield [0, bytes];
  else
    for (let at = 0; at < bytes.length; at += PIECE_BYTES)
      yield [at, bytes.subarray(at, at + PIECE_BYTES)];
}
