import { writeFields } from "../machine/trace-fields.js";
import { type Choice, type Decision, Divergence } from "./choice.js";

/** These differ when a schedule is run again to be shown. */
function isIgnored(field: string): boolean {
  return field === "caller" || field === "segment" || field === "stacks";
}

/** Compares messages, apart from who sent them and the agent's own numbers for its routines. */
export function sameMessage(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a !== "object" || typeof b !== "object" || !a || !b) return Object.is(a, b);
  if (a instanceof Uint8Array) return b instanceof Uint8Array && Buffer.compare(a, b) === 0;
  if (Array.isArray(a)) {
    return (
      Array.isArray(b) && a.length === b.length && a.every((item, at) => sameMessage(item, b[at]))
    );
  }
  const [left, right] = [a as Record<string, unknown>, b as Record<string, unknown>];
  if (left.$typeName === "dma.v1.Routine") return true;
  for (const field in left) {
    const value = left[field];
    if (value !== right[field] && !isIgnored(field) && !sameMessage(value, right[field]))
      return false;
  }
  for (const field in right) if (!(field in left) && !isIgnored(field)) return false;
  return true;
}

export function describeCall(name: string, message: object | undefined): string {
  const fields = Object.entries(writeFields(message, false));
  return message
    ? `${name}(${fields.map(([field, text]) => `${field}=${text}`).join(", ")})`
    : name;
}

/**
 * Throws unless decision number `depth` offers what it offered in an earlier schedule. A call waits
 * through many decisions, so the choices that `passed` the last time need no second look.
 */
export function requireSameChoices(
  before: Decision,
  now: readonly Choice[],
  depth: number,
  passed: readonly Choice[] = [],
): void {
  if (areSameChoices(before.choices, now, passed)) return;

  const moveOf = (choices: readonly Choice[], task: number): string => {
    const choice = choices.find((candidate) => candidate.task === task);
    return choice
      ? `went on with ${describeCall(choice.what, choice.message)}`
      : "had ended or was blocked";
  };
  const all = [...before.choices, ...now];
  const differs = ({ task }: Choice): boolean => moveOf(before.choices, task) !== moveOf(now, task);
  const { task, who } = all.find(differs) ?? (before.choices[before.index] as Choice);
  throw new Divergence(
    `At choice ${depth + 1}, ${who} ${moveOf(now, task)}. ` +
      `After the same choices before, it ${moveOf(before.choices, task)}.`,
  );
}

function areSameChoices(
  before: readonly Choice[],
  now: readonly Choice[],
  passed: readonly Choice[],
): boolean {
  if (before.length !== now.length) return false;
  for (let at = 0; at < now.length; at++) {
    const old = before[at] as Choice;
    const { task, what, message } = now[at] as Choice;
    if (task !== old.task || what !== old.what) return false;
    // A simulation keeps no messages.
    if (old.message && !hasMessage(passed, message) && !sameMessage(old.message, message))
      return false;
  }
  return true;
}

function hasMessage(choices: readonly Choice[], message: object | undefined): boolean {
  for (const choice of choices) if (choice.message === message) return message !== undefined;
  return false;
}
