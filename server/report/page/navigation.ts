import { button, element, figure, titled } from "./dom.js";
import type { Report } from "./report.js";
import type { Timeline } from "./timeline.js";

/** A button for each way that cancels ended, and one for findings. */
export function toolbar(report: Report): HTMLElement {
  const { cancels, findings } = report.data;
  const tallies = new Map<string, { verdict: string; times: number }>();
  for (const { verdict, outcome } of cancels)
    tallies.set(outcome, { verdict, times: (tallies.get(outcome)?.times ?? 0) + 1 });
  const next = (
    style: string,
    label: string,
    times: number,
    matches: (row: number) => boolean,
  ): HTMLElement =>
    titled(
      button(style, () => report.seek(1, matches), `${label} `, element("b", "", figure(times))),
      "Go to the next one",
    );
  const outcomes = [...tallies]
    .sort(([, one], [, other]) => other.verdict.localeCompare(one.verdict))
    .map(([outcome, { verdict, times }]) =>
      next(
        verdict,
        `${verdict}: ${outcome}`,
        times,
        (row) => report.cancelAt.get(row)?.outcome === outcome,
      ),
    );
  const hasProblem = (row: number): boolean => report.problemsAt(row).length > 0;
  const toFindings = findings.length > 0 && next("error", "Findings", findings.length, hasProblem);
  return element(
    "nav",
    "",
    toFindings,
    outcomes.length > 0 && element("span", "muted", "Cancels"),
    ...outcomes,
  );
}

export function searchBox(report: Report, timeline: Timeline): HTMLInputElement {
  const label = "Find text or #N";
  const input = element("input", "");
  Object.assign(input, { type: "search", placeholder: label, ariaLabel: label });
  input.addEventListener("input", () => input.setCustomValidity(""));
  input.addEventListener("keydown", ({ key, shiftKey }) => {
    if (key === "Escape") timeline.list.focus();
    const wanted = input.value.trim().toLowerCase();
    if (key !== "Enter" || !wanted) return;
    const cited = report.rowOf(wanted);
    const found = report.seek(shiftKey ? -1 : 1, (row) =>
      cited === undefined ? searchedText(report, row).includes(wanted) : row === cited,
    );
    input.setCustomValidity(found ? "" : "No event matches.");
    input.reportValidity();
  });
  return input;
}

function searchedText(report: Report, row: number): string {
  const event = report.data.rows[row];
  if (!event) return "";
  const values = [...event.arguments, ...event.results].map(([name, text]) => `${name}=${text}`);
  const problems = report.problemsAt(row).map(({ title }) => title);
  const { lane, headline, notes, source } = event;
  return [report.laneName(lane), headline, notes, source, ...values, ...problems]
    .join(" ")
    .toLowerCase();
}

export function listenToKeys(report: Report, timeline: Timeline, search: HTMLElement): void {
  const { rows } = report.data;
  const step = (distance: number): void => report.select(report.selected + distance);
  const inLane = (row: number): boolean => rows[row]?.lane === rows[report.selected]?.lane;
  const moves: Record<string, () => void> = {
    ArrowDown: () => step(1),
    ArrowUp: () => step(-1),
    ArrowRight: () => report.seek(1, inLane),
    ArrowLeft: () => report.seek(-1, inLane),
    PageDown: () => step(timeline.rowsPerPage),
    PageUp: () => step(-timeline.rowsPerPage),
    Home: () => report.select(0),
    End: () => report.select(rows.length - 1),
  };
  const letters: Record<string, (direction: number) => void> = {
    f: (direction) => report.seek(direction, (row) => report.problemsAt(row).length > 0),
    c: (direction) => report.seek(direction, (row) => report.cancelAt.has(row)),
    "/": () => search.focus(),
  };
  document.addEventListener("keydown", (event) => {
    const { key, target } = event;
    if (event.ctrlKey || event.metaKey || event.altKey || target === search) return;
    // In the details, the arrows scroll.
    const inDetails = target instanceof Element && target.closest("aside");
    const action = letters[key.toLowerCase()] ?? (inDetails ? undefined : moves[key]);
    if (!action) return;
    event.preventDefault();
    timeline.list.focus();
    action(event.shiftKey ? -1 : 1);
  });
}

/** A link is "#N", so an address can name an event, and Back returns from a link. */
export function followLinks(report: Report, timeline: Timeline): void {
  const go = (citation: string): void => {
    report.select(report.rowOf(citation) ?? report.data.openingRow);
    timeline.list.focus();
  };
  document.addEventListener("click", (event) => {
    const { target } = event;
    if (!(target instanceof HTMLAnchorElement) || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    history.replaceState(null, "", `#${report.data.rows[report.selected]?.sequence}`);
    history.pushState(null, "", target.hash);
    go(target.hash);
  });
  addEventListener("hashchange", () => go(location.hash));
  go(location.hash);
}
