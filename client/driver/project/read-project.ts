import type { Inf } from "../types.js";
import type { BuildStep } from "./build-steps.js";
import { withoutComments } from "./c-text.js";
import { encodingOf, readSource, readText } from "./decode.js";
import { Disk, refuse } from "./disk.js";
import { type Followed, isKitFolder, SourceTree } from "./includes.js";
import { readInf } from "./inf/install.js";
import { checkOptions, type ProjectOptions } from "./options.js";
import { type Module, nameOfDefine, type Unit } from "./plan.js";
import { planPaths } from "./plan-paths.js";
import { findMiniport } from "./port-drivers.js";
import { applyPrecompiled } from "./precompiled.js";
import { type Platform, type Project, projectPath, type Source } from "./project.js";
import { generateTraceHeader } from "./wpp.js";

/** A project, and what is known of it beyond its compile. */
export interface DriverProject extends Project {
  readonly inf: Inf | undefined;
  /** What the user should know of how it was read, a line each. */
  readonly notes: readonly string[];
  /** The libraries that it links and that dmad has no source for. */
  readonly absentLibraries: readonly string[];
  /** The names of the headers that some line includes and that are nowhere. */
  readonly absentHeaders: readonly string[];
  readonly steps: readonly BuildStep[];
}

/** What the WDK defines in every configuration. */
const WDK_DEFINES: Record<Platform, string[]> = {
  x64: ["_AMD64_", "AMD64", "_KERNEL_MODE", "WINNT=1"],
  arm64: ["_ARM64_", "ARM64", "STD_CALL", "_KERNEL_MODE", "WINNT=1"],
};

/** The last definition of each name. */
function mergeDefines(defines: readonly string[]): string[] {
  const byName = new Map<string, string>();
  for (const define of defines) {
    const name = nameOfDefine(define);
    if (!name) throw refuse(`The define ${JSON.stringify(define)} is not NAME or NAME=VALUE.`);
    byName.set(name, define);
  }
  return [...byName.values()];
}

/** Reads a module's sources and all that they can include. `includes` are the user's folders. */
function followModule(
  tree: SourceTree,
  disk: Disk,
  { units }: Module,
  includes: string[],
  defines: readonly string[],
): Followed[] {
  const unique = [...new Map(units.map((unit) => [unit.path, unit])).values()];
  for (const { path, encoding = disk.encoding } of unique)
    tree.texts.set(path, readSource("source", path, encoding));
  return applyPrecompiled(unique, tree.texts).map((unit) =>
    tree.follow({
      ...unit,
      includes: [...includes, ...unit.includes],
      defines: [...unit.defines, ...defines],
    }),
  );
}

/** A macro whose value dmad cannot tell must be used by nothing, or be given by the user. */
function requireKnownDefines(
  tree: SourceTree,
  { unit, reached }: Followed,
  given: readonly string[],
): void {
  for (const [name, why] of unit.unknownDefines ?? []) {
    if (given.some((define) => nameOfDefine(define) === name)) continue;
    const word = new RegExp(`\\b${name}\\b`);
    const uses = (text: string): boolean => text.includes(name) && word.test(withoutComments(text));
    const user = [...reached].find((path) => uses(tree.texts.get(path) ?? ""));
    if (user || STEERS_HEADERS.test(name) || unit.defines.some(uses))
      throw refuse(
        `${why} ${user ?? "The compile"} uses ${name}, which -D ${name}=VALUE would settle.`,
      );
  }
}

/** The macros that the system's headers test. */
const STEERS_HEADERS =
  /^(DBG|NDEBUG|INITGUID|NTDDI_VERSION|_WIN32_WINNT|WINVER|(KMDF|POOL|NTSTRSAFE)_\w+)$/;

function sourceOf(disk: Disk, platform: Platform, unit: Unit): Source {
  const { language, unsignedChar, standard, wcharIsTypedef, library } = unit;
  return {
    ...{ language, unsignedChar, standard, wcharIsTypedef, library },
    path: projectPath(unit.path),
    defines: mergeDefines([...WDK_DEFINES[platform], ...unit.defines]),
    includes: [...new Set(unit.includes)]
      .filter((folder) => !isKitFolder(disk, folder))
      .map(projectPath),
    forcedIncludes: unit.forcedIncludes.map(projectPath),
  };
}

/**
 * Reads a driver's sources and libraries, every header of the user's that they can include, and its
 * INF. `supplied` names the functions that the user adds to the kernel's.
 */
export function readProject(
  options: ProjectOptions,
  supplied: readonly string[] = [],
): DriverProject {
  checkOptions(options);
  const { codePage, defines = [] } = options;
  const disk = new Disk(codePage === undefined ? undefined : encodingOf(codePage));
  const includes = (options.includes ?? []).map((folder) => {
    const found = disk.findFolder(".", folder);
    if (!found) throw refuse(`There is no include folder ${folder}.`);
    return found;
  });
  const tree = new SourceTree(disk);
  const followed = new Map<Module, Followed[]>();
  const follow = (module: Module): Followed[] => {
    if (!followed.has(module))
      followed.set(module, followModule(tree, disk, module, includes, defines));
    return followed.get(module) ?? [];
  };
  const textsOf = (module: Module): Map<string, string> =>
    new Map(
      follow(module).flatMap(({ reached }) =>
        [...reached].map((path) => [path, tree.texts.get(path) ?? ""]),
      ),
    );

  const plan = planPaths(disk, options, (module) => textsOf(module).values());
  const all = plan.modules.flatMap(follow);
  for (const one of all) requireKnownDefines(tree, one, defines);
  const files = new Map([...tree.texts.keys()].map((path) => [path, tree.respelled(path)]));
  // Each project has trace functions of its own.
  for (const module of plan.modules) {
    const headers = follow(module).flatMap(({ traceHeaders }) => [...traceHeaders]);
    if (headers.length === 0) continue;
    const scanned = textsOf(module);
    for (const path of module.traceConfigurations)
      scanned.set(path, readText("header", path, disk.encoding));
    const text = generateTraceHeader(module.traceFunctions, scanned);
    for (const path of headers) if (!files.has(path)) files.set(path, text);
  }
  const project = {
    platform: plan.platform,
    sources: all
      .filter(({ unit }) => !(unit.guessed && tree.included.has(unit.path)))
      .map(({ unit }) => sourceOf(disk, plan.platform, unit)),
    files: new Map([...files].map(([path, text]) => [projectPath(path), text])),
  };
  const miniport = findMiniport(project, supplied);
  if (miniport) throw refuse(miniport);
  const notes = [...plan.notes];
  return {
    ...project,
    inf: readInf(disk, plan, files, options, notes),
    notes: [...new Set(notes)],
    absentLibraries: plan.absentLibraries,
    absentHeaders: [...tree.absent],
    steps: plan.modules.flatMap(({ steps }) => steps),
  };
}
