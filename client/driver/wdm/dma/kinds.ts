import type { BlockInfo } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { mayBePagedOut } from "../io/pageable-sections.js";
import { isPaged } from "../io/pool.js";

/** The kind of allocation that is an application's memory. */
export const USER_BUFFER = "user buffer";

export function isPageable(t: WdmThread, { kind, address }: BlockInfo): boolean {
  return (
    kind === USER_BUFFER || isPaged(t, address) || mayBePagedOut(t, t.instance.sectionOf(address))
  );
}
