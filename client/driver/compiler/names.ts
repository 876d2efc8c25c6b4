// Makes MSVC's decorated names readable. A function that is defined has its name in the line tables,
// so this is for variables, and for functions that are missing.

/** What follows `??` in the name of a special member or of a compiler's table. */
const SPECIAL = new Map([
  ["2", "operator new"],
  ["3", "operator delete"],
  ["4", "operator="],
  ["8", "operator=="],
  ["9", "operator!="],
  ["A", "operator[]"],
  ["R", "operator()"],
  ["_7", "vftable"],
  ["_8", "vbtable"],
  ["_E", "vector deleting destructor"],
  ["_G", "scalar deleting destructor"],
  ["_U", "operator new[]"],
  ["_V", "operator delete[]"],
]);

/** Such as `Card::Start` for `?Start@Card@@QEAAJXZ`. It leaves out types and template arguments. */
export function readableName(symbol: string): string {
  const match = /^\?(?:\?(_{0,2}[0-9A-Z]))?(.*)$/.exec(symbol);
  if (!match) return symbol;
  const [, special, decorated = ""] = match;
  const scopes = scopesOf(decorated);
  const [innermost] = scopes;
  if (special === "0" || special === "1")
    scopes.unshift(`${special === "1" ? "~" : ""}${innermost}`);
  else if (special) scopes.unshift(SPECIAL.get(special) ?? "operator");
  return scopes.reverse().join("::") || symbol;
}

/** Innermost first, as far as they can be read without reading types. */
export function scopesOf(decorated: string): string[] {
  const seen: string[] = [];
  const scopes: string[] = [];
  // A digit repeats an earlier name, `?A` is an anonymous namespace, and `?$` begins a template.
  for (const [, digit, mark, name = ""] of decorated.matchAll(/(\d)|(\?[A$])?([^?@]+)@/gy)) {
    if (mark === "?$") return [...scopes, `${name}<>`];
    if (digit) scopes.push(seen[Number(digit)] ?? "");
    else if (!mark) scopes.push(name);
    if (!digit) seen.push(name);
  }
  return scopes;
}
