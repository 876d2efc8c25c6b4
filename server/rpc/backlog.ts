import { variableSize } from "../../client/protocol/size.js";
import type { Limits } from "../base/limits.js";
import type { Call } from "../machine/call.js";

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
    for (const [name, value] of call.method.takesBytes ? Object.entries(fields) : []) {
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
  const answer = method.answerBytes?.(request) ?? 0;
  // Its name is held to the limit on names.
  return answer + variableSize(method.input, request.name ? { ...request, name: "" } : request);
}
