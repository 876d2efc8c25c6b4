/** Bytes in which any shift, gap or repeat shows. */
export function pattern(length: number): Uint8Array {
  return Uint8Array.from({ length }, (_, at) => (at * 31 + (at >> 8) + (at >> 16)) & 0xff);
}

export function compare(what: string, actual: Uint8Array, expected: Uint8Array): void {
  if (Buffer.compare(actual, expected) !== 0)
    throw new Error(`${what} differs from what was sent.`);
}
