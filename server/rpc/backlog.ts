import type { Limits } from "../base/limits.js";
import type { Call } from "../machine/call.js";

const DECODED_ITEM_BYTES = 64;

type Fields = Record<string, unknown>;

/** The bytes that one agent's blocked calls hold. Their number alone would allow gigabytes. */
export class Backlog {
  private bytes = 0;

  constructor(private readonly limits: Limits) {}

  /** Whether a call will block is known only afterwards, so any that might not fit is refused. */
  admits(call: Call): boolean {
    if (this.bytes === 0) return true;
    const bytes = bulkOf(call);
    return bytes === 0 || this.bytes + bytes <= this.limits.blockedBytes;
  }

  /** For a call that was not answered at once. Returns what to release when it is. */
  hold(call: Call): number {
    const fields = call.request as Fields;
    for (const name of call.method.bulkyArguments) {
      const value = fields[name];
      // Decoded bytes are a view, which would keep their whole message alive.
      if (value instanceof Uint8Array) fields[name] = new Uint8Array(value);
    }
    const bytes = bulkOf(call);
    this.bytes += bytes;
    return bytes;
  }

  release(bytes: number): void {
    this.bytes -= bytes;
  }
}

function bulkOf({ method, request }: Call): number {
  // Reads that were blocked are all answered in one go, so what they ask for counts too.
  let bytes = method.bulkyResults.includes("data") ? Number((request as Fields).length) : 0;
  for (const name of method.bulkyArguments) {
    const value = (request as Fields)[name] as { length?: number } | undefined;
    bytes += (value?.length ?? 0) * (Array.isArray(value) ? DECODED_ITEM_BYTES : 1);
  }
  return bytes;
}
