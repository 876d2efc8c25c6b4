// Compiled code has a shadow bit for each bit of a value, and memory has a mark for each byte. A byte
// is stored as unwritten only if all of its bits are, so setting one bit-field writes its whole byte.

/** The marks of the shadow at an offset in the module's memory. */
export function marksOfShadow(view: DataView, at: number): number {
  if ((view.getInt32(at, true) | view.getInt32(at + 4, true)) === 0) return 0;
  let marks = 0;
  for (let byte = 0; byte < 8; byte++) if (view.getUint8(at + byte) === 0xff) marks |= 1 << byte;
  return marks;
}

export function putShadow(view: DataView, at: number, marks: number): void {
  view.setFloat64(at, 0, true);
  for (let byte = 0; marks >> byte !== 0; byte++)
    if (marks & (1 << byte)) view.setUint8(at + byte, 0xff);
}
