// Numbers as devices lay them out in memory: little-endian.

/** The bytes of these fields in a row, each given as its width and its value. */
export function pack(...fields: (readonly [width: number, value: number | bigint])[]): Uint8Array {
  return Uint8Array.from(
    fields.flatMap(([width, value]) =>
      Array.from({ length: width }, (_, at) => Number((BigInt(value) >> BigInt(8 * at)) & 0xffn)),
    ),
  );
}

export function unpack(bytes: Uint8Array): bigint {
  return bytes.reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);
}

/** The same memory, with Buffer's readers. */
export function viewOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Bytes in which one that is misplaced shows: they count from `start` modulo 251, a prime. */
export function countingBytes(length: number, start = 0): Uint8Array {
  return new Uint8Array(length).map((_, at) => (start + at) % 251);
}
