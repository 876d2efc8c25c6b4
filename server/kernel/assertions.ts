import type { RequestOf } from "../../client/methods.js";
import { abridge } from "../base/arguments.js";
import { say } from "../verifier/refusal.js";
import type { Kernel } from "./kernel.js";

export function assert(m: Kernel, { condition, message }: RequestOf<"assert">): undefined {
  if (!condition)
    m.report("assertion-failed", say`${abridge(message) || "the condition is false."}`);
}
