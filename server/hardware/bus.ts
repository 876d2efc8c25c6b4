import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import { hex } from "../../client/protocol/notation.js";
import { type Sentence, say } from "../verifier/refusal.js";
import type { Rule } from "../verifier/rules.js";
import { explainAddress } from "./address-mistakes.js";
import type { Device } from "./device.js";
import type { Hardware } from "./hardware.js";
import type { Mapping } from "./mapping.js";
import type { PageStore } from "./page-store.js";
import { addressOf } from "./pages.js";
import type { Region } from "./region.js";

/** One transfer's way to memory: through the IOMMU if the device is behind one, and past the verifier. */
export class Bus {
  /** The byte that `translate` found. */
  private region: Region | undefined;
  private offset = 0;
  private mapping: Mapping | undefined;
  /** Bytes that are checked and not yet copied. Scattered pages of one buffer make one copy. */
  private run: { region: Region; offset: number; length: number } | undefined;
  /** A transfer raises each finding once, however many pages it spans. */
  private readonly reported: Rule[] = [];

  constructor(
    private readonly m: Hardware,
    private readonly device: Device,
    readonly writesMemory: boolean,
    /** The device's side, and where in it the transfer starts. */
    private readonly store: PageStore,
    private storeOffset: number,
  ) {}

  /**
   * Moves the next bytes to or from `start` bytes into logical page `firstPage`. Call `commit` after.
   * `resumes` says that it continues the element of the last call.
   * Returns how many it moved: fewer than `length` means a fault.
   */
  move(firstPage: number, start: number, length: number, resumes: boolean): number {
    let done = 0;
    while (done < length) {
      const pagesIn = Math.floor((start + done) / PAGE_SIZE);
      const page = firstPage + pagesIn;
      const inPage = start + done - pagesIn * PAGE_SIZE;
      const previous = resumes || done > 0 ? this.mapping : undefined;
      if (!this.translate(page, inPage, previous)) break;
      const region = this.region as Region;
      const { offset, mapping } = this;
      let count = Math.min(length - done, PAGE_SIZE - inPage);
      if (mapping) count = Math.min(count, mapping.target.offset + mapping.target.length - offset);
      if (this.writesMemory) mapping?.noteDeviceWrite(this.m, offset, count);
      else mapping?.noteDeviceRead(this.m, count);
      if (this.run?.region !== region || this.run.offset + this.run.length !== offset) {
        this.commit();
        edit(this).run = { region, offset, length: count };
      } else {
        edit(this.run).length += count;
      }
      done += count;
    }
    return done;
  }

  commit(): void {
    if (!this.run) return;
    const { region, offset, length } = this.run;
    if (this.writesMemory) this.m.footprint?.write(region.key);
    if (this.writesMemory) region.ram.copyFrom(this.store, this.storeOffset, offset, length);
    else this.store.copyFrom(region.ram, offset, this.storeOffset, length);
    edit(this).storeOffset += length;
    edit(this).run = undefined;
  }

  /** The live mapping of this device that covers a logical address. Raises nothing. */
  mappingAt(page: number, inPage: number): Mapping | undefined {
    this.locate(page, inPage);
    return this.mapping;
  }

  private translate(page: number, inPage: number, previous: Mapping | undefined): boolean {
    if (page > this.device.lastPage) {
      this.raise(
        "address-beyond-device-width",
        say`${this.describe(page, inPage)}, beyond its ${this.device.addressWidth} address bits.`,
      );
      return false;
    }
    const nearest = this.locate(page, inPage);
    const { mapping } = this;
    const { translated } = this.device;
    // An IOMMU's rights hold for the whole page, also beside the mapped bytes.
    const judge = translated ? nearest : mapping;
    if (!judge || this.isAllowedBy(judge)) {
      return mapping !== undefined || this.strayAccess(page, inPage, nearest, previous);
    }
    this.raise(
      translated ? "iommu-fault" : "wrong-transfer-direction",
      say`${this.describe(page, inPage)}, but ${judge.call} mapped that for the other direction.`,
    );
    return !translated;
  }

  /** Sets region, offset and mapping. Returns a mapping that shares the page, covering or not. */
  private locate(page: number, inPage: number): Mapping | undefined {
    const { domain } = this.device;
    const cached = this.mapping;
    edit(this).region = edit(this).mapping = undefined;
    if (this.device.translated) {
      const range = domain.logical.find(page);
      if (!range) return undefined;
      const { region, offset } = range.owner.target;
      this.m.footprint?.read(region.key);
      edit(this).region = region;
      edit(this).offset = offset - (offset % PAGE_SIZE) + (page - range.first) * PAGE_SIZE + inPage;
      if (this.covers(range.owner)) edit(this).mapping = range.owner;
      return range.owner;
    }
    const region = this.m.memory.physical.find(page)?.owner;
    const index = region ? region.layout.indexOf(page - region.firstFrame) : -1;
    if (!region || index < 0) return undefined;
    this.m.footprint?.read(region.key);
    edit(this).region = region;
    edit(this).offset = index * PAGE_SIZE + inPage;
    if (
      cached &&
      !cached.ended &&
      cached.target.region === region &&
      this.covers(cached) &&
      this.isAllowedBy(cached)
    ) {
      edit(this).mapping = cached;
      return cached;
    }
    let nearest: Mapping | undefined;
    for (const mapping of region.mappings) {
      const { target } = mapping;
      if (mapping.domain !== domain || target.region !== region) continue;
      if (this.covers(mapping)) {
        edit(this).mapping = mapping;
        // One buffer can be mapped in both directions at once.
        if (this.isAllowedBy(mapping)) break;
      }
      const pageStart = index * PAGE_SIZE;
      if (target.offset < pageStart + PAGE_SIZE && pageStart < target.offset + target.length) {
        nearest = mapping;
      }
    }
    return this.mapping ?? nearest;
  }

  private isAllowedBy(mapping: Mapping): boolean {
    return this.writesMemory ? mapping.deviceMayWrite : mapping.deviceMayRead;
  }

  private covers({ target }: Mapping): boolean {
    return this.offset >= target.offset && this.offset < target.offset + target.length;
  }

  /** Reports an access that no mapping covers, and says whether the hardware lets it through. */
  private strayAccess(
    page: number,
    inPage: number,
    nearest: Mapping | undefined,
    previous: Mapping | undefined,
  ): boolean {
    const what = this.describe(page, inPage);
    const { region } = this;
    const mistake = (): Sentence | undefined => explainAddress(this.m, this.device, page, inPage);
    if (this.device.translated && !nearest) {
      const former = this.device.domain.logical.formerOwner(page);
      this.raise(
        "iommu-fault",
        former?.ended
          ? say`${what}, but ${former.ended} ended that mapping (${former.call}). Stop the device
              first.`
          : say`${what}, which nothing has mapped in its IOMMU domain.`,
        mistake,
      );
      return false;
    }
    // An element that began in a mapping has either outlived it or run past its end.
    const stale =
      previous ??
      region?.unmapped.findLast((old) => old.device === this.device && this.covers(old));
    const overrun = previous ?? nearest;
    if (stale?.ended) {
      this.raise(
        "access-after-unmap",
        say`${what}, but ${stale.ended} ended that mapping (${stale.call}). Stop the device first.`,
      );
    } else if (overrun) {
      this.raise(
        this.writesMemory ? "buffer-overrun" : "buffer-overread",
        say`${what}, outside the ${overrun.target.length} bytes that ${overrun.call} mapped.`,
      );
    } else if (region) {
      this.raise(
        "access-without-mapping",
        say`${what}, a physical address that nothing mapped for it. An IOMMU would block this.`,
        mistake,
      );
    } else {
      const former = this.m.memory.physical.formerOwner(page);
      if (former?.freed) {
        this.raise(
          former.shape.kind === "bounce buffer" ? "access-after-unmap" : "use-after-free",
          say`${what}, in a ${former.shape.kind} that was freed (${former.freed}). Stop the device
            first.`,
          mistake,
        );
      } else {
        this.raise("access-outside-memory", say`${what}, where there is no memory.`, mistake);
      }
    }
    return region !== undefined;
  }

  private describe(page: number, inPage: number): string {
    const verb = this.writesMemory ? "wrote to" : "read from";
    return `device ${this.device.handle} ${verb} ${hex(addressOf(page, inPage))}`;
  }

  /** `hint` searches the mappings, so it runs only for a finding that is raised. */
  private raise(rule: Rule, sentence: Sentence, hint?: () => Sentence | undefined): void {
    if (this.reported.includes(rule)) return;
    edit(this.reported).push(rule);
    const parts = [sentence, hint?.() ?? []].flat();
    this.m.report(rule, {
      text: parts.map(({ text }) => text).join(" "),
      related: parts.flatMap(({ related }) => related),
    });
  }
}
