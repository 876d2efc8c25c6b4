// Precompiled headers change what a source means. With `/Yu`, Microsoft's compiler skips all that
// stands before the header's #include, and reads in its place what stands there in the `/Yc` source.
import { blank, withoutComments } from "./c-text.js";
import { sameName, withSlashes } from "./disk.js";
import { INCLUDE } from "./includes.js";
import type { Unit } from "./plan.js";

const isHeader = (name: string, { precompiled }: Unit): boolean =>
  sameName(withSlashes(name), withSlashes(precompiled?.header ?? ""));

/** What stands before the #include, if it is more than comments. */
function prefixOf(unit: Unit, text: string): string {
  if (!unit.precompiled || unit.forcedIncludes.some((name) => isHeader(name, unit))) return "";
  const code = withoutComments(text);
  const include = [...code.matchAll(INCLUDE)].find(([, , name = ""]) =>
    isHeader(name.slice(1, -1), unit),
  );
  const prefix = code.slice(0, include?.index ?? 0);
  return prefix.trim() ? prefix : "";
}

/** Edits the sources in `texts`, adds a header for the `/Yc` source's lines, and gives the units that go with that. */
export function applyPrecompiled(units: readonly Unit[], texts: Map<string, string>): Unit[] {
  const prefixIn = (unit: Unit): string => prefixOf(unit, texts.get(unit.path) ?? "");
  const creators = units.filter((unit) => unit.precompiled?.creates && prefixIn(unit));
  return units.map((unit) => {
    if (!unit.precompiled || unit.precompiled.creates) return unit;
    const skipped = prefixIn(unit);
    texts.set(unit.path, blank(skipped) + (texts.get(unit.path) ?? "").slice(skipped.length));
    const creator = creators.find((other) => isHeader(other.precompiled?.header ?? "", unit));
    if (!creator) return unit;
    const header = `${creator.path}.pch`;
    texts.set(header, prefixIn(creator));
    return { ...unit, forcedIncludes: [...unit.forcedIncludes, header] };
  });
}
