// MSBuild takes a property that nothing sets for empty, and so does dmad. But the user's build may
// set it on its command line or in its environment, so those that bear on the compile are named.
import type { Evaluation } from "./evaluation.js";
import { isToolsetProperty } from "./toolset.js";
import { attribute, childrenOf, nameOf, type Placed, textOf } from "./xml.js";

const COMPILE = /^(clcompile|projectreference|import)$/;
const SETTING =
  /^(clcompile|(undefine)?preprocessordefinitions|additional(includedirectories|options)|forcedincludefiles|excludedfrombuild|compileas)$/;

const referencesIn = (text: string): string[] => text.match(/(?<=\$\(\s*)\w+/g) ?? [];

/** Goes by the text alone: an element counts whether or not its condition holds. */
export function unsetProperties(project: Evaluation): string[] {
  /** For each property that some file sets, those that its values and their conditions use. */
  const uses = new Map<string, string[]>();
  const wanted = new Set<string>();
  const walk = (placed: Placed, parent: string, outer: string[]): void => {
    const name = nameOf(placed);
    const conditions = [...outer, ...referencesIn(attribute(placed, "Condition"))];
    const used = (): string[] => [...conditions, ...referencesIn(textOf(placed))];
    if (parent === "propertygroup") uses.set(name, [...(uses.get(name) ?? []), ...used()]);
    if (parent === "clcompile" && SETTING.test(name)) for (const one of used()) wanted.add(one);
    if (COMPILE.test(name)) {
      const paths = ["Include", "Remove", "Exclude", "Project"].map((key) =>
        attribute(placed, key),
      );
      // A .targets file seldom has settings, and is often imported under a switch.
      if (paths.some(Boolean) && !/\.targets$/i.test(attribute(placed, "Project")))
        for (const one of [...conditions, ...referencesIn(paths.join())]) wanted.add(one);
    }
    for (const child of childrenOf(placed)) walk(child, name, conditions);
  };
  for (const root of project.roots) walk(root, "", []);
  // The loop also visits what it adds.
  for (const name of wanted) for (const one of uses.get(name.toLowerCase()) ?? []) wanted.add(one);
  return [...wanted].filter(
    (name) => !uses.has(name.toLowerCase()) && !isToolsetProperty(name) && !project.property(name),
  );
}
