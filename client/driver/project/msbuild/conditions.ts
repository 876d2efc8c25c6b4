// MSBuild's conditions.
import { afterClosing, expand, type Scope, unquote } from "./expressions.js";
import { compareVersions } from "./functions.js";
import { KIT, unescaped, unknown, unknownIn } from "./values.js";
import { attribute, type Placed, placeOf } from "./xml.js";

function tokenize(condition: string): string[] {
  const tokens: string[] = [];
  for (let i = 0; i < condition.length; ) {
    const start = i;
    if (condition[i] === "'") {
      // A property function may have quotes of its own.
      for (i++; i < condition.length && condition[i] !== "'"; ) {
        i = condition.startsWith("$(", i) ? Math.max(afterClosing(condition, i), i + 1) : i + 1;
      }
      i++;
    } else if (/^[$%@]\(/.test(condition.slice(i))) {
      i = Math.max(afterClosing(condition, i), i + 1);
    } else {
      i += /^(?:[=!<>]=|[\w.]+|.)/s.exec(condition.slice(i))?.[0].length ?? 1;
    }
    tokens.push(condition.slice(start, i));
  }
  return tokens.filter((token) => token.trim());
}

/** Undefined stands for "cannot be told", and the operators follow Kleene's logic. */
type Truth = boolean | undefined;

const both = (a: Truth, b: Truth): Truth => (a === false || b === false ? false : a && b);
const not = (a: Truth): Truth => (a === undefined ? a : !a);

function truthOf(value: string): Truth {
  if (/^(true|on|yes|!false|!off|!no)$/i.test(value)) return true;
  return /^(false|off|no|!true|!on|!yes)$/i.test(value) ? false : undefined;
}

function numberOf(value: string): number | undefined {
  return /^(0x[\da-f]+|[-+]?(\d+\.?\d*|\.\d+))$/i.test(value) ? Number(value) : undefined;
}

/** MSBuild compares as numbers if it can, then as booleans, and only then as text. */
function equal(left: string, right: string): boolean {
  for (const convert of [numberOf, truthOf]) {
    const [a, b] = [convert(left), convert(right)];
    if (a !== undefined && b !== undefined) return a === b;
  }
  return left.toLowerCase() === right.toLowerCase();
}

function compare(left: string, operator: string, right: string): Truth {
  if (unknownIn(left + right)) return undefined;
  if (operator === "==") return equal(left, right);
  if (operator === "!=") return !equal(left, right);
  const [a, b] = [numberOf(left), numberOf(right)];
  const difference = a !== undefined && b !== undefined ? a - b : compareVersions(left, right);
  if (difference === undefined) return undefined;
  if (difference === 0) return operator.endsWith("=");
  return difference < 0 === operator.startsWith("<");
}

function holds(scope: Scope, condition: string): Truth {
  const tokens = tokenize(condition);
  if (tokens.length === 0) return true;
  let malformed = false;
  const take = (word: string): boolean => tokens[0]?.toLowerCase() === word && !!tokens.shift();
  const expect = (word: string): void => {
    if (!take(word)) malformed = true;
  };
  const operand = (): string =>
    unescaped(expand(scope, unquote(tokens.shift() ?? unknown(condition))));
  const argument = (): string => {
    expect("(");
    const value = operand().trim();
    expect(")");
    return value;
  };

  function factor(): Truth {
    if (take("!")) return not(factor());
    if (take("(")) {
      const value = disjunction();
      expect(")");
      return value;
    }
    if (take("exists")) {
      const path = argument();
      if (unknownIn(path) || path.includes(KIT)) return undefined;
      return !!path && !!scope.disk.find(scope.folder, path);
    }
    if (take("hastrailingslash")) {
      const path = argument();
      return unknownIn(path) ? undefined : /[\\/]$/.test(path);
    }
    const left = operand();
    const operator = ["==", "!=", "<=", ">=", "<", ">"].find(take);
    return operator ? compare(left, operator, operand()) : truthOf(left);
  }

  function conjunction(): Truth {
    let value = factor();
    while (take("and")) value = both(value, factor());
    return value;
  }

  function disjunction(): Truth {
    let value = conjunction();
    while (take("or")) value = not(both(not(value), not(conjunction())));
    return value;
  }

  const value = disjunction();
  return malformed || tokens.length > 0 ? undefined : value;
}

/** Undefined if the element's condition fails. Otherwise `doubt`, or that condition if unknown. */
export function admit(placed: Placed, scope: Scope, doubt: string): string | undefined {
  const condition = attribute(placed, "Condition");
  const truth = holds(scope, condition);
  if (truth === false) return undefined;
  if (truth || doubt) return doubt;
  const cause = unknownIn(expand(scope, condition));
  const where = `the condition "${condition.trim()}" at ${placeOf(placed)}`;
  return unknown(cause ? `${where}, and so on ${cause}` : where);
}
