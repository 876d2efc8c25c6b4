import type { Key } from "../base/footprint.js";
import { defineKind } from "../base/handles.js";
import { Queue } from "../base/queue.js";
import type { Device } from "../hardware/device.js";
import { type Window, windowOfWidth } from "../hardware/pages.js";
import { refuse, say } from "../verifier/refusal.js";
import { CommonBufferSet } from "./common-buffer-set.js";
import type { Vector } from "./common-buffer-vectors.js";
import type { Registers } from "./registers.js";
import type { Request } from "./request.js";

/** Windows 10, and then Server 2022 and 11, appended routines to table 3 and kept its version. */
export enum Table {
  V1 = 1,
  V2,
  V3,
  V3_EXTENDED,
  V3_FROM_MDL,
}

export interface SystemDma {
  /** Fixed before version 3. Since then an adapter is a request line, and any channel serves. */
  readonly channel: number | undefined;
  /** The bytes of one bus cycle. */
  readonly unit: number;
  readonly autoInitialize: boolean;
}

export interface AdapterTraits {
  readonly table: Table;
  readonly addressWidth: number;
  readonly scatterGather: boolean;
  readonly registerLimit: number;
  /** False where the profile gives a NULL map register base. */
  readonly usesRegisters: boolean;
  /** Undefined for a bus master. */
  readonly system: SystemDma | undefined;
}

export class Adapter {
  readonly window: Window;
  /** The request that holds the adapter object. */
  owner: Request | undefined;
  readonly queue = new Queue<Request>();
  /** Requests that hold the adapter, registers or a list. */
  readonly holders = new Set<Request>();
  readonly commonBuffers = new CommonBufferSet();
  readonly vectors = new Set<Vector>();
  /** Where the mappings made with a NULL base are kept. */
  nullBase: Registers | undefined;

  constructor(
    readonly handle: bigint,
    readonly device: Device,
    readonly traits: AdapterTraits,
  ) {
    this.window = windowOfWidth(traits.addressWidth);
  }
}

/**
 * Stands in footprints for how far each of an adapter's requests has got. Two moves concern one request
 * alone: the call of its routine, and the put of its list. They read this key, and so commute with other
 * requests' moves. A call that may look at any of the requests writes it.
 */
export function requestsOf(adapter: Adapter): Key {
  return `requests of ${adapter.handle}`;
}

export const ADAPTER = defineKind<Adapter>("adapter", {
  nullRule: "null-adapter",
  staleRule: "adapter-already-put",
});

export function requireSystemDma({ handle, traits }: Adapter): SystemDma {
  if (traits.system) return traits.system;
  throw refuse(
    "wrong-adapter-kind",
    say`adapter ${handle} is a bus master; this is for system DMA.`,
  );
}

export function requireBusMaster({ handle, traits }: Adapter): void {
  if (!traits.system) return;
  throw refuse(
    "wrong-adapter-kind",
    say`adapter ${handle} is for system DMA; this is for bus masters.`,
  );
}
