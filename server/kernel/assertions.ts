import type { RequestOf } from "../../client/protocol/methods.js";
import { say } from "../verifier/refusal.js";
import type { Kernel } from "./kernel.js";

export function assertThat(m: Kernel, { condition, message }: RequestOf<"assertThat">): undefined {
  if (!condition) m.report("assertion-failed", say`${message || "the condition is false."}`);
}
