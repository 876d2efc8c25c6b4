// sscanf and strtol, on text. Nothing here touches memory.

/** What a conversion found. */
export type Scanned =
  | { readonly kind: "integer"; readonly bytes: number; readonly value: bigint; counts: boolean }
  | { readonly kind: "text"; readonly width: 1 | 2; readonly text: string; terminated: boolean };

const DIRECTIVE =
  /(\s+)|%(\*?)(\d*)(I64|I32|I|ll|hh|[hlwzjt])?([diuoxXpncCsS]|\[\^?\]?[^\]]*\])|%(%)|(%)|(.)/gs;
const BYTES: Readonly<Record<string, number>> = { hh: 1, h: 2, "": 4, l: 4, w: 4, I32: 4 };
const BASES: Readonly<Record<string, number>> = { d: 10, u: 10, i: 0, o: 8, x: 16, X: 16, p: 16 };

/** The integer at the start of `text`, as strtol reads it. With no digits, `length` is 0. */
export function parseInteger(text: string, base: number): { value: bigint; length: number } {
  const [lead = "", sign] = /^[ \t-\r]*([-+]?)/.exec(text) ?? [];
  let at = lead.length;
  let radix = base;
  if ((base === 0 || base === 16) && /^0x[0-9a-f]/i.test(text.slice(at))) {
    radix = 16;
    at += 2;
  }
  radix ||= text[at] === "0" ? 8 : 10;
  const start = at;
  let value = 0n;
  for (; at < text.length; at++) {
    const digit = Number.parseInt(text.charAt(at), radix);
    if (Number.isNaN(digit)) break;
    value = value * BigInt(radix) + BigInt(digit);
  }
  return { value: sign === "-" ? -value : value, length: at > start ? at : 0 };
}

/**
 * What `format` finds in `input`, up to the first mismatch. `ended` says that the input ran out,
 * and `invalid` is the rest of the format from a conversion that is not known.
 */
export function scanText(
  input: string,
  format: string,
  wide: boolean,
): { found: Scanned[]; ended: boolean; invalid?: string } {
  const found: Scanned[] = [];
  let rest = input;
  for (const match of format.matchAll(DIRECTIVE)) {
    const [, space, skip, limit, size = "", type = "", percent, invalid, literal] = match;
    if (invalid) return { found, ended: false, invalid: format.slice(match.index) };
    if (space || percent || /^[^cCn[]/.test(type)) rest = rest.replace(/^[ \t-\r]+/, "");
    if (space) continue;
    const bytes = type === "p" ? 8 : (BYTES[size] ?? 8);
    if (type === "n") {
      const value = BigInt(input.length - rest.length);
      if (!skip) found.push({ kind: "integer", bytes, value, counts: false });
      continue;
    }
    if (rest === "") return { found, ended: true };
    const isCharacters = type === "c" || type === "C";
    const field = rest.slice(0, Number(limit) || (isCharacters ? 1 : undefined));
    const base = BASES[type];
    let length: number;
    let result: Scanned | undefined;
    if (type === "") {
      length = rest[0] === (percent ?? literal) ? 1 : 0;
    } else if (base !== undefined) {
      const parsed = parseInteger(field, base);
      length = parsed.length;
      result = { kind: "integer", bytes, value: parsed.value, counts: true };
    } else {
      const stop = isCharacters ? -1 : field.split("").findIndex((c) => !accepts(type, c));
      length = stop < 0 ? field.length : stop;
      const byDefault = (type === "C" || type === "S") !== wide;
      const width = size === "l" || size === "w" || (size !== "h" && byDefault) ? 2 : 1;
      result = { kind: "text", width, text: field.slice(0, length), terminated: !isCharacters };
    }
    if (length === 0) break;
    if (result && !skip) found.push(result);
    rest = rest.slice(length);
  }
  return { found, ended: false };
}

function accepts(type: string, c: string): boolean {
  if (!type.startsWith("[")) return !/[ \t-\r]/.test(c);
  const negated = type[1] === "^";
  const ranges = [...type.slice(negated ? 2 : 1, -1).matchAll(/(.)(?:-(.))?/gs)];
  return negated !== ranges.some(([, from = "", to = from]) => from <= c && c <= to);
}
