// The form in which tokens.jsonl keeps what a replay gave.
import { readFileSync } from "node:fs";

/** Each event as "sequence kind name @thread". */
function eventsOf(traceFile) {
  return readFileSync(traceFile, "utf8")
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line))
    .filter((line) => line.kind)
    .map(
      ({ sequence, kind, name = "", thread = "" }) =>
        `${sequence} ${kind.replace("EVENT_KIND_", "")} ${name} @${thread}`,
    );
}

export function outcomeOf({ verdict, failure }, traceFile) {
  const { kind, rule, message, replay } = failure ?? {};
  return {
    verdict,
    ...(failure && { failure: { kind, rule, message, replay } }),
    events: eventsOf(traceFile),
  };
}
