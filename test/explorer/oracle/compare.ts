// Holds what a search has found against what the oracle says.
import { type Outcomes, outcomesOf, VISIBLE } from "./interpreter.js";
import { machineOf, type Program, sourceOf } from "./programs.js";

const without = (some: Set<string>, others: Set<string>) => [...some].filter((x) => !others.has(x));

/**
 * A search must find nothing beyond `possible`, and every end of `required`. It must fail if
 * `required` has a failure, but need not list them all: a schedule stops at its first.
 */
function complaintsOf(found, possible: Outcomes, required: Outcomes, verdict: string) {
  const lists = {
    "impossible ends": without(found.ends, possible.ends),
    "impossible failures": without(found.failures, possible.failures),
    "missed ends": without(required.ends, found.ends),
    "missed failures": found.failures.size > 0 ? [] : [...required.failures],
    "wrong verdict": [verdict, "failed"].includes(found.verdict) ? [] : [found.verdict],
  };
  return Object.entries(lists).flatMap(([what, items]) =>
    items.length > 0 ? `${what}: ${items.map(shown).join("; ")}` : [],
  );
}

/** An end by the names of its cells that are not 0. */
function shown(item: string) {
  if (!/^[-\d,]+$/.test(item)) return item;
  const cells = item.split(",").flatMap((value, at) => (+value ? `${VISIBLE[at]}=${value}` : []));
  return `{${cells.join(" ")}}`;
}
const listed = ({ ends, failures }: Outcomes) => [...ends, ...failures].map(shown).sort().join(" ");

/** Undefined if they agree. `possible` is all that the program can do, and `search` runs dmad on it. */
export async function disagreementOf(program: Program, possible: Outcomes, search, options) {
  const found = await search(options);
  const bound = options.preemptionBound;
  const isPartial = bound !== undefined && found.verdict !== "exhausted";
  const required = isPartial ? outcomesOf(machineOf(program), { bound }) : possible;
  const complaints = complaintsOf(found, possible, required, isPartial ? "bounded" : "exhausted");
  if (complaints.length === 0) return undefined;
  return [
    `By ${program.entry ?? "request"}, with ${JSON.stringify(options)}:`,
    ...complaints,
    `oracle: ${listed(required)}`,
    `dmad:   ${listed(found)}`,
    sourceOf(program),
  ].join("\n");
}
