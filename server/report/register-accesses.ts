import { EventKind, type TraceEvent } from "../../gen/dma/v1/trace_pb.js";

const ACCESSES = new Set(["ReadRegister", "WriteRegister"]);

/**
 * In a trace a register access is four events: the call, the start and return of the model, and the
 * call's return. This makes it one, followed by whatever calls the model made. It is for explored
 * schedules, where no other thread comes in between.
 */
export function foldRegisterAccesses(events: readonly TraceEvent[]): TraceEvent[] {
  const folded: TraceEvent[] = [];
  let open: number | undefined;
  for (const event of events) {
    const { kind, name, results, findings } = event;
    const call = open === undefined ? undefined : folded[open];
    if (name === "RegisterAccess" && findings.length === 0) continue;
    if (open !== undefined && kind === EventKind.RETURN && call?.name === name) {
      folded[open] = { ...call, results };
      open = undefined;
    } else {
      if (kind === EventKind.CALL && ACCESSES.has(name)) open = folded.length;
      folded.push(event);
    }
  }
  return folded;
}

/** The fields of an access, or of its result, with numbers as a data sheet has them. */
export function inHex(fields: Record<string, string>): Record<string, string> {
  const written = Object.entries(fields).map(([name, text]) => {
    const isNumber = (name === "offset" || name === "value") && /^\d+$/.test(text);
    return [name, isNumber ? `0x${BigInt(text).toString(16)}` : text];
  });
  return Object.fromEntries(written);
}
