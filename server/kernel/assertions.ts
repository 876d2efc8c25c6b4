import type { RequestOf } from "../../client/protocol/methods.js";
import { abridge } from "../base/arguments.js";
import { say } from "../verifier/refusal.js";
import type { Kernel } from "./kernel.js";

export function assertThat(m: Kernel, { condition, message }: RequestOf<"assertThat">): undefined {
  if (!condition)
    m.report("assertion-failed", say`${abridge(message) || "the condition is false."}`);
}
