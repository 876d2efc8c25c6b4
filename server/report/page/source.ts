import type { Frame } from "../page-data.js";
import { type Child, element } from "./dom.js";

/** The C source of an event: its innermost function is open, and its callers open on a click. */
export function sourceView(stack: Frame[]): Child {
  if (stack.length === 0) return undefined;
  const frames = stack.map((frame, depth) => {
    const title = element(
      "summary",
      "",
      `${frame.function} `,
      element("span", "muted", frame.place),
    );
    return Object.assign(element("details", "", title, excerpt(frame)), { open: depth === 0 });
  });
  const view = element("section", "frames", element("h3", "", "Source"), ...frames);
  return Object.assign(view, { ariaLabel: "Source" });
}

function excerpt({ lines, firstLine, line }: Frame): HTMLElement {
  if (lines.length === 0)
    return element("p", "muted", "The file could not be read when this page was made.");
  const rows = lines.map((text, at) => {
    const row = element(firstLine + at === line ? "mark" : "span", "", text);
    // Drawn by the style, so that a copy of the lines is without their numbers.
    row.dataset.line = String(firstLine + at);
    return row;
  });
  return Object.assign(element("pre", "", ...rows), { tabIndex: 0 });
}
