import { LIST_ENTRY, SLIST_HEADER } from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { load, loadPointer, store } from "../driver-memory.js";
import { switchPoint } from "../enter.js";
import { atAnyIrql, type Family, upToDispatch, type WdmFunction } from "../family.js";
import { get, set } from "../fields.js";
import { withSpinLock } from "./spin-locks.js";
import { placeOf } from "./stamps.js";

const FLINK = LIST_ENTRY.Flink.offset;
const BLINK = LIST_ENTRY.Blink.offset;

/** The neighbour in that direction, which must point back. */
async function neighbour(t: WdmThread, entry: number, link: number): Promise<number> {
  const next = await loadPointer(t, entry + link);
  if ((await loadPointer(t, next + FLINK + BLINK - link)) === entry) return next;
  return t.fail("fast-fail", `The list entry at ${placeOf(t, entry)} is corrupt.`);
}

/** Inserts next to the head, on the side of `link`. Gives the entry that was there, or 0. */
function inserting(link: number): WdmFunction {
  const back = FLINK + BLINK - link;
  return atAnyIrql((t, head: number, entry: number, lock: number) =>
    withSpinLock(t, lock, async () => {
      const next = await neighbour(t, head, link);
      await store(t, entry + link, 8, next);
      await store(t, entry + back, 8, head);
      await store(t, next + back, 8, entry);
      await store(t, head + link, 8, entry);
      return next === head ? 0 : next;
    }),
  );
}

async function removeHead(t: WdmThread, head: number): Promise<number> {
  const first = await neighbour(t, head, FLINK);
  if (first === head) return 0;
  const second = await neighbour(t, first, FLINK);
  await store(t, head + FLINK, 8, second);
  await store(t, second + BLINK, 8, head);
  return first;
}

function adding(bytes: number): WdmFunction {
  return atAnyIrql((t, addend: number, increment: number | bigint, lock: number) =>
    withSpinLock(t, lock, async () => {
      const earlier = await load(t, addend, bytes);
      await store(t, addend, bytes, earlier + BigInt(increment));
      return earlier;
    }),
  );
}

const { Alignment: DEPTH, Region: FIRST } = SLIST_HEADER;

/** One atomic change of a sequenced list. It gives the entry that was first. */
function sequenced(
  change: (t: WdmThread, head: number, first: number, entry: number) => void,
): WdmFunction {
  return atAnyIrql(async (t, head: number, entry: number) => {
    await switchPoint(t, "interlocked");
    t.check(head, SLIST_HEADER.bytes, "write");
    const first = get(t, head, FIRST);
    change(t, head, first, entry);
    return first;
  });
}

export const INTERLOCKED_LISTS: Family = {
  title: "Interlocked lists",
  functions: {
    ExInterlockedInsertHeadList: inserting(FLINK),
    ExInterlockedInsertTailList: inserting(BLINK),
    ExInterlockedRemoveHeadList: atAnyIrql((t, head: number, lock: number) =>
      withSpinLock(t, lock, () => removeHead(t, head)),
    ),
    ExInterlockedPushEntryList: atAnyIrql((t, head: number, entry: number, lock: number) =>
      withSpinLock(t, lock, async () => {
        const first = await loadPointer(t, head);
        await store(t, entry, 8, first);
        await store(t, head, 8, entry);
        return first;
      }),
    ),
    ExInterlockedPopEntryList: atAnyIrql((t, head: number, lock: number) =>
      withSpinLock(t, lock, async () => {
        const first = await loadPointer(t, head);
        if (first) await store(t, head, 8, await loadPointer(t, first));
        return first;
      }),
    ),
    ExInterlockedAddUlong: adding(4),
    ExInterlockedAddLargeInteger: adding(8),

    InitializeSListHead: atAnyIrql((t, head: number) =>
      t.write(head, new Uint8Array(SLIST_HEADER.bytes)),
    ),
    InterlockedPushEntrySList: sequenced((t, head, first, entry) => {
      if (entry % 16 !== 0)
        t.fail("invalid-parameter", `The entry at ${placeOf(t, entry)} is not aligned to 16.`);
      t.setPointer(entry, first);
      set(t, head, FIRST, entry);
      set(t, head, DEPTH, get(t, head, DEPTH) + 1);
    }),
    InterlockedPopEntrySList: sequenced((t, head, first) => {
      if (!first) return;
      set(t, head, FIRST, t.pointer(first));
      set(t, head, DEPTH, get(t, head, DEPTH) - 1);
    }),
    InterlockedFlushSList: sequenced((t, head) =>
      t.setBytes(head, new Uint8Array(SLIST_HEADER.bytes)),
    ),
    ExQueryDepthSList: upToDispatch(async (t, head: number) => {
      await switchPoint(t, "volatile read");
      return get(t, head, DEPTH);
    }),
  },
};
