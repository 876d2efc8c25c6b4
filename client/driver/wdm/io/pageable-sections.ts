// Code and variables in a section whose name begins with PAGE. Each such section has a count of its
// locks, and is resident while that is above 0. A section's handle is the address that was locked.
import { APC_LEVEL } from "../../../../gen/wdm/layouts.js";
import { irqlName } from "../../../protocol/notation.js";
import type { Guard } from "../../runtime/index.js";
import { type Context, defineShared, SHARED_STATE, type WdmThread } from "../context.js";
import { isLocked } from "../dma/backing.js";
import { switchPoint } from "../enter.js";
import { type Family, upToApc } from "../family.js";

/** Points to the counts, which are in the order of `Instance.sections`. */
const lockCounts = defineShared(8);

const PAGEABLE_DATA: Guard<Context> = {
  rule: "pageable-data-at-high-irql",
  message: "Its section is pageable and not locked, so it may be touched only up to APC_LEVEL.",
  when: (t, { address }) =>
    t.context.irql > APC_LEVEL &&
    mayBePagedOut(t, t.instance.sectionOf(address)) &&
    !isLocked(t, address),
};

function isPageable(section: string | undefined): section is string {
  return section?.startsWith("PAGE") ?? false;
}

function lockCountOf(t: WdmThread, section: string): number {
  return t.pointer(lockCounts(t)) + 8 * t.instance.sections.indexOf(section);
}

export function mayBePagedOut(t: WdmThread, section: string | undefined): boolean {
  return isPageable(section) && t.u32(lockCountOf(t, section)) === 0;
}

/** Fails if the thread's code, which is in that section, could not be paged in at its IRQL. */
export function requireResidentCode(t: WdmThread, section: string | undefined): void {
  const { irql } = t.context;
  if (irql <= APC_LEVEL || !mayBePagedOut(t, section)) return;
  t.fail(
    "pageable-code-at-high-irql",
    `${t.location?.function} is in the section ${section}, which is not locked, and runs at ${irqlName(irql)}.`,
  );
}

async function addLocks(t: WdmThread, address: number, amount: 1 | -1): Promise<void> {
  if (address === 0) t.fail("invalid-parameter", "NULL is no section's address or handle.");
  const section = t.instance.sectionOf(address);
  if (!isPageable(section)) return;
  await switchPoint(t, `${amount > 0 ? "lock" : "unlock"} the section`);
  const count = lockCountOf(t, section);
  const sum = t.u32(count) + amount;
  if (sum < 0)
    t.fail("invalid-parameter", "The section is unlocked more often than it was locked.");
  t.setU32(count, sum);
}

export const PAGEABLE_SECTIONS: Family = {
  title: "Pageable sections",
  functions: {
    MmLockPagableDataSection: upToApc(async (t, address: number) => {
      await addLocks(t, address, 1);
      return address;
    }),
    MmLockPagableSectionByHandle: upToApc((t, handle: number) => addLocks(t, handle, 1)),
    MmUnlockPagableImageSection: upToApc((t, handle: number) => addLocks(t, handle, -1)),
  },
  rules: {
    "pageable-code-at-high-irql":
      "Code in a section whose name begins with `PAGE` runs above APC_LEVEL, and the section is not locked.",
    [PAGEABLE_DATA.rule]:
      "A variable in a section whose name begins with `PAGE` is touched above APC_LEVEL, and the section is not locked.",
  },
  load(t) {
    const { sections, sectionVariables } = t.instance;
    if (!sections.some(isPageable)) return;
    const counts = t.allocate(8 * sections.length, { kind: SHARED_STATE, zero: true });
    t.setPointer(lockCounts(t), counts);
    for (const { address, size, section } of sectionVariables)
      if (isPageable(section)) t.guard(address, size, PAGEABLE_DATA);
  },
  unload(t) {
    const locked = t.instance.sections.find((name) => isPageable(name) && !mayBePagedOut(t, name));
    if (!locked) return;
    t.fail(
      "memory-leak",
      `The section ${locked} is still locked. Call MmUnlockPagableImageSection once for each lock.`,
    );
  },
};
