import { edit } from "../../client/protocol/edits.js";
import { SortedMap } from "../base/sorted-map.js";
import type { Region } from "../hardware/region.js";
import type { CommonBuffer } from "./common-buffer.js";

/** The common buffers of one adapter, which may be many thousands. */
export class CommonBufferSet {
  size = 0;
  /** By the first frame of their region. Only those that are made from MDLs can share one. */
  private readonly byRegion = new SortedMap<readonly CommonBuffer[]>();

  /** Oldest first. */
  in({ firstFrame }: Region): readonly CommonBuffer[] {
    return this.byRegion.get(firstFrame) ?? [];
  }

  get oldest(): CommonBuffer | undefined {
    const all = [...this.byRegion.entries()].flatMap(([, buffers]) => buffers);
    return all.sort((a, b) => Number(a.call.sequence - b.call.sequence))[0];
  }

  add(buffer: CommonBuffer): void {
    const { region } = buffer.mapping.source;
    this.byRegion.set(region.firstFrame, this.in(region).concat(buffer));
    edit(this).size++;
  }

  delete(buffer: CommonBuffer): void {
    const { region } = buffer.mapping.source;
    const rest = this.in(region).filter((other) => other !== buffer);
    if (rest.length > 0) this.byRegion.set(region.firstFrame, rest);
    else this.byRegion.delete(region.firstFrame);
    edit(this).size--;
  }
}
