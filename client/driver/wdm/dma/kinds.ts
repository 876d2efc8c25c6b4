import type { BlockInfo } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { isInUnlockedSection } from "../io/pageable-data.js";
import { isPaged } from "../io/pool.js";

/** The kind of allocation that is an application's memory. */
export const USER_BUFFER = "user buffer";

export function isPageable(t: WdmThread, { kind, address }: BlockInfo): boolean {
  return kind === USER_BUFFER || isPaged(t, address) || isInUnlockedSection(t, address);
}
