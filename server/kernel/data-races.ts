// Two accesses race exactly if two threads can stand before them at the same time. So no clocks are
// needed, and no list of what orders threads that could be wrong in either direction.
import type { RequestOf } from "../../client/protocol/methods.js";
import { shorten } from "../../client/protocol/shorten.js";
import { Severity, type Stack } from "../../gen/dma/v1/common_pb.js";
import type { PendingAccess } from "../../gen/dma/v1/hosting_pb.js";
import type { Kernel } from "./kernel.js";
import type { Thread } from "./thread.js";

export function switchPoint(
  m: Kernel,
  { access }: RequestOf<"switchPoint">,
  thread: Thread,
): undefined {
  if (!access?.frame) return;
  for (const other of thread.agent.threads.values()) {
    const pending = other === thread ? undefined : other.next?.pendingAccess;
    if (pending?.frame && conflict(access, pending)) warnOfRace(m, [access, pending]);
  }
}

function conflict(a: PendingAccess, b: PendingAccess): boolean {
  const overlap = a.address < b.address + b.length && b.address < a.address + a.length;
  return overlap && a.memory === b.memory && (a.writes || b.writes) && !(a.atomic && b.atomic);
}

function warnOfRace(m: Kernel, accesses: readonly PendingAccess[]): void {
  const kindOf = ({ writes }: PendingAccess): string => (writes ? "write" : "read");
  const placeOf = (access: PendingAccess): string => {
    const { function: name, file = "", line } = access.frame ?? {};
    return `the ${kindOf(access)} in ${name} (${file.replace(/.*[\\/]/, "")}:${line})`;
  };
  // The write first, so that the words are the same whichever thread has moved.
  const sorted = accesses.toSorted(
    (a, b) => Number(b.writes) - Number(a.writes) || (placeOf(a) < placeOf(b) ? -1 : 1),
  );
  const stacks = sorted.map(
    (it): Stack => ({
      $typeName: "dma.v1.Stack",
      what: kindOf(it),
      frames: it.frame ? [it.frame] : [],
    }),
  );
  m.reportForAgent(
    { rule: "data-race", severity: Severity.WARNING, stacks },
    shorten(
      `Nothing orders ${sorted.map(placeOf).join(" and ")}, at ${sorted[0]?.description}.`,
      800,
    ),
  );
}
