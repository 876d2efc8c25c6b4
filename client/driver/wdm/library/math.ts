// V8 computes these itself, and not with the host's library, so every host gives the same bits.
import { atAnyIrql, type Family, type WdmFunction } from "../family.js";

/** Those that JavaScript has under the same name. */
const UNARY = [
  "ceil",
  "floor",
  "sqrt",
  "exp",
  "log",
  "log10",
  "sin",
  "cos",
  "tan",
  "asin",
  "acos",
  "atan",
] as const;

function computing(compute: (x: number, y: number) => number): WdmFunction {
  return atAnyIrql((_, x: number, y: number) => compute(x, y));
}

export const MATH: Family = {
  title: "Floating point",
  functions: {
    ...Object.fromEntries(UNARY.map((name) => [name, computing(Math[name])])),
    fabs: computing(Math.abs),
    atan2: computing(Math.atan2),
    fmod: computing((x, y) => x % y),
    // In JavaScript a base of 1 gives NaN for an exponent that is not finite.
    pow: computing((x, y) => (x === 1 || (x === -1 && Math.abs(y) === Infinity) ? 1 : x ** y)),
  },
};
