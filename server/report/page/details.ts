import type { Problem, Span } from "../page-data.js";
import { type Child, element, figure } from "./dom.js";
import { overlap, type Report } from "./report.js";
import { sourceView } from "./source.js";

const MOST_LISTED = 50;
const NAMED_HOLDERS = 3;

/** The selected event in full, and who held and awaited what once it had happened. */
export function details(report: Report): HTMLElement {
  const selection = element("div", "selection");
  report.onSelect(() => selection.replaceChildren(theEvent(report), theMoment(report)));
  const { findings } = report.data;
  const panel = element(
    "aside",
    "details",
    selection,
    listing("All findings", findings, (finding) => [problemCard(report, finding)]),
  );
  return Object.assign(panel, { tabIndex: 0, ariaLabel: "Details" });
}

export function problemCard(report: Report, problem: Problem): HTMLElement {
  const { severity, title, message, replay, row } = problem;
  const sequence = report.data.rows[row]?.sequence;
  const where = sequence === undefined ? [] : report.linked(` at #${sequence}`);
  return element(
    "div",
    `card ${severity}`,
    element("b", "", title, ...where),
    element("p", "", ...report.linked(message)),
    replay && element("p", "replay", "Replay: ", element("code", "", replay)),
  );
}

function theEvent(report: Report): HTMLElement {
  const { selected } = report;
  const event = report.data.rows[selected];
  if (!event) return element("section", "");
  const cancel = report.cancelAt.get(selected);
  const irql = event.irql !== undefined && `IRQL ${event.irql}`;
  const place = [report.laneName(event.lane), irql, event.source].filter(Boolean).join(" · ");
  return element(
    "section",
    "",
    element("h2", "", `#${event.sequence} `, element("span", "muted", place)),
    element("p", "headline", ...breakable(event.headline)),
    event.notes && element("p", "", ...report.linked(event.notes)),
    cancel &&
      element(
        "div",
        `card ${cancel.verdict}`,
        element("b", "", `The cancel ${cancel.verdict.replace("no", "had no")}`),
        element("p", "", ...report.linked(cancel.why)),
      ),
    ...report.problemsAt(selected).map((problem) => problemCard(report, problem)),
    sourceView(event.stack.flatMap((index) => report.data.frames[index] ?? [])),
    fields("Arguments", event.arguments),
    fields("Results", event.results),
  );
}

/** Lets a line end after a bracket, where it would otherwise end in the middle of a number. */
function breakable(text: string): Child[] {
  return text.split(/(?<=\()/).flatMap((part) => [part, element("wbr", "")]);
}

function fields(title: string, entries: [string, string][]): Child {
  if (entries.length === 0) return undefined;
  const cells = entries.flatMap(([name, text]) => [
    element("dt", "", name),
    element("dd", "", text),
  ]);
  return element("div", "", element("h3", "", title), element("dl", "", ...cells));
}

function theMoment(report: Report): HTMLElement {
  const { selected, data } = report;
  const moment = { from: selected, to: selected + 1 };
  const spans = data.spans.filter((span) => overlap(span, moment));
  const { sequence, registersInUse = 0 } = data.rows[selected] ?? {};
  const sentence = ({ who, what, awaits }: Span): Child[] => {
    const holders = spans.filter(({ holds }) => awaits?.some((key) => holds.includes(key)));
    const named = holders.slice(0, NAMED_HOLDERS).map((holder) => holder.who);
    if (holders.length > named.length) named.push(`${figure(holders.length - named.length)} more`);
    return report.linked(`${who} ${what}${named.length ? `, held by ${named.join(", ")}` : ""}`);
  };
  const holding = spans.filter(({ kind, awaits }) => kind !== "routine" && !awaits);
  const waiting = spans.filter(({ awaits }) => awaits);
  const running = spans.filter(({ kind }) => kind === "routine");
  const pool = data.poolSize ? ` of ${figure(data.poolSize)}` : "";
  return element(
    "section",
    "moment",
    element("h2", "", `After #${sequence}`),
    element("p", "", `Map registers in use: ${figure(registersInUse)}${pool}`),
    holding.length + waiting.length === 0 && element("p", "muted", "Nothing is held or awaited."),
    sequence !== selected + 1 &&
      element("p", "muted", "Earlier events are missing, so there may be more."),
    listing("Holding", holding, sentence),
    listing("Waiting", waiting, sentence),
    listing("Running", running, sentence),
  );
}

function listing<Item>(title: string, items: Item[], content: (item: Item) => Child[]): Child {
  if (items.length === 0) return undefined;
  const entries = items.slice(0, MOST_LISTED).map((item) => element("li", "", ...content(item)));
  const rest = items.length - entries.length;
  const more = rest > 0 && element("li", "muted", `and ${figure(rest)} more`);
  const list = Object.assign(element("ul", "", ...entries, more), { ariaLabel: title });
  return element("div", "listing", element("h3", "", title), list);
}
