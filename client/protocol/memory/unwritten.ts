// Marks: one bit for each byte, set if nobody has written that byte. The bit of byte `n` is bit
// `n % 8` of element `n / 8`, both in a page and in the marks that travel with a range of bytes.
// Undefined stands for marks that are all clear.

export type Marks = Uint8Array | undefined;

export function newMarks(bytes: number): Uint8Array {
  return new Uint8Array(Math.ceil(bytes / 8));
}

/** The bits of up to 8 bytes, from byte `start` on. */
export function marksAt(marks: Marks, start: number, count: number): number {
  if (!marks) return 0;
  const at = start >> 3;
  const shift = start & 7;
  const next = shift + count > 8 ? (marks[at + 1] as number) : 0;
  return (((marks[at] as number) | (next << 8)) >> shift) & ((1 << count) - 1);
}

/** Replaces the bits of `count` bytes. */
export function copyMarks(
  source: Marks,
  start: number,
  target: Uint8Array,
  from: number,
  count: number,
): void {
  for (let done = 0; done < count; ) {
    const at = (from + done) >> 3;
    const shift = (from + done) & 7;
    const some = Math.min(count - done, 8 - shift);
    const kept = (target[at] as number) & ~(((1 << some) - 1) << shift);
    target[at] = kept | (marksAt(source, start + done, some) << shift);
    done += some;
  }
}

/** The marks of a part of a range. */
export function sliceMarks(marks: Marks, start: number, count: number): Marks {
  if (!marks) return undefined;
  const part = newMarks(count);
  copyMarks(marks, start, part, 0, count);
  return part;
}

/** The first byte in a range that is unwritten or, as asked, written. `to` if there is none. */
export function findMark(marks: Marks, from: number, to: number, isUnwritten = true): number {
  for (let at = from; at < to; at += 8) {
    const count = Math.min(8, to - at);
    const bits = marksAt(marks, at, count) ^ (isUnwritten ? 0 : (1 << count) - 1);
    if (bits !== 0) return at + 31 - Math.clz32(bits & -bits);
  }
  return to;
}
