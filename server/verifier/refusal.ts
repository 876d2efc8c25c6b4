import { type CallReference, NtStatus } from "../../gen/dma/v1/common_pb.js";
import type { Rule } from "./rules.js";

export interface Sentence {
  readonly text: string;
  readonly related: CallReference[];
}

export function cite(call: CallReference): string {
  return `${call.name} at #${call.sequence}`;
}

/** A template tag: each call that the sentence mentions becomes one of the finding's links. */
export function say(
  parts: TemplateStringsArray,
  ...values: (string | number | bigint | CallReference)[]
): Sentence {
  const related = values.filter((value) => typeof value === "object");
  const words = values.map((value) => (typeof value === "object" ? cite(value) : value));
  // Long sentences wrap in the source.
  const text = parts.map((part, at) => `${part.replace(/\n\s*/g, " ")}${words[at] ?? ""}`).join("");
  return { text, related };
}

/**
 * Thrown by an operation before it has changed anything. The caller gets the finding, and the
 * answer that Windows gives for a failure: this status, FALSE or NULL.
 */
export class Refusal {
  constructor(
    readonly rule: Rule,
    readonly sentence: Sentence,
    readonly status: NtStatus,
  ) {}
}

export function refuse(
  rule: Rule,
  sentence: Sentence,
  status: NtStatus = NtStatus.INVALID_PARAMETER,
): Refusal {
  return new Refusal(rule, sentence, status);
}
