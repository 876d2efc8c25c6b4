// Fits text to a terminal, where a character takes no, one or two columns.
import stringWidth from "string-width";

const NARROWEST = 40;
const GRAPHEMES = new Intl.Segmenter();
const ASCII = /^[ -~]*$/;

/** The width of the terminal on standard output, or else of COLUMNS, or else the fallback. */
export function terminalWidth(fallback: number): number {
  const width = process.stdout.columns || Number.parseInt(process.env.COLUMNS ?? "", 10);
  return width > 0 ? Math.max(NARROWEST, width) : fallback;
}

export function widthOf(text: string): number {
  return ASCII.test(text) ? text.length : stringWidth(text);
}

/** As much of the start of the text as fits. */
export function fitted(text: string, width: number): string {
  if (ASCII.test(text)) return text.slice(0, Math.max(0, width));
  let head = "";
  let room = width;
  for (const { segment } of GRAPHEMES.segment(text)) {
    room -= widthOf(segment);
    if (room < 0) break;
    head += segment;
  }
  return head;
}

/** Breaks after a space or an opening bracket where it can, and indents what follows. */
export function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  let rest = text;
  while (widthOf(rest) > width) {
    const most = fitted(rest, width);
    const head = /^.{8,}(?:(?<!->|\bat) |\()/.exec(most)?.[0] ?? most;
    lines.push(head.trimEnd());
    rest = `    ${rest.slice(head.length).trimStart()}`;
  }
  return [...lines, rest];
}
