import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { CallReference, ScatterGatherElement } from "../../gen/dma/v1/common_pb.js";
import { stateOf } from "../base/footprint.js";
import type { TaskId } from "../base/task-id.js";
import { say } from "../verifier/refusal.js";
import { AddressSpace } from "./address-space.js";
import type { Device } from "./device.js";
import type { Hardware } from "./hardware.js";
import { addressOf, pagesSpanned, type Window } from "./pages.js";
import type { Span } from "./region.js";

// Away from where physical memory is handed out, so that a physical address never works by luck.
const LOGICAL_FLOORS = [2 ** 32, 2 ** 23, 2 ** 19, 2 ** 11, 1];

/** The logical addresses that some devices share. Without an IOMMU it only says whose is what. */
export class Domain {
  handle = 0n;
  readonly logical: AddressSpace<Mapping>;

  /** It is named after the device that it was made for. */
  constructor(m: Hardware, device: bigint) {
    this.logical = new AddressSpace(m, `domain of ${device}`, LOGICAL_FLOORS);
  }
}

interface MappingOptions {
  readonly device: Device;
  readonly domain: Domain;
  /** The logical addresses that the device can use. */
  readonly window: Window;
  readonly granule?: number;
  /** What a fresh bounce buffer holds. Left out, the mapping does not bounce. */
  readonly bounceFill?: number | undefined;
  readonly deviceMayRead: boolean;
  readonly deviceMayWrite: boolean;
  readonly common: boolean;
  readonly call: CallReference;
  /** Whose addresses it takes. Default: those of the task whose event is in progress. */
  readonly task?: TaskId;
}

/** A device's licence to reach some bytes. */
export class Mapping {
  readonly device: Device;
  readonly domain: Domain;
  readonly deviceMayRead: boolean;
  readonly deviceMayWrite: boolean;
  readonly common: boolean;
  readonly call: CallReference;
  /** Its first page in the domain, under an IOMMU. */
  logicalPage: number | undefined;
  ended: CallReference | undefined;
  private cpuWrite: { offset: number; call: CallReference } | undefined;
  /** The bounds of what the device has written out of the CPU's sight, as offsets of the source. */
  private hiddenFrom = 0;
  private hiddenTo = 0;

  private constructor(
    /** The driver's bytes. */
    readonly source: Span,
    /** The bytes that the device reaches: the same, or a bounce buffer. */
    readonly target: Span,
    options: MappingOptions,
  ) {
    this.device = options.device;
    this.domain = options.domain;
    this.deviceMayRead = options.deviceMayRead;
    this.deviceMayWrite = options.deviceMayWrite;
    this.common = options.common;
    this.call = options.call;
  }

  /** Undefined if the window has no room for the bounce buffer or the logical addresses. */
  static create(m: Hardware, source: Span, options: MappingOptions): Mapping | undefined {
    const { domain, window, bounceFill, task } = options;
    m.footprint?.read(stateOf(options.device));
    m.footprint?.write(source.region.key);
    const { length } = source;
    const pages = pagesSpanned(source.offset, length);
    const logicalPage = m.settings.iommu
      ? domain.logical.place(pages, window, options.granule, task)
      : undefined;
    if (m.settings.iommu && logicalPage === undefined) return undefined;

    let target = source;
    if (bounceFill !== undefined) {
      const start = source.offset % PAGE_SIZE;
      const shape = { kind: "bounce buffer", start, length, fill: bounceFill } as const;
      const region = m.memory.allocate(shape, { window, task });
      if (!region) return undefined;
      target = { region, offset: start, length };
    }

    const mapping = new Mapping(source, target, options);
    mapping.logicalPage = logicalPage;
    if (logicalPage !== undefined) domain.logical.claim(logicalPage, pages, mapping);
    edit(source.region.mappings).add(mapping);
    edit(target.region.mappings).add(mapping);

    if (!options.common && !options.deviceMayWrite) source.region.count("mappedToDevice", length);
    source.region.writeBack(source.offset, length);
    if (mapping.bounced && !options.deviceMayWrite) {
      target.region.ram.copyFrom(source.region.ram, source.offset, target.offset, length);
    }
    return mapping;
  }

  get bounced(): boolean {
    return this.target !== this.source;
  }

  get logicalAddress(): bigint {
    const { region, offset } = this.target;
    return addressOf(this.logicalPage ?? region.frameAt(offset), offset % PAGE_SIZE);
  }

  appendElements(elements: ScatterGatherElement[]): void {
    const { region, offset, length } = this.target;
    const $typeName = "dma.v1.ScatterGatherElement";
    if (this.logicalPage !== undefined || region.layout.contiguous) {
      edit(elements).push({ $typeName, address: this.logicalAddress, length });
      return;
    }
    for (let done = 0, inPage = offset % PAGE_SIZE; done < length; inPage = 0) {
      const count = Math.min(length - done, PAGE_SIZE - inPage);
      const address = addressOf(region.frameAt(offset + done), inPage);
      edit(elements).push({ $typeName, address, length: count });
      done += count;
    }
  }

  noteCpuWrite({ offset }: Span, call: CallReference): void {
    if (!this.cpuWrite || offset < this.cpuWrite.offset) edit(this).cpuWrite = { offset, call };
  }

  noteDeviceRead(m: Hardware, length: number): void {
    if (this.common) return;
    m.footprint?.write(this.source.region.key);
    this.source.region.count("readByDevice", length);
  }

  /** `offset` is one of the target. */
  noteDeviceWrite(m: Hardware, offset: number, length: number): void {
    if (this.common) return;
    const { region } = this.source;
    m.footprint?.write(region.key);
    if (!region.writtenByDevice) edit(region).writtenByDevice = true;
    if (!this.bounced && !region.shape.cached) return;
    const from = offset - this.target.offset + this.source.offset;
    edit(this).hiddenFrom = this.hiddenTo === 0 ? from : Math.min(this.hiddenFrom, from);
    edit(this).hiddenTo = Math.max(this.hiddenTo, from + length);
  }

  /** Whether the device has written some of these bytes of the source where the CPU does not look. */
  hidesWriteTo({ offset, length }: Span): boolean {
    return offset < this.hiddenTo && this.hiddenFrom < offset + length;
  }

  /** Hands the first `length` bytes of what the device wrote to the CPU. */
  flush(m: Hardware, length: number): void {
    if (!this.deviceMayWrite || length <= 0) return;
    const { source, target, cpuWrite } = this;
    if (this.bounced) {
      source.region.ram.copyFrom(target.region.ram, target.offset, source.offset, length);
    }
    source.region.invalidate(source.offset, length);
    if (cpuWrite && cpuWrite.offset < source.offset + length) {
      const advice = this.bounced
        ? "Write through the MDL from BuildMdlFromScatterGatherList, or after the mapping ends."
        : "Write after the mapping ends.";
      m.report(
        "cpu-write-lost",
        say`the device's copy of the buffer (${this.call}) replaced what the CPU wrote at
          ${cpuWrite.call}. ${advice}`,
      );
    }
  }

  end(m: Hardware): void {
    m.footprint?.read(stateOf(this.device));
    m.footprint?.write(this.source.region.key);
    edit(this).ended = m.here();
    if (this.logicalPage !== undefined) this.domain.logical.release(this.logicalPage);
    edit(this.source.region.mappings).delete(this);
    if (this.bounced) m.memory.free(this.target.region);
    else this.source.region.noteUnmapped(this);
  }
}
