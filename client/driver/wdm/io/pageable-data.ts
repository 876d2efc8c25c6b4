// Variables in a section whose name begins with PAGE. Each such section has a count of its locks,
// and is resident while that is above 0. A section's handle is the address that was locked.
import { APC_LEVEL } from "../../../../gen/wdm/layouts.js";
import type { Global, Guard } from "../../runtime/index.js";
import { type Context, defineShared, SHARED_STATE, type WdmThread } from "../context.js";
import { isLocked } from "../dma/backing.js";
import { type Family, upToApc } from "../family.js";

/** Points to the counts. Each section's is at the index of its first variable. */
const lockCounts = defineShared(8);

const PAGEABLE: Guard<Context> = {
  rule: "pageable-data-at-high-irql",
  message: "Its section is pageable and not locked, so it may be touched only up to APC_LEVEL.",
  when: (t, { address }) =>
    t.context.irql > APC_LEVEL && isInUnlockedSection(t, address) && !isLocked(t, address),
};

function pageableVariables(t: WdmThread): Global[] {
  return t.instance.sectionVariables.filter(({ section }) => section?.startsWith("PAGE"));
}

/** The address of the count, or 0 if `at` is in no pageable variable. */
function lockCountOf(t: WdmThread, at: number): number {
  const variables = pageableVariables(t);
  const found = variables.find(({ address, size }) => address <= at && at < address + size);
  if (!found) return 0;
  const index = variables.findIndex(({ section }) => section === found.section);
  return t.pointer(lockCounts(t)) + 8 * index;
}

/** Whether `at` is in a variable of a pageable section that is not locked. */
export function isInUnlockedSection(t: WdmThread, at: number): boolean {
  const count = lockCountOf(t, at);
  return count !== 0 && t.u32(count) === 0;
}

/** Code has no count: PAGE is always pageable, and other sections are as good as locked. */
function addLocks(t: WdmThread, address: number, amount: number): void {
  const count = lockCountOf(t, address);
  if (count === 0) return;
  const sum = t.u32(count) + amount;
  if (sum < 0)
    t.fail("invalid-parameter", "The section is unlocked more often than it was locked.");
  t.setU32(count, sum);
}

export const PAGEABLE_DATA: Family = {
  title: "Pageable sections",
  functions: {
    MmLockPagableDataSection: upToApc((t, address: number) => {
      addLocks(t, address, 1);
      return address;
    }),
    MmLockPagableSectionByHandle: upToApc((t, handle: number) => addLocks(t, handle, 1)),
    MmUnlockPagableImageSection: upToApc((t, handle: number) => addLocks(t, handle, -1)),
  },
  rules: {
    [PAGEABLE.rule]:
      "A variable in a section whose name begins with `PAGE` is touched above APC_LEVEL, and the section is not locked.",
  },
  load(t) {
    const variables = pageableVariables(t);
    if (variables.length === 0) return;
    const counts = t.allocate(8 * variables.length, { kind: SHARED_STATE, zero: true });
    t.setPointer(lockCounts(t), counts);
    for (const { address, size } of variables) t.guard(address, size, PAGEABLE);
  },
  unload(t) {
    const locked = pageableVariables(t).find(({ address }) => !isInUnlockedSection(t, address));
    if (!locked) return;
    t.fail(
      "memory-leak",
      `The section ${locked.section} is still locked. Call MmUnlockPagableImageSection once for each lock.`,
    );
  },
};
