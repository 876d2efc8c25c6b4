// The C that the oracle understands. Each piece is made together with its steps, so that the text
// that dmad compiles and the program that the oracle runs cannot drift apart.
import { Jump, type Step } from "./interpreter.js";

/** A statement, or an expression, whose steps leave its value in `task.value`. */
export interface Code {
  c: string;
  steps: Step[];
}

export const local = (run: Step["run"]): Step => ({ run, isLocal: true });
/** A step that changes nothing. */
export const idle = (more: Partial<Step> = {}): Step => ({ run() {}, ...more });
export const code = (c: string, ...steps: (Step | Step["run"])[]): Code => ({
  c,
  steps: steps.map((step) => (typeof step === "function" ? { run: step } : step)),
});

/** A value that has been used is cleared, so that it keeps no two states apart. */
function take(task) {
  const { value } = task;
  task.value = 0;
  return value;
}

export const constant = (value: number) =>
  code(
    String(value),
    local((_, task) => (task.value = value)),
  );

export const variable = (name: "last" | "turn") =>
  code(
    name,
    local((_, task) => (task.value = task[name])),
  );

/** `operator` is the C that follows the operand, and `compute` what it means. */
export const apply = (operand: Code, operator: string, compute: (value: number) => unknown) =>
  code(
    `${operand.c} ${operator}`,
    ...operand.steps,
    local((_, task) => (task.value = Number(compute(task.value)))),
  );
export const plus = (operand: Code, n: number) => apply(operand, `+ ${n}`, (value) => value + n);
export const equals = (operand: Code, n: number) => apply(operand, `== ${n}`, (v) => v === n);
export const differs = (operand: Code, n: number) => apply(operand, `!= ${n}`, (v) => v !== n);
export const below = (operand: Code, n: number) => apply(operand, `< ${n}`, (value) => value < n);

export const and = (left: Code, right: Code) =>
  code(
    `${left.c} && ${right.c}`,
    ...left.steps,
    local((_, task) => task.value || new Jump(right.steps.length + 1)),
    ...right.steps,
  );

/** A statement that hands the value of an expression to one step. */
export const consume = (c: string, value: Code, use, isLocal = false) =>
  code(c, ...value.steps, {
    run: (cells, task, world) => use(take(task), cells, task, world),
    isLocal,
  });

export const discard = (value: Code) => consume(`${value.c};`, value, () => {}, true);

export const assign = (name: "last" | "turn", value: Code) =>
  consume(`${name} = ${value.c};`, value, (result, _, task) => (task[name] = result), true);

export const assertion = (label: string, condition: Code) =>
  consume(
    `NT_ASSERTMSG("${label}", ${condition.c});`,
    condition,
    (holds, _cells, _task, world) => (world.failure = holds ? "" : label),
    true,
  );

export const sequence = (...parts: Code[]) =>
  code(parts.flatMap(({ c }) => c || []).join("\n"), ...parts.flatMap(({ steps }) => steps));

export const braces = (c: string) => (c ? `{\n${c.replace(/^/gm, "  ")}\n}` : "{}");

const unless = (condition: Code, skipped: number) =>
  consume("", condition, (holds) => holds || new Jump(skipped + 1), true).steps;

export function when(condition: Code, ...parts: Code[]) {
  const { c, steps } = sequence(...parts);
  return code(`if (${condition.c}) ${braces(c)}`, ...unless(condition, steps.length), ...steps);
}

export function loop(condition: Code, ...parts: Code[]) {
  const body = sequence(...parts);
  const steps = [...unless(condition, body.steps.length + 1), ...body.steps];
  const back = local(() => new Jump(-steps.length));
  return code(`while (${condition.c}) ${braces(body.c)}`, ...steps, back);
}

/** Something that tasks share. `address` is absent if it cannot be the target of an interlocked call. */
export interface Place {
  cell: string;
  address?: string;
  read: Code;
  write(value: Code): Code;
}

export function place(cell: string, text: string, written = (value) => `${text} = ${value};`) {
  return {
    cell,
    read: code(text, (cells, task) => (task.value = cells[cell])),
    write: (value: Code) =>
      consume(written(value.c), value, (result, cells) => (cells[cell] = result)),
  };
}

export const memory = (cell: string, text: string): Place => ({
  ...place(cell, text),
  address: `&${text}`,
});

/** `change` gives the new value of the place, and the call's result. */
export const interlocked = (name: string, { cell, address }: Place, args: number[], change) =>
  code(`Interlocked${name}(${[address, ...args].join(", ")})`, (cells, task) => {
    [cells[cell], task.value] = change(cells[cell]);
  });
export const exchange = (at: Place, value: number) =>
  interlocked("Exchange", at, [value], (old) => [value, old]);
export const compareExchange = (at: Place, value: number) =>
  interlocked("CompareExchange", at, [value, 0], (old) => [old || value, old]);
export const increment = (at: Place) =>
  interlocked("Increment", at, [], (old) => [old + 1, old + 1]);
