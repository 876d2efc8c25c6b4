import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { hex } from "../../client/protocol/notation.js";
import {
  type CallReference,
  NtStatus,
  type ScatterGatherElement,
} from "../../gen/dma/v1/common_pb.js";
import { DeviceState } from "../../gen/dma/v1/devices_pb.js";
import { inRange } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { requireWithin } from "../base/limits.js";
import { refuse, say } from "../verifier/refusal.js";
import { Bus } from "./bus.js";
import { changeDevice, type Device } from "./device.js";
import type { Hardware } from "./hardware.js";
import type { Mapping } from "./mapping.js";
import { offsetInPage, pageOf, pagesSpanned } from "./pages.js";
import { Transfer } from "./transfer.js";

export const MAX_STORAGE_OFFSET = 2 ** 48 - 1;

/** A device's own engine, working through the descriptors that its driver gave it. */
export class BusMasterTransfer extends Transfer {
  readonly call: CallReference;
  private readonly bus: Bus;
  private index = 0;
  private doneInElement = 0;

  constructor(
    m: Hardware,
    device: Device,
    private elements: readonly ScatterGatherElement[],
    toDevice: boolean,
    storageOffset: number,
  ) {
    const total = elements.reduce((sum, element) => sum + element.length, 0);
    super(m, device, toDevice ? "DeviceReadsMemory" : "DeviceWritesMemory", total);
    this.call = m.here();
    this.bus = new Bus(m, device, !toDevice, device.storage, storageOffset);
  }

  /** Whether a descriptor that is still to be done starts in one of these mappings. */
  needs(mappings: readonly Mapping[]): boolean {
    const among = new Set(mappings);
    // The transfer's own bus must remember where it stands.
    const probe = new Bus(this.m, this.device, this.bus.writesMemory, this.device.storage, 0);
    return this.elements.slice(this.index).some(({ address }) => {
      const mapping = probe.mappingAt(pageOf(address), offsetInPage(address));
      return mapping !== undefined && among.has(mapping);
    });
  }

  override stop(): void {
    super.stop();
    edit(this).elements = [];
  }

  protected move(most: number): boolean {
    const { bus, device } = this;
    const until = this.moved + Math.min(most, device.bytesPerStep);
    while (this.moved < until) {
      const { address, length } = this.elements[this.index] as ScatterGatherElement;
      const count = Math.min(length - this.doneInElement, until - this.moved);
      const start = offsetInPage(address) + this.doneInElement;
      const done = bus.move(pageOf(address), start, count, this.doneInElement > 0);
      edit(this).moved += done;
      edit(this).doneInElement += done;
      if (done < count) break;
      if (this.doneInElement === length) {
        edit(this).index++;
        edit(this).doneInElement = 0;
      }
    }
    bus.commit();
    return this.moved === until;
  }

  protected finished(succeeded: boolean): void {
    edit(this.device).state = succeeded ? DeviceState.COMPLETE : DeviceState.ERROR;
    this.device.signals.raise(0);
  }
}

export function startTransfer(
  m: Hardware,
  request: RequestOf<"startTransfer">,
): Init<ResponseOf<"startTransfer">> {
  const device = changeDevice(m, request.device);
  const { elements } = request;
  const storageOffset = inRange("storage_offset", request.storageOffset, 0, MAX_STORAGE_OFFSET);
  requireWithin(m.limits, "mapRegisters", elements.length);
  checkDescriptors(m, device, elements);
  if (device.removed) return { status: NtStatus.INVALID_DEVICE_STATE };
  if (device.engine?.running) {
    throw refuse(
      "device-busy",
      say`device ${device.handle} is still running the transfer from ${device.engine.call}.`,
      NtStatus.INVALID_DEVICE_STATE,
    );
  }
  edit(device).state = DeviceState.RUNNING;
  const engine = new BusMasterTransfer(m, device, elements, request.writeToDevice, storageOffset);
  edit(device).engine = engine;
  engine.start();
  return {};
}

function checkDescriptors(
  m: Hardware,
  device: Device,
  elements: readonly ScatterGatherElement[],
): void {
  const { handle, maxDescriptors, alignment } = device;
  if (maxDescriptors > 0 && elements.length > maxDescriptors) {
    throw refuse(
      "too-many-descriptors",
      say`${elements.length} elements were given to device ${handle}, which has ${maxDescriptors}
        descriptors. ${whySoMany(m, device, elements)} Split the transfer.`,
    );
  }
  if (elements.length === 0 || elements.some(({ length }) => length === 0)) {
    throw refuse("invalid-parameter", say`a transfer needs elements, each of at least one byte.`);
  }
  const misaligned =
    alignment > 1 && elements.find(({ address }) => offsetInPage(address) % alignment);
  if (misaligned) {
    throw refuse(
      "misaligned-transfer",
      say`address ${hex(misaligned.address)} is not a multiple of ${alignment}, the alignment of
        device ${handle}.`,
    );
  }
}

/** Why a transfer has more elements than the device has descriptors. */
function whySoMany(m: Hardware, device: Device, elements: readonly ScatterGatherElement[]): string {
  const bytes = elements.reduce((sum, { length }) => sum + length, 0);
  const pages = Math.ceil(bytes / PAGE_SIZE);
  if (pages > device.maxDescriptors) {
    return `${bytes} bytes fill ${pages} pages, and each page may need an element.`;
  }
  const probe = new Bus(m, device, false, device.storage, 0);
  const mdls = new Set(
    elements.map(
      ({ address }) => probe.mappingAt(pageOf(address), offsetInPage(address))?.source.mdl,
    ),
  );
  mdls.delete(undefined);
  if (mdls.size > 1) {
    return `They come from ${mdls.size} MDLs, and each MDL needs its own element, however short it is.`;
  }
  return pagesSpanned(offsetInPage(elements[0]?.address ?? 0n), bytes) === elements.length
    ? "A buffer that starts inside a page spans one page more than its length suggests."
    : "Each element takes one, however short it is.";
}
