// What a function is translated to before it is assembled: a flat list of statements and labels.
import { type Code, Local } from "./code.js";

export type Label = number;

/** `code` is an expression, a condition or a statement, as the kind needs. */
export type Statement = Readonly<
  | { kind: "label"; label: Label }
  /** With no effect but on `target`, so it is left out if nothing needs that. */
  | { kind: "assign"; code: Code; target: Local }
  /** Always runs. With a `target`, it gives a value for that. */
  | { kind: "effect"; code: Code; target: Local | undefined }
  /** A call at which the thread may be suspended. `code` gives whether it is. */
  | { kind: "suspend"; code: Code; site: number }
  /** If there is `code`, only if that is true. A jump backwards has none. */
  | { kind: "jump"; code: Code | undefined; label: Label }
  /** Returns or traps. */
  | { kind: "exit"; code: Code }
>;

export function forEachLocal(code: Code | undefined, visit: (local: Local) => void): void {
  if (typeof code !== "object") return;
  if (Array.isArray(code)) for (const part of code) forEachLocal(part, visit);
  else if (code instanceof Local) visit(code);
}

/** The position of each label's statement. */
export function labelPositions(statements: readonly Statement[]): Map<Label, number> {
  const positions = new Map<Label, number>();
  statements.forEach((statement, i) => {
    if (statement.kind === "label") positions.set(statement.label, i);
  });
  return positions;
}
