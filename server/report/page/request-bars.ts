import type { Extent, RequestBar } from "../page-data.js";
import { element, placed, titled } from "./dom.js";
import { heightOf, ROW_HEIGHT } from "./geometry.js";
import { overlap, type Report } from "./report.js";

const MOST_TRACKS = 14;
const LABELLED_TRACKS = 3;
const LABELLED_WIDTH = 60;

/** Each request as a vertical bar. Requests that overlap in time go side by side, in tracks. */
export class RequestBars {
  readonly width: number;
  private readonly trackWidth: number;
  /** Undefined if there are too many at once for each to keep one track. */
  private readonly fixedTracks: Map<RequestBar, number> | undefined;

  constructor(
    private readonly report: Report,
    private readonly left: number,
  ) {
    const { requests } = report.data;
    const ends: number[] = [];
    const tracks = new Map<RequestBar, number>();
    for (const bar of requests) {
      const free = ends.findIndex((end) => end <= bar.from);
      const track = free < 0 ? ends.length : free;
      if (track === MOST_TRACKS) break;
      ends[track] = bar.to;
      tracks.set(bar, track);
    }
    this.fixedTracks = tracks.size === requests.length ? tracks : undefined;
    const trackCount = Math.max(2, ends.length);
    this.width = Math.min(trackCount, LABELLED_TRACKS) * LABELLED_WIDTH;
    this.trackWidth = Math.floor(this.width / trackCount);
  }

  /** `hidden` counts the requests that found no track. */
  draw(shown: Extent, laneLeft: (row: number) => number): { nodes: Node[]; hidden: number } {
    const { requests, cancels } = this.report.data;
    const alive = requests.filter((bar) => overlap(bar, shown));
    const tracks = this.fixedTracks ?? this.tracksInCrowd(alive, shown);
    const leftOf = (bar: RequestBar): number =>
      this.left + (tracks.get(bar) ?? 0) * this.trackWidth;
    const drawn = alive.filter((bar) => tracks.has(bar));
    const nodes = drawn.flatMap((bar) => this.segments(bar, leftOf(bar), shown));

    for (const { row, request, verdict } of cancels) {
      if (row < shown.from || row >= shown.to) continue;
      const bar = requests[request ?? -1];
      const top = (row - shown.from) * ROW_HEIGHT + ROW_HEIGHT / 2;
      // Before or after its request, an arrow would seem to point at another.
      if (!bar || !drawn.includes(bar) || row >= bar.to) continue;
      const left = leftOf(bar) + this.trackWidth - 6;
      const arrow = element("div", `cancel-arrow ${verdict === "won" ? "won" : "lost"}`);
      nodes.push(placed(arrow, { left, top, width: laneLeft(row) - left }));
    }
    return { nodes, hidden: alive.length - drawn.length };
  }

  /** If some must go, those that change on the screen stay, and the selected event's before all. */
  private tracksInCrowd(alive: RequestBar[], shown: Extent): Map<RequestBar, number> {
    const inOrder = pack(alive);
    if (inOrder.size === alive.length) return inOrder;
    const rank = ({ stages }: RequestBar): number =>
      Number(stages.some(({ row }) => row >= shown.from && row < shown.to)) +
      Number(stages.some(({ row }) => row === this.report.selected));
    return pack(alive.toSorted((one, other) => rank(other) - rank(one)));
  }

  private segments(bar: RequestBar, left: number, shown: Extent): HTMLElement[] {
    return bar.stages.flatMap(({ stage, row }, at) => {
      const extent = { from: row, to: bar.stages[at + 1]?.row ?? bar.to };
      if (extent.from === extent.to || !overlap(extent, shown)) return [];
      const label = this.trackWidth === LABELLED_WIDTH && stage;
      const node = element("div", `stage ${stage}`, label);
      node.classList.toggle("first", row === bar.from && row >= shown.from);
      const box = { left, width: this.trackWidth - 4, ...heightOf(extent, shown) };
      return titled(placed(node, box), `${bar.title}: ${stage}`);
    });
  }
}

/** Gives each bar the first track with room for it, if there is one. */
function pack(bars: RequestBar[]): Map<RequestBar, number> {
  const occupants: RequestBar[][] = Array.from({ length: MOST_TRACKS }, () => []);
  const tracks = new Map<RequestBar, number>();
  for (const bar of bars) {
    const track = occupants.findIndex((others) => !others.some((other) => overlap(bar, other)));
    if (track < 0) continue;
    occupants[track]?.push(bar);
    tracks.set(bar, track);
  }
  return tracks;
}
