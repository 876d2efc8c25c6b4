// The requests that the checks send, and their form on the command line.
import type { DriverFile, IoResult } from "../../client/driver/index.js";
import type { Thread } from "../../client/thread.js";

const MAX_BYTES = 64 << 20;
const FIELDS = new Map([
  ["read", 1],
  ["write", 1],
  ["ioctl", 3],
]);

export interface Request {
  readonly kind: "read" | "write" | "ioctl";
  readonly code: number;
  readonly inputLength: number;
  readonly outputLength: number;
  /** The status that it is meant to end with, as reports write it. By default any success will do. */
  readonly status: string | undefined;
  /** These two are as for `DriverFile.ioctl`. */
  readonly pageOffset?: number;
  readonly badPointer?: "input" | "output";
}

/** Throws the rest of a sentence that begins with "A request". */
export function parseRequest(text: string): Request {
  const [, body = "", status] = /^(.*?)(?:=(STATUS_\w+|0x[\da-f]{8}))?$/is.exec(String(text)) ?? [];
  const [kind = "", ...fields] = body.split(":");
  const numbers = fields.map((field) => (/^(\d+|0x[\da-f]+)$/i.test(field) ? Number(field) : -1));
  const [first = -1, ...sizes] = numbers;
  if (numbers.length !== FIELDS.get(kind) || numbers.includes(-1) || first >= 2 ** 32) {
    throw new Error(
      `must be read:BYTES, write:BYTES or ioctl:CODE:IN:OUT, perhaps with =STATUS_NAME after it, not ${JSON.stringify(text)}.`,
    );
  }
  const [inputLength = 0, outputLength = 0] =
    kind === "ioctl" ? sizes : kind === "read" ? [0, first] : [first, 0];
  if (Math.max(inputLength, outputLength) > MAX_BYTES)
    throw new Error(`can have at most ${MAX_BYTES} bytes, not ${JSON.stringify(text)}.`);
  const code = kind === "ioctl" ? first : 0;
  return { kind: kind as Request["kind"], code, inputLength, outputLength, status };
}

/** What tells one of several requests, or its canceller, from the others in a thread's name. */
export function numberOf(requests: readonly Request[], index: number): string {
  return requests.length > 1 ? ` ${index + 1}` : "";
}

const EVERY_BYTE = Uint8Array.from({ length: 256 }, (_, byte) => byte);

/** The bytes that it sends are 0, 1, 2 and so on. */
export function sendRequest(k: Thread, file: DriverFile, request: Request): Promise<IoResult> {
  const { kind, code, inputLength, outputLength, status, ...placement } = request;
  if (kind === "read") return file.read(k, { length: outputLength, ...placement });
  const input = Buffer.alloc(inputLength, EVERY_BYTE);
  if (kind === "write") return file.write(k, { data: input, ...placement });
  return file.ioctl(k, { code, input, outputLength, ...placement });
}
