// Fits text to a terminal, where a character takes no, one or two columns.

const NARROWEST = 40;
const ASCII = /^[ -~]*$/;
const NO_COLUMN = /[\p{Mn}\p{Me}\p{Cf}]/u;
const TWO_COLUMNS =
  /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff00-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}\p{Emoji_Presentation}]/u;

/** The width of the terminal on standard output, or else of COLUMNS, or else the fallback. */
export function terminalWidth(fallback: number): number {
  const width = process.stdout.columns || Number.parseInt(process.env.COLUMNS ?? "", 10);
  return width > 0 ? Math.max(NARROWEST, width) : fallback;
}

export function widthOf(text: string): number {
  if (ASCII.test(text)) return text.length;
  let width = 0;
  for (const character of text)
    width += NO_COLUMN.test(character) ? 0 : TWO_COLUMNS.test(character) ? 2 : 1;
  return width;
}

/** As much of the start of the text as fits. */
export function fitted(text: string, width: number): string {
  let head = "";
  let room = width;
  for (const character of text) {
    room -= widthOf(character);
    if (room < 0) break;
    head += character;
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
