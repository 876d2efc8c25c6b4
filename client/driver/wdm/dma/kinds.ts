import type { BlockInfo } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { mayBePagedOut } from "../io/pageable-sections.js";
import { isPaged } from "../io/pool.js";
import { USER_BUFFER } from "./records.js";

export function isPageable(t: WdmThread, { kind, address }: BlockInfo): boolean {
  return (
    kind === USER_BUFFER || isPaged(t, address) || mayBePagedOut(t, t.instance.sectionOf(address))
  );
}
