import type { Extent, Row } from "../page-data.js";
import { clamp, element, figure, placed, titled } from "./dom.js";
import { ROW_HEIGHT } from "./geometry.js";
import { Lanes } from "./lanes.js";
import type { Report } from "./report.js";
import { RequestBars } from "./request-bars.js";

const POOL_LEFT = 66;
const POOL_WIDTH = 44;
const BARS_LEFT = POOL_LEFT + POOL_WIDTH + 10;
const MARGIN_ROWS = 5;

/** A row for each event, with time running down. Only the rows on the screen exist. */
export class Timeline {
  readonly node: HTMLElement;
  readonly list = element("div", "events");
  onDraw: (shown: Extent) => void = () => {};
  private readonly titles = element("div", "titles");
  private readonly spacer = element("div", "");
  private readonly viewport = element("div", "viewport");
  private readonly sheet = element("div", "sheet");
  private readonly bars: RequestBars;
  /** How far the first row is above the screen. */
  private offset = 0;
  private ownScrollTop = 0;

  constructor(
    private readonly report: Report,
    private readonly peakRegisters: number,
  ) {
    const { list, spacer, viewport, sheet } = this;
    this.bars = new RequestBars(report, BARS_LEFT);
    this.node = element("section", "timeline", this.titles, list);
    Object.assign(list, { tabIndex: 0, role: "listbox", ariaLabel: "Events" });
    viewport.append(sheet);
    spacer.append(viewport);
    list.append(placed(spacer, { height: this.fullHeight }));

    list.addEventListener("scroll", () => {
      if (list.scrollTop === this.ownScrollTop) return;
      this.ownScrollTop = list.scrollTop;
      this.offset = list.scrollTop;
      this.draw();
    });
    viewport.addEventListener("click", ({ clientY }) => {
      const y = clientY - viewport.getBoundingClientRect().top + this.offset;
      report.select(Math.floor(y / ROW_HEIGHT));
    });
    report.onSelect(() => this.reveal());
    new ResizeObserver(() => this.reveal()).observe(list);
  }

  get rowsPerPage(): number {
    return Math.max(1, Math.floor(this.list.clientHeight / ROW_HEIGHT) - 1);
  }

  private get fullHeight(): number {
    return this.report.data.rows.length * ROW_HEIGHT;
  }

  /** A step scrolls just enough. A jump leaves most of the screen for what led up to the event. */
  private reveal(): void {
    const { list } = this;
    const height = list.clientHeight;
    const top = this.report.selected * ROW_HEIGHT;
    const margin = Math.min(MARGIN_ROWS * ROW_HEIGHT, height / 4);
    const nearest = clamp(this.offset, top + ROW_HEIGHT + margin - height, top - margin);
    const isJump = Math.abs(nearest - this.offset) > margin + ROW_HEIGHT;
    this.offset = clamp(isJump ? top - height * 0.7 : nearest, 0, this.fullHeight - height);
    list.scrollTop = this.offset;
    this.ownScrollTop = list.scrollTop;
    this.draw();
  }

  private draw(): void {
    const { report, list, offset } = this;
    const { rows } = report.data;
    const height = Math.min(list.clientHeight, this.fullHeight);
    const shown = {
      from: Math.floor(offset / ROW_HEIGHT),
      to: Math.min(rows.length, Math.ceil((offset + height) / ROW_HEIGHT)),
    };
    const lanes = new Lanes(report, shown, BARS_LEFT + this.bars.width + 18, list.clientWidth);
    const bars = this.bars.draw(shown, (row) => lanes.leftOf(rows[row]?.lane));
    const involved = report.involvedRows();
    const rowNodes = rows.slice(shown.from, shown.to).map((event, at) => {
      const node = this.drawRow(event, shown.from + at, lanes);
      node.classList.toggle("involved", involved.has(shown.from + at));
      return node;
    });
    const graphics = element("div", "graphics", ...lanes.lines(), ...bars.nodes);
    graphics.ariaHidden = "true";
    this.sheet.replaceChildren(...rowNodes, graphics);
    placed(this.sheet, { top: shown.from * ROW_HEIGHT - offset });
    placed(this.viewport, { height });
    list.setAttribute("aria-activedescendant", `row-${report.selected}`);

    const laneTitles = lanes.titles();
    const columns = {
      Event: 14,
      Pool: POOL_LEFT,
      [bars.hidden > 0 ? `Requests (${figure(bars.hidden)} not drawn)` : "Requests"]: BARS_LEFT,
    };
    placed(this.titles, { height: laneTitles.height + 8 }).replaceChildren(
      ...Object.entries(columns).map(([text, left]) =>
        placed(element("div", "column-title", text), { left }),
      ),
      ...laneTitles.nodes,
    );
    this.onDraw(shown);
  }

  private drawRow(event: Row, row: number, lanes: Lanes): HTMLElement {
    const { report } = this;
    const { sequence, lane, headline, notes, source, registersInUse } = event;
    const cancel = report.cancelAt.get(row);
    const problems = report.problemsAt(row);
    const problem = problems.find(({ severity }) => severity === "error") ?? problems[0];
    const text = element(
      "div",
      "text",
      lanes.crowded && element("span", "who", report.laneName(lane)),
      ...headlineParts(cancel ? headline.replace(/(TRUE|FALSE), \w+$/, "$1") : headline),
      cancel && element("span", `badge ${cancel.verdict}`, `${cancel.verdict}: ${cancel.outcome}`),
      problem &&
        element("span", `badge ${problem.severity}`, problem.title.replace(/^\S+ (\S+).*/, "! $1")),
      notes && element("span", "notes", notes),
      source && element("span", "source", source),
    );
    const level = placed(element("div", "level"), {
      left: POOL_LEFT,
      width: (POOL_WIDTH * registersInUse) / this.peakRegisters,
    });
    const node = element(
      "div",
      `row ${problem?.severity ?? ""}`,
      element("span", "sequence", `#${sequence}`),
      level,
      placed(element("span", "in-use", registersInUse > 0 && figure(registersInUse)), {
        left: POOL_LEFT,
      }),
      titled(placed(text, { left: lanes.leftOf(lane) }), headline),
    );
    return Object.assign(node, {
      id: `row-${row}`,
      role: "option",
      ariaLabel: `#${sequence} ${report.laneName(lane)}: ${headline}`,
      ariaSelected: String(row === report.selected),
      ariaPosInSet: String(row + 1),
      ariaSetSize: String(report.data.rows.length),
    });
  }
}

/** Where a row is too narrow, a call's arguments give way before its name and its result do. */
function headlineParts(headline: string): HTMLElement[] {
  const [, name, args, outcome] =
    /^(\w+\()(.*?)(\)(?: -> .*| begins.*| blocks)?)$/.exec(headline) ?? [];
  if (!name) return [element("span", "", headline)];
  return [
    element("span", "name", name),
    element("span", "arguments", args),
    element("span", "outcome", outcome),
  ];
}
