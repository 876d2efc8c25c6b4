import type { BlockInfo } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";

/** The kind of allocation that is an application's memory. */
export const USER_BUFFER = "user buffer";
export const POOL = "pool block";

export function isPageable(_: WdmThread, { kind }: BlockInfo): boolean {
  return kind === USER_BUFFER;
}
