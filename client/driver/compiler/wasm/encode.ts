// Flattens code to bytes, and fills in what the linker knows.
import { type Code, type Link, Local, Op, unsigned } from "./code.js";

export interface Encoded {
  readonly bytes: Uint8Array;
  /** Each has room at its offset for a number of any size. */
  readonly links: readonly { readonly offset: number; readonly link: Link }[];
}

/** The bytes of the longest LEB128 of an i64, and of an i32. A shorter number is padded. */
const widthOf = ({ kind }: Link): number => (kind === "constant" ? 10 : 5);

export function encode(code: Code): Encoded {
  const bytes: number[] = [];
  const links: { offset: number; link: Link }[] = [];
  const add = (part: Code): void => {
    if (typeof part === "number") {
      bytes.push(part);
    } else if (Array.isArray(part)) {
      for (const inner of part) add(inner);
    } else if (part instanceof Local) {
      bytes.push(Op.LOCAL_GET);
      add(unsigned(part.index));
    } else {
      links.push({ offset: bytes.length, link: part as Link });
      for (let i = widthOf(part as Link); i > 0; i--) bytes.push(0);
    }
  };
  add(code);
  return { bytes: new Uint8Array(bytes), links };
}

/** A copy of the bytes with each link's value in its place. */
export function resolve(
  { bytes, links }: Encoded,
  valueFor: (link: Link) => number | bigint,
): Uint8Array {
  const copy = new Uint8Array(bytes);
  for (const { offset, link } of links) {
    const value = BigInt.asIntN(64, BigInt(valueFor(link)));
    // Three parts that each fit JavaScript's 32-bit shifts, and hold whole groups of 7 bits.
    const parts = [value & 0xfffffffn, (value >> 28n) & 0xfffffffn, value >> 56n].map(Number);
    const last = widthOf(link) - 1;
    for (let i = 0; i <= last; i++) {
      const group = ((parts[i >> 2] as number) >> (7 * (i & 3))) & 0x7f;
      copy[offset + i] = i < last ? group | 0x80 : group;
    }
  }
  return copy;
}

export function vector(items: readonly Code[]): Code {
  return [unsigned(items.length), items];
}
