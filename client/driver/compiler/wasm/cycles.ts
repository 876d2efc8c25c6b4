// Finds the statements that lie on a cycle of their function's control-flow graph.
import { labelPositions, type Statement } from "./statements.js";

/** By position. This is Kosaraju's algorithm for strongly connected components, with no recursion. */
export function onCycles(statements: readonly Statement[]): Uint8Array {
  const result = new Uint8Array(statements.length);
  const positions = labelPositions(statements);
  const targetOf = (statement: Statement): number | undefined =>
    statement.kind === "jump" ? positions.get(statement.label) : undefined;
  if (statements.every((statement, i) => (targetOf(statement) ?? i) >= i)) return result;

  const predecessors = statements.map((): number[] => []);
  const successors = statements.map((statement, i) => {
    const { kind } = statement;
    const goesOn = kind !== "exit" && (kind !== "jump" || statement.code !== undefined);
    const next = [goesOn ? i + 1 : undefined, targetOf(statement)].filter((to) => to !== undefined);
    for (const to of next) predecessors[to]?.push(i);
    return next;
  });

  const finished: number[] = [];
  const unassigned = new Uint8Array(statements.length);
  unassigned[0] = 1;
  for (const path = [0]; path.length > 0; ) {
    const next = successors[path.at(-1) as number]?.pop();
    if (next === undefined) {
      finished.push(path.pop() as number);
    } else if (unassigned[next] === 0) {
      unassigned[next] = 1;
      path.push(next);
    }
  }

  for (const root of finished.reverse()) {
    if (!unassigned[root]) continue;
    unassigned[root] = 0;
    const component = [root];
    for (const member of component) {
      for (const from of predecessors[member] ?? []) {
        if (unassigned[from]) component.push(from);
        unassigned[from] = 0;
      }
    }
    // A jump and its label are two statements, so no statement is a cycle by itself.
    if (component.length > 1) for (const member of component) result[member] = 1;
  }
  return result;
}
