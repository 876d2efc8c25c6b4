import type { Extent } from "../page-data.js";
import { element, figure } from "./dom.js";
import type { Report } from "./report.js";

const SVG = "http://www.w3.org/2000/svg";
const MOST_COLUMNS = 600;
const CHART_TOP = 12;
const HEIGHT = 52;

/** Pool use over all the events, with its findings and cancels, and the part that is on screen. */
export class Overview {
  readonly node: HTMLElement;
  private readonly frame = element("div", "frame");
  private readonly cursor = element("div", "cursor");

  constructor(
    private readonly report: Report,
    peakRegisters: number,
  ) {
    const { rows, poolSize } = report.data;
    const chart = element("div", "chart", this.drawing(peakRegisters), this.frame, this.cursor);
    const scale = `peak ${figure(peakRegisters)}${poolSize ? ` of ${figure(poolSize)}` : ""}`;
    Object.assign(chart, { role: "img", ariaLabel: `Map registers in use over time: ${scale}` });
    const caption = element(
      "div",
      "caption",
      element("span", "", "Cancels and findings"),
      element("b", "", "Map registers in use"),
      scale,
    );
    this.node = element("section", "overview", caption, chart);

    const point = ({ buttons, clientX }: PointerEvent): void => {
      const { left, width } = chart.getBoundingClientRect();
      if (buttons === 1) report.select(Math.floor(((clientX - left) / width) * rows.length));
    };
    chart.addEventListener("pointerdown", point);
    chart.addEventListener("pointermove", point);
  }

  show({ from, to }: Extent): void {
    const share = (rows: number): string => `${(100 * rows) / this.report.data.rows.length}%`;
    Object.assign(this.frame.style, { left: share(from), width: share(to - from) });
    this.cursor.style.left = share(this.report.selected + 0.5);
  }

  private drawing(peakRegisters: number): SVGElement {
    const { rows, cancels, findings, failures } = this.report.data;
    const columns = Math.min(MOST_COLUMNS, rows.length);
    const columnOf = (row: number): number => Math.floor((row * columns) / rows.length);
    // A column of a long trace stands for many events. Its peak alone would hide how busy it was.
    const buckets = Array.from({ length: columns }, () => ({ peak: 0, sum: 0, events: 0 }));
    for (const [row, { registersInUse }] of rows.entries()) {
      const bucket = buckets[columnOf(row)];
      if (!bucket) continue;
      bucket.peak = Math.max(bucket.peak, registersInUse);
      bucket.sum += registersInUse;
      bucket.events++;
    }
    const area = (levels: number[]): string => {
      const unit = (HEIGHT - CHART_TOP) / Math.max(1, peakRegisters);
      return `M0 ${HEIGHT}${levels.map((level) => `V${HEIGHT - level * unit}h1`).join("")}V${HEIGHT}z`;
    };
    const ticks = (marked: { row: number }[], top: number, bottom: number): string =>
      [...new Set(marked.map(({ row }) => columnOf(row)))]
        .map((column) => `M${column + 0.5} ${top}V${bottom}`)
        .join("");
    const errors = [...findings, ...failures].filter(
      ({ severity, row }) => severity === "error" && row >= 0,
    );
    const paths = {
      peak: area(buckets.map(({ peak }) => peak)),
      mean: area(buckets.map(({ sum, events }) => sum / events)),
      "tick won": ticks(
        cancels.filter(({ verdict }) => verdict === "won"),
        0,
        4,
      ),
      "tick lost": ticks(
        cancels.filter(({ verdict }) => verdict !== "won"),
        5,
        9,
      ),
      "tick warning": ticks(findings, 0, HEIGHT),
      "tick error": ticks(errors, 0, HEIGHT),
    };
    const svg = document.createElementNS(SVG, "svg");
    svg.ariaHidden = "true";
    svg.setAttribute("viewBox", `0 0 ${columns} ${HEIGHT}`);
    svg.setAttribute("preserveAspectRatio", "none");
    for (const [className, outline] of Object.entries(paths)) {
      const path = svg.appendChild(document.createElementNS(SVG, "path"));
      path.setAttribute("class", className);
      path.setAttribute("d", outline);
    }
    return svg;
  }
}
