import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { Base } from "../base/base.js";
import { requireWithin } from "../base/limits.js";
import { mix } from "../base/random.js";
import type { TaskId } from "../base/task-id.js";
import { AddressSpace } from "./address-space.js";
import type { HostedMemory } from "./hosted-memory.js";
import { contiguousLayout, scatteredLayout } from "./layout.js";
import type { Meter } from "./page-store.js";
import { addressOf, LAST_PAGE, pagesSpanned, type Window } from "./pages.js";
import { Region, type RegionShape } from "./region.js";

/** x64 system space, from 0xffff800000000000. */
const SYSTEM_SPACE: Window = { low: 0xffff800000000, high: LAST_PAGE };

interface Placement {
  readonly window: Window;
  /** Scatters the pages. */
  readonly seed?: number | undefined;
  /** In pages: both the alignment and the unit of size. */
  readonly granule?: number;
  /** Whom it is for. Default: the task whose event is in progress. */
  readonly task?: TaskId | undefined;
}

/** Sparse 64-bit physical memory, and the CPU's virtual addresses for it. */
export class Memory implements Meter {
  touchedBytes = 0;
  /** The address spaces of hosted drivers. */
  readonly hosted: HostedMemory[] = [];
  readonly physical: AddressSpace<Region>;
  readonly virtual: AddressSpace<Region>;
  /** Regions allocated so far by tasks that have no numbering of their own. */
  private allocations = 0;

  constructor(private readonly m: Base) {
    this.physical = new AddressSpace(m, "physical");
    this.virtual = new AddressSpace(m, "virtual", [SYSTEM_SPACE.low]);
  }

  /** A seed for the layout of the next region, which differs from one to the next. */
  get nextSeed(): number {
    const { task, settings } = this.m;
    return mix(
      settings.seed + task.number,
      task.number === 0 ? this.allocations : task.allocations,
    );
  }

  /** With no argument, fails only if earlier copying has already passed the limit. */
  requireRoom(moreBytes = 0): void {
    requireWithin(this.m.limits, "memoryBytes", this.touchedBytes + moreBytes);
  }

  allocate(
    shape: RegionShape,
    { window, seed, granule = 1, task = this.m.task }: Placement,
  ): Region | undefined {
    const pages = Math.ceil(pagesSpanned(shape.start, shape.length) / granule) * granule;
    const layout = seed === undefined ? contiguousLayout(pages) : scatteredLayout(pages, seed);
    const first = this.physical.place(layout.frames, window, granule, task);
    if (first === undefined) return undefined;
    const earlier = task.number === 0 ? edit(this).allocations++ : edit(task).allocations++;
    const region = new Region(this, shape, layout, first, this.m.here(), mix(task.hash, earlier));
    this.physical.claim(first, layout.frames, region);
    return region;
  }

  /** Gives the region virtual addresses if it has none. False if system space is full. */
  mapIntoSystemSpace(region: Region): boolean {
    this.m.footprint?.write(region.key);
    if (region.virtualPage !== undefined) return true;
    const pages = pagesSpanned(region.shape.start, region.shape.length);
    const first = this.virtual.place(pages, SYSTEM_SPACE);
    if (first === undefined) return false;
    this.virtual.claim(first, pages, region);
    edit(region).virtualPage = first;
    return true;
  }

  free(region: Region): void {
    this.m.footprint?.write(region.key);
    this.physical.release(region.firstFrame);
    if (region.virtualPage !== undefined) this.virtual.release(region.virtualPage);
    region.release(this.m.here());
  }
}

export function virtualAddressOf(region: Region, offset: number): bigint {
  return addressOf((region.virtualPage ?? 0) + Math.floor(offset / PAGE_SIZE), offset % PAGE_SIZE);
}
