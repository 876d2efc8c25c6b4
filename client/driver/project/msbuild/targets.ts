// Which of a project's own targets run before its sources are compiled, and in what order.
import { admit } from "./conditions.js";
import { expand, type Scope } from "./expressions.js";
import { entriesOf, unknown } from "./values.js";
import { attribute, childrenOf, nameOf, type Placed, placeOf } from "./xml.js";

/** The targets of Visual C++ and the WDK that lead up to the compile, in order. */
const EARLY = [
  "BeforeBuild",
  "PrepareForBuild",
  "ResolveReferences",
  "ResolveProjectReferences",
  "InitializeBuildStatus",
  "BeforeBuildGenerateSources",
  "PreBuildEvent",
  "StampInf",
  "CustomBuild",
  "MessageCompile",
  "Midl",
  "RunWpp",
  "AfterBuildGenerateSources",
  "BuildGenerateSources",
  "BeforeClCompile",
  "SelectClCompile",
  "ComputeCLInputPDBName",
  "FixupCLCompileOptions",
];
/** Those that come after it, or in another run than a build. */
const LATE =
  /^(ClCompile|_?BuildCompile|After(ClCompile|Build|Link)|(Before|Pre)?Link(Event)?|Lib|(Re)?Build|PostBuildEvent|FinalizeBuildStatus|\w*(Clean|ResourceCompile|Sign|Inf2Cat|InfVerif|Package|Packaging)\w*|dvl|sdv)$/i;

export interface Scheduled {
  readonly target: Placed;
  /** Why it is not known whether the target runs by then, or "". */
  readonly doubt: string;
}

/** Lazy, since a target's condition sees what earlier targets have set. */
export function* targetsBeforeCompile(
  roots: readonly Placed[],
  scopeOf: (placed: Placed) => Scope,
): Iterable<Scheduled> {
  const all = roots.flatMap(childrenOf).filter((child) => nameOf(child) === "target");
  const byName = new Map(all.map((target) => [attribute(target, "Name").toLowerCase(), target]));
  const names = (placed: Placed, list: string): string[] =>
    entriesOf(expand(scopeOf(placed), attribute(placed, list)).toLowerCase());
  const visited = new Set<string>();

  function* hooks(list: string, name: string, doubt: string): Iterable<Scheduled> {
    for (const [hook, target] of byName)
      if (names(target, list).includes(name)) yield* visit(hook, doubt);
  }

  function* visit(name: string, outerDoubt: string): Iterable<Scheduled> {
    if (visited.has(name)) return;
    visited.add(name);
    const target = byName.get(name);
    const doubt = target && admit(target, scopeOf(target), outerDoubt);
    const runs = target !== undefined && doubt !== undefined;
    if (runs) for (const first of names(target, "DependsOnTargets")) yield* visit(first, doubt);
    yield* hooks("BeforeTargets", name, outerDoubt);
    if (runs) {
      yield { target, doubt };
      for (const call of childrenOf(target).filter((task) => nameOf(task) === "calltarget")) {
        const inner = admit(call, scopeOf(call), doubt);
        if (inner !== undefined)
          for (const called of names(call, "Targets")) yield* visit(called, inner);
      }
    }
    yield* hooks("AfterTargets", name, outerDoubt);
  }

  for (const root of roots)
    for (const name of names(root, "InitialTargets")) yield* visit(name, "");
  for (const name of EARLY) yield* visit(name.toLowerCase(), "");
  const [project] = roots;
  const listed = project ? scopeOf(project).property("BeforeClCompileTargets") : "";
  for (const name of entriesOf(listed.toLowerCase())) yield* visit(name, "");
  yield* hooks("BeforeTargets", "clcompile", "");

  // What hangs on a target of Microsoft's that is in neither list may or may not have run.
  const extended = ["Build", "CoreBuild"].map((name) => `${name}DependsOn`);
  const inBuild = project ? extended.map(scopeOf(project).property).join(";").toLowerCase() : "";
  for (const [name, target] of byName) {
    const anchors = [...names(target, "BeforeTargets"), ...names(target, "AfterTargets")];
    const unplaced = anchors.some((anchor) => !LATE.test(anchor) && !byName.has(anchor));
    if (unplaced || entriesOf(inBuild).includes(name))
      yield* visit(name, unknown(`when the target at ${placeOf(target)} runs`));
  }
}
