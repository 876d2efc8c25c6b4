import { type RequestStatus, Resource } from "../../gen/dma/v1/trace_pb.js";
import { cite } from "../verifier/refusal.js";

const NAMED_HOLDERS = 5;

/** A sentence on what a request holds, or what it waits for and who is in its way. */
export function explainRequest(
  request: RequestStatus,
  all: readonly RequestStatus[],
  freeRegisters: number,
): string {
  const { adapter, waitsFor, needsMapRegisters, holdsMapRegisters, holdsAdapter } = request;
  const others = all.filter((other) => other !== request);
  const who = nameOf(request);
  if (waitsFor === Resource.ADAPTER) {
    const owner = others.find((other) => other.holdsAdapter && other.adapter === adapter);
    return `${who} waits for adapter ${adapter}${owner ? `, held by ${nameOf(owner)}` : ""}.`;
  }
  if (waitsFor === Resource.CONTROLLER_CHANNEL) {
    return `${who} holds adapter ${adapter} and waits for a channel of the system DMA controller.`;
  }
  if (waitsFor === Resource.MAP_REGISTERS) {
    const holders = others.filter((other) => other.holdsMapRegisters > 0);
    const named = holders
      .slice(0, NAMED_HOLDERS)
      .map((it) => `${it.holdsMapRegisters} by ${nameOf(it)}`);
    if (holders.length > NAMED_HOLDERS)
      named.push(`more by ${holders.length - NAMED_HOLDERS} others`);
    const behind =
      needsMapRegisters <= freeRegisters
        ? " It is behind an earlier request, or needs bounce addresses."
        : "";
    return (
      `${who} holds adapter ${adapter} and waits for map registers: it needs ${needsMapRegisters} ` +
      `and ${freeRegisters} are free.${behind}${named.length > 0 ? ` Held: ${named.join(", ")}.` : ""}`
    );
  }
  const registers = `${holdsMapRegisters} map register${holdsMapRegisters === 1 ? "" : "s"}`;
  return `${who} holds ${holdsAdapter ? `adapter ${adapter} and ${registers}` : `${registers} of adapter ${adapter}`}.`;
}

function nameOf({ call, agent }: RequestStatus): string {
  return `${call ? cite(call) : "a request"}${agent ? ` (${agent})` : ""}`;
}
