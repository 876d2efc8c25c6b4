import { InterruptKind } from "../../../gen/dma/v1/pci_pb.js";
import type { ModelContext } from "../context.js";
import type { DeviceAction, DeviceWork, Eventually } from "../model.js";
import { type Chain, type Queue, RING_FEATURES, RingError, SplitRing } from "./split-ring.js";

// What a virtio device does whichever registers drive it: its status, its queues and its interrupts.

export const NO_VECTOR = 0xffff;
const STATUS = { driverOk: 4, featuresOk: 8, needsReset: 64 };
const CAUSE = { queue: 1, configuration: 2 };
const FEATURES = { anyLayout: 1n << 27n, version1: 1n << 32n, accessPlatform: 1n << 33n };

/** The state of a virtio device: that of its kind, and what the transport keeps. */
export interface VirtioState<Own> {
  /** The state of the kind of device. */
  own: Own;
  status: number;
  /** The features that the driver has accepted. */
  features: bigint;
  /** The ISR status. */
  causes: number;
  configVector: number;
  configGeneration: number;
  deviceFeatureSelect: number;
  driverFeatureSelect: number;
  queueSelect: number;
  queues: Queue[];
}

/** A buffer that the driver has made available. */
export interface VirtioBuffer extends Omit<DeviceWork, "work"> {
  readonly queue: number;
  /** The bytes that the device may read. */
  readonly sent: Uint8Array;
  /** How many it may write. */
  readonly room: number;
}

/** What the functions of a kind of virtio device work with. Their own state is `state.own`. */
export type VirtioContext<Own> = ModelContext<VirtioState<Own>>;

/** A kind of virtio device, for `createVirtioDevice`. */
export interface VirtioDevice<Own> {
  /** Its virtio device ID, such as 4 for entropy. */
  readonly type: number;
  /** Its PCI device ID on a legacy or transitional transport. */
  readonly legacyId?: number | undefined;
  readonly classCode?: number | undefined;
  /** Those of its kind. The transport adds its own. */
  readonly features?: bigint | undefined;
  /** For each queue, whether the device reads its buffers, writes them or does both. */
  readonly queues: readonly ("reads" | "writes" | "both")[];
  /** At power-on, and after the driver resets it. */
  readonly state: Own;
  /** Its configuration space. If `use` or an action changes that, the driver is told. */
  config?(state: VirtioState<Own>): Uint8Array;
  configWritten?(context: VirtioContext<Own>, offset: number, data: Uint8Array): Eventually<void>;
  /** Whether it takes a buffer of that queue now. By default it always does. */
  wants?(state: VirtioState<Own>, queue: number): boolean;
  /** Uses one buffer, and gives the bytes to write to it. */
  use(context: VirtioContext<Own>, buffer: VirtioBuffer): Eventually<Uint8Array | undefined>;
  /** They happen only while the driver has the device running. */
  readonly actions?: readonly DeviceAction<VirtioState<Own>>[] | undefined;
}

/** One call of a virtio device's model. */
export class Virtio<Own> {
  constructor(
    readonly context: VirtioContext<Own>,
    readonly device: VirtioDevice<Own>,
    readonly queueSize: number,
  ) {}

  get state(): VirtioState<Own> {
    return this.context.state;
  }

  /** A legacy driver sees only the first 32. */
  get offered(): bigint {
    const { indirect, eventIndex } = RING_FEATURES;
    const { anyLayout, version1, accessPlatform } = FEATURES;
    return (
      (this.device.features ?? 0n) | indirect | eventIndex | anyLayout | version1 | accessPlatform
    );
  }

  get config(): Uint8Array {
    return this.device.config?.(this.state) ?? new Uint8Array();
  }

  get selected(): Queue | undefined {
    return this.state.queues[this.state.queueSelect];
  }

  /** The table has an entry for each queue, and one for the configuration. */
  validVector(vector: number): number {
    return vector <= this.state.queues.length ? vector : NO_VECTOR;
  }

  takeCauses(): number {
    const { causes } = this.state;
    this.state.causes = 0;
    return causes;
  }

  async setStatus(status: number): Promise<void> {
    const { context, state } = this;
    if (status === 0) {
      for (const [index, { queued }] of state.queues.entries())
        if (queued) await context.withdrawWork(index);
      context.state = resetState(this.device, this.queueSize);
      return;
    }
    const workable = !(state.features & ~this.offered) && state.features & FEATURES.version1;
    const starts = status & ~state.status & STATUS.driverOk;
    state.status =
      (workable ? status : status & ~STATUS.featuresOk) | (state.status & STATUS.needsReset);
    if (starts) for (const index of state.queues.keys()) await this.notify(index);
  }

  /** Has the device look at a queue. It sees a buffer only then, so a missing notification shows. */
  async notify(index: number): Promise<void> {
    const queue = this.state.queues[index];
    if (!queue || queue.queued || !this.serves(index)) return;
    await this.onRing(index, async (ring) => {
      queue.queued = await ring.hasBuffer();
      if (queue.queued) await this.context.queueWork(index, { transfer: true });
    });
  }

  /** Uses one buffer of a queue. */
  async work({ work: index, fault, faultAmount }: DeviceWork): Promise<void> {
    const queue = this.state.queues[index] as Queue;
    queue.queued = false;
    if (!this.serves(index)) return;
    await this.onRing(index, async (ring) => {
      if (!(await ring.hasBuffer())) return;
      const chain = await ring.peek();
      this.checkDirection(index, chain);
      const parts: Uint8Array[] = [];
      for (const { address, length } of chain.readable)
        parts.push(await ring.read(address, length));
      const room = chain.writable.reduce((sum, { length }) => sum + length, 0);
      const buffer = { queue: index, sent: Buffer.concat(parts), room, fault, faultAmount };
      const reply = await this.react(() => this.device.use(this.context, buffer));
      const written = await this.fill(chain, reply ?? new Uint8Array());
      if (await ring.giveBack(chain, written)) await this.interrupt(CAUSE.queue, queue.vector);
    });
    await this.notify(index);
  }

  /** Runs a function of the kind of device, which may change its configuration or what it wants. */
  async react<T>(change: () => Eventually<T>, tellsDriver = true): Promise<T> {
    const config = this.config.slice();
    const served = this.state.queues.map((_, index) => this.serves(index));
    const result = await change();
    for (const [index, before] of served.entries()) if (!before) await this.notify(index);
    if (tellsDriver && Buffer.compare(config, this.config) !== 0) {
      this.state.configGeneration = (this.state.configGeneration + 1) & 0xff;
      await this.interrupt(CAUSE.configuration, this.state.configVector);
    }
    return result;
  }

  /** The hardware would only stop. This also names the driver's mistake. */
  async fail(message: string): Promise<void> {
    this.state.status |= STATUS.needsReset;
    if (message) await this.context.report("bad-device-command", message);
  }

  private serves(index: number): boolean {
    const { state, device } = this;
    const wanted = device.wants?.(state, index) ?? true;
    // Legacy drivers use queues before they say that they are ready.
    const isLegacy = !(state.status & STATUS.featuresOk) && !(state.status & STATUS.needsReset);
    return !!state.queues[index]?.enabled && wanted && (isRunning(state) || isLegacy);
  }

  private async onRing(index: number, use: (ring: SplitRing) => Promise<void>): Promise<void> {
    const { context, state } = this;
    try {
      await use(new SplitRing(context, state.queues[index] as Queue, state.features));
    } catch (error) {
      if (!(error instanceof RingError)) throw error;
      await this.fail(error.message && `virtqueue ${index} is broken: ${error.message}.`);
    }
  }

  private checkDirection(index: number, { readable, writable }: Chain): void {
    const direction = this.device.queues[index];
    if (
      (direction === "reads" && writable.length > 0) ||
      (direction === "writes" && readable.length > 0)
    )
      throw new RingError(
        `the device only ${direction} its buffers, and one is for the other direction`,
      );
  }

  private async fill({ writable }: Chain, reply: Uint8Array): Promise<number> {
    let written = 0;
    for (const { address, length } of writable) {
      const part = reply.subarray(written, written + length);
      if (part.length > 0 && !(await this.context.writeMemory(address, part)))
        throw new RingError();
      written += part.length;
    }
    return written;
  }

  private async interrupt(cause: number, vector: number): Promise<void> {
    const byMessage = this.context.interruptKind === InterruptKind.MSI_X;
    if (!byMessage || cause === CAUSE.configuration) this.state.causes |= cause;
    if (byMessage && vector !== NO_VECTOR) await this.context.sendMessage(vector);
  }
}

export function isRunning({ status }: VirtioState<unknown>): boolean {
  return (status & (STATUS.driverOk | STATUS.needsReset)) === STATUS.driverOk;
}

export function resetQueue(size: number): Queue {
  const rings = { descriptors: 0n, available: 0n, used: 0n };
  return { size, vector: NO_VECTOR, enabled: 0, ...rings, taken: 0, queued: false };
}

export function resetState<Own>(device: VirtioDevice<Own>, queueSize: number): VirtioState<Own> {
  return {
    own: structuredClone(device.state),
    status: 0,
    features: 0n,
    causes: 0,
    configVector: NO_VECTOR,
    configGeneration: 0,
    deviceFeatureSelect: 0,
    driverFeatureSelect: 0,
    queueSelect: 0,
    queues: device.queues.map(() => resetQueue(queueSize)),
  };
}
