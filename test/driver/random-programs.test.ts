// Random functions, run here as JavaScript and by dmad as C with a suspension at every call. A local
// that is wrongly taken for dead, or that shares its number with a live one, changes the result.
import fc from "fast-check";
import { expect, test } from "vitest";
import { compile } from "../../client/driver/compiler/index.js";
import { projectOf, setUp } from "./c-support.js";

// Each text means the same in both languages: values stay within 16 bits, and `fuel` ends each loop.
const variable = fc.constantFrom("a", "b", "c", "d", "e");
const { block } = fc.letrec<Record<string, string>>((tie) => ({
  value: fc.oneof(
    { maxDepth: 3, depthIdentifier: "value" },
    fc.oneof(variable, fc.nat(99).map(String)),
    tie("value").map((x) => `Echo(${x})`),
    fc
      .tuple(tie("value"), fc.constantFrom("+", "-", "^"), variable)
      .map(([x, operator, y]) => `((${x} ${operator} ${y}) & 0xFFFF)`),
    fc
      .tuple(tie("value"), tie("value"), tie("value"))
      .map(([x, y, z]) => `(${x} & 1 ? ${y} : ${z})`),
  ),
  statement: fc.oneof(
    { maxDepth: 3, depthIdentifier: "statement" },
    fc.tuple(variable, tie("value")).map(([to, x]) => `${to} = ${x};`),
    fc
      .tuple(tie("value"), tie("block"), tie("block"))
      .map(([x, yes, no]) => `if (${x} & 2) { ${yes} } else { ${no} }`),
    fc
      .tuple(tie("block"), tie("value"), fc.constantFrom("break", "continue"), tie("block"))
      .map(
        ([first, x, jump, rest]) =>
          `while (fuel-- > 0) { ${first} if (${x} & 1) ${jump}; ${rest} }`,
      ),
  ),
  block: fc.array(tie("statement"), { minLength: 1, maxLength: 3 }).map((all) => all.join(" ")),
}));

test("a function that is suspended at every call computes what JavaScript does", async () => {
  const bodies = fc
    .sample(fc.tuple(block, block, variable), { seed: 1, numRuns: 40 })
    .map(
      ([first, second, result]) =>
        `a = 1, b = 22, c = 333, d = 4444, e = 5, fuel = 9; ${first} ${second} return ${result};`,
    );
  const text = `int Echo(int);\n${bodies.map((body, i) => `int f${i}(void) { int ${body} }`).join("\n")}`;
  const program = await compile(projectOf(["/a.c"], new Map([["/a.c", text]])), new Map());
  const echo = (value: number) => (3 * value + 1) & 0xffff;
  const { call } = setUp(program, { functions: { Echo: async (_, value: number) => echo(value) } });
  for (const [i, body] of bodies.entries())
    expect(await call(`f${i}`), body).toBe(new Function("Echo", `let ${body}`)(echo));
});
