import { dirname, join } from "node:path";
import { readText } from "./decode.js";
import { Disk, isFile, isFolder, refuse } from "./disk.js";
import { isKitFolder, SourceTree } from "./includes.js";
import { isC, isCpp, nameOfDefine, type Plan, type Unit } from "./plan.js";
import { type Platform, type Project, projectPath } from "./project.js";
import { planProject } from "./vcxproj.js";
import { generateTraceHeader } from "./wpp.js";

/** Give `project` or `sources`. Relative paths start at the working directory. */
export interface ProjectOptions {
  /** A .vcxproj. */
  project?: string;
  /** One of the project's x64 configurations, such as `Release`. The default is a debug one. */
  configuration?: string;
  /** C files, and folders whose C files are all meant. */
  sources?: readonly string[];
  /** Folders to search for headers, ahead of the project's. */
  includes?: readonly string[];
  /** Each is `NAME` or `NAME=VALUE`, and overrides the project's. */
  defines?: readonly string[];
}

/** What the WDK defines for a debug build for x64. */
const WDK_DEFINES = ["_AMD64_", "AMD64", "_KERNEL_MODE", "DBG=1"];

function checkOptions(options: ProjectOptions): void {
  const { project, configuration, sources, includes, defines } = options;
  for (const [name, value] of Object.entries({ project, configuration })) {
    if (value !== undefined && typeof value !== "string") throw refuse(`${name} must be a string.`);
  }
  for (const [name, list = []] of Object.entries({ sources, includes, defines })) {
    if (!Array.isArray(list) || list.some((entry) => typeof entry !== "string" || !entry)) {
      throw refuse(`${name} must be a list of strings, none of them empty.`);
    }
  }
  if (!project === !sources?.length) throw refuse("Give either a project or sources.");
  if (configuration && !project) throw refuse("Only a project has a configuration.");
}

function unitsAt(disk: Disk, source: string): Unit[] {
  const path = disk.find(".", source);
  if (!path) throw refuse(`Cannot read the source ${source}: there is no such file or folder.`);
  const guessed = isFolder(path);
  // Names that start with a dot are editors' lock files, and macOS's resource forks.
  const visible = disk.list(path).filter((name) => !name.startsWith("."));
  const files = (guessed ? visible.map((name) => join(path, name)) : [path]).filter(isFile);
  const compiled = files.filter((file) => isC(file) || isCpp(file));
  if (compiled.length === 0) {
    if (guessed) throw refuse(`${path} has no C files. The folders below it are not searched.`);
    throw refuse(`${path} is not a C or C++ file.`);
  }
  const settings = { includes: [], defines: [], forcedIncludes: [], unsignedChar: false, guessed };
  return compiled.map((file) => ({ path: file, language: isC(file) ? "c" : "c++", ...settings }));
}

function planSources(disk: Disk, sources: readonly string[]): Plan {
  const units = sources.flatMap((source) => unitsAt(disk, source));
  // Before MSBuild, a file named `sources` declared trace functions, as `-func:Name(...)`.
  const folders = new Set(units.map(({ path }) => dirname(path)));
  const makefiles = [...folders].flatMap((folder) => disk.findFile(folder, "sources") ?? []);
  const traceFunctions = makefiles.flatMap(
    (file) => readText("makefile", file).match(/(?<=^[^#\n]*-func:)\w+(\{.*?\})?\(.*?\)+/gm) ?? [],
  );
  return { units, traceFunctions, traceConfigurations: [] };
}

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

/** Reads a driver's sources, and every header of the user's that they can include. */
export function readProject(options: ProjectOptions): Project {
  checkOptions(options);
  const disk = new Disk();
  const platform: Platform = "x64";
  const plan = options.project
    ? planProject(disk, findProject(disk, options.project), options.configuration)
    : planSources(disk, options.sources ?? []);
  const includes = (options.includes ?? []).map((folder) => {
    const found = disk.findFolder(".", folder);
    if (!found) throw refuse(`There is no include folder ${folder}.`);
    return found;
  });
  const units = [...new Map(plan.units.map((unit) => [unit.path, unit])).values()].map((unit) => ({
    ...unit,
    includes: [...includes, ...unit.includes],
    defines: mergeDefines([...WDK_DEFINES, ...unit.defines, ...(options.defines ?? [])]),
  }));

  const tree = new SourceTree(disk);
  const followed = units.map((unit) => {
    tree.texts.set(unit.path, readText("source", unit.path));
    return { ...unit, forcedIncludes: tree.follow(unit) };
  });

  const files = new Map([...tree.texts.keys()].map((path) => [path, tree.respelled(path)]));
  if (tree.traceHeaders.size > 0) {
    const scanned = new Map(tree.texts);
    for (const path of plan.traceConfigurations) scanned.set(path, readText("header", path));
    const text = generateTraceHeader(plan.traceFunctions, scanned);
    for (const path of tree.traceHeaders) files.set(path, text);
  }
  return {
    platform,
    sources: followed
      .filter(({ guessed, path }) => !(guessed && tree.included.has(path)))
      .map(({ guessed, projectFolder, ...source }) => ({
        ...source,
        path: projectPath(source.path),
        includes: source.includes.filter((folder) => !isKitFolder(disk, folder)).map(projectPath),
        forcedIncludes: source.forcedIncludes.map(projectPath),
      })),
    files: new Map([...files].map(([path, text]) => [projectPath(path), text])),
  };
}

function findProject(disk: Disk, project: string): string {
  const file = disk.findFile(".", project);
  if (!file) throw refuse(`Cannot read the project ${project}: there is no such file.`);
  if (/\.(slnx?|vcproj|dsp)$/i.test(file)) throw refuse(`${file} is not a .vcxproj.`);
  return file;
}
