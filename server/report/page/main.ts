import type { PageData } from "../page-data.js";
import { details, problemCard } from "./details.js";
import { button, element, figure } from "./dom.js";
import { followLinks, listenToKeys, searchBox, toolbar } from "./navigation.js";
import { Overview } from "./overview.js";
import { Report } from "./report.js";
import { Timeline } from "./timeline.js";

const KEYS = {
  "↑ ↓": "event",
  "← →": "same lane",
  F: "finding",
  C: "cancel",
  Shift: "backwards",
  "/": "find",
};
const MARKS = {
  "stage queued": "queued",
  "stage granted": "granted",
  "stage called": "called",
  "stage released": "released",
  "stage cancelled": "cancelled",
  "span routine": "in a routine",
  "span lock": "holds a lock",
  "span blocked": "blocked",
  involved: "involved in the selection",
};

async function unpack(): Promise<PageData> {
  const packed = atob(document.getElementById("trace")?.textContent ?? "");
  const bytes = new Uint8Array(packed.length).map((_, at) => packed.charCodeAt(at));
  const json = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(json).json();
}

function heading({ machine, rows }: PageData): HTMLElement {
  const size = `${figure(rows.length)} event${rows.length === 1 ? "" : "s"}`;
  return element("h1", "", `Machine ${machine} `, element("span", "muted", size));
}

function notices(report: Report): HTMLElement {
  const { warnings, failures, verdict } = report.data;
  return element(
    "section",
    "notices",
    ...failures.map((failure) => problemCard(report, failure)),
    verdict && element("div", `card verdict ${verdict.tone}`, verdict.text),
    ...warnings.map((text) => element("div", "card warning", ...report.linked(text))),
  );
}

function themeSwitch(): HTMLElement {
  const { style } = document.documentElement;
  const flip = (): void => {
    const dark = style.colorScheme
      ? style.colorScheme === "dark"
      : matchMedia("(prefers-color-scheme: dark)").matches;
    style.colorScheme = dark ? "light" : "dark";
  };
  return button("", flip, "Light/dark");
}

function legend(): HTMLElement {
  const marks = Object.entries(MARKS).map(([style, text]) =>
    element("span", "", element("i", style), text),
  );
  const keys = Object.entries(KEYS).map(([key, text]) =>
    element("span", "", element("kbd", "", key), text),
  );
  return element("footer", "", element("div", "", ...marks), element("div", "", ...keys));
}

function show(report: Report): void {
  const { data } = report;
  const incomplete = data.verdict?.tone === "incomplete" ? "INCOMPLETE" : undefined;
  document.title = `${data.failures[0]?.title ?? incomplete ?? data.machine} - dmad report`;
  if (data.rows.length === 0) {
    const nothing = element("p", "notices", "This trace has no events.");
    document.body.replaceChildren(element("header", "", heading(data)), notices(report), nothing);
    return;
  }
  const peak = data.rows.reduce((most, row) => Math.max(most, row.registersInUse), 0);
  const timeline = new Timeline(report, Math.max(1, peak));
  const overview = new Overview(report, peak);
  const search = searchBox(report, timeline);
  timeline.onDraw = (shown) => overview.show(shown);
  document.body.replaceChildren(
    element("header", "", heading(data), toolbar(report), search, themeSwitch()),
    notices(report),
    overview.node,
    element("main", data.frames.length > 0 ? "with-source" : "", timeline.node, details(report)),
    legend(),
  );
  listenToKeys(report, timeline, search);
  followLinks(report, timeline);
}

show(new Report(await unpack()));
