/** Error text is kept in traces and sent in trailers, which gRPC clients hold to 8 KiB. */
const ERROR_BYTES = 2000;
const ELLIPSIS = "...";

/**
 * Cuts text to so many bytes of UTF-8, between characters, and marks the cut. The result is a copy,
 * since a slice would keep the whole text alive.
 */
export function shorten(text: string, most = ERROR_BYTES): string {
  // A UTF-16 code unit takes at most three bytes.
  if (3 * text.length <= most) return text;
  if (text.length <= most && Buffer.byteLength(text) <= most) return text;
  const head = Buffer.alloc(most - ELLIPSIS.length);
  return head.toString("utf8", 0, head.write(text)) + ELLIPSIS;
}
