// Chooses the members of static libraries as a linker does: only one that defines a symbol which is
// still undefined.
import { Linkage } from "./ir/model.js";
import { definitionsOf, type ObjectFile } from "./object-file.js";

/** The driver's own files and the members that they need, in the order given. */
export function withNeededMembers(
  own: readonly ObjectFile[],
  members: readonly ObjectFile[],
): ObjectFile[] {
  const exportsOf = (file: ObjectFile): string[] =>
    definitionsOf(file)
      .filter(({ linkage }) => linkage !== Linkage.DECLARED && linkage !== Linkage.STATIC)
      .map(({ symbol }) => symbol);
  // Of the members that define a symbol, the first is taken.
  const supplier = new Map(
    members
      .toReversed()
      .flatMap((file) => exportsOf(file).map((symbol) => [symbol, file] as const)),
  );
  const defined = new Set(own.flatMap(exportsOf));
  const wanted = new Set(["DriverEntry", ...own.flatMap(({ needs }) => needs)]);
  const taken = new Set<ObjectFile>();
  for (const symbol of wanted) {
    const member = defined.has(symbol) ? undefined : supplier.get(symbol);
    if (!member) continue;
    taken.add(member);
    for (const each of exportsOf(member)) defined.add(each);
    for (const each of member.needs) wanted.add(each);
  }
  return [...own, ...members.filter((member) => taken.has(member))];
}
