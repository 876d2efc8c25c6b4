// From the paths that a user gives to a plan: which is the driver, and what goes with it.
import { basename, dirname } from "node:path";
import { messageOf } from "../../protocol/error.js";
import { withoutComments } from "./c-text.js";
import {
  type Build,
  chooseConfiguration,
  configurationOf,
  configurationsOf,
  evaluate,
  forPlatform,
  isOfType,
  ranked,
  usesKernelToolset,
} from "./configurations.js";
import { mentions, readText } from "./decode.js";
import { absolute, type Disk, isFile, isFolder, refuse } from "./disk.js";
import { fileNameOf, librariesOf, publicFoldersFor } from "./libraries.js";
import type { Evaluation } from "./msbuild/evaluation.js";
import { unsetProperties } from "./msbuild/unset.js";
import type { ProjectOptions } from "./options.js";
import {
  type Given,
  INF,
  languageOf,
  type Module,
  type Plan,
  SOURCE,
  type Unit,
  VCXPROJ,
} from "./plan.js";
import { readSolution, SOLUTION, solutionsOf } from "./solution.js";
import { isBuilt, planModule } from "./vcxproj.js";
import { traceFunctionsIn } from "./wpp.js";

function filesAt(disk: Disk, given: string, what: string): Given[] {
  const path = disk.find(".", given);
  if (!path) throw refuse(`Cannot read the ${what} ${given}: there is no such file or folder.`);
  if (!isFolder(path)) {
    if ([SOURCE, INF, VCXPROJ, SOLUTION].some((kind) => kind.test(path)))
      return [{ path, guessed: false }];
    throw refuse(`${path} is not a C or C++ file, a .vcxproj, a solution or an INF.`);
  }
  const [projects = [], sources = [], solutions = []] = [VCXPROJ, SOURCE, SOLUTION].map((kind) =>
    disk.filesIn(path, kind),
  );
  const files = [projects, solutions, sources].find((list) => list.length > 0);
  if (!files)
    throw refuse(`${path} has no C files and no project. The folders below it are not searched.`);
  const infs = files === sources ? disk.filesIn(path, INF) : [];
  return [...files, ...infs].map((file) => ({ path: file, guessed: true }));
}

/** A line of a `sources` file or of CMake that changes the compile. */
const HAS_SETTINGS =
  /^[ \t]*((C_DEFINES|USER_C_FLAGS|INCLUDES)\s*=|\w*(definitions|compile_options|include_directories)\s*\()/im;

function planSources(disk: Disk, sources: Given[], infs: Given[], options: ProjectOptions): Plan {
  if (options.configuration || Object.keys(options.properties ?? {}).length > 0)
    throw refuse("Only a project has a configuration and properties.");
  if (sources.length === 0) throw refuse("Give a project or C files with the INF.");
  const settings = { includes: [], defines: ["DBG=1"], forcedIncludes: [], unsignedChar: false };
  const units = sources.map(
    (given): Unit => ({ ...given, ...settings, language: languageOf(given.path) ?? "c" }),
  );
  const folders = [...new Set(units.map(({ path }) => dirname(path)))];
  // Before MSBuild, a file named `sources` declared trace functions.
  const makefiles = folders.flatMap((folder) => disk.findFile(folder, "sources") ?? []);
  const traceFunctions = makefiles.flatMap((file) =>
    traceFunctionsIn(readText("makefile", file, disk.encoding)),
  );
  const lists = (file: string): boolean =>
    units.some(({ path }) =>
      ['"', "\\", "/"].some((lead) => mentions(disk, file, `${lead}${basename(path)}"`)),
    );
  const projects = [...new Set([...folders, ...folders.map(dirname)])].flatMap((folder) =>
    disk.filesIn(folder, VCXPROJ),
  );
  const unread = [
    ...projects.filter(lists).map((file) => `${file}. To use them, give that project.`),
    ...[...makefiles, ...folders.flatMap((folder) => disk.findFile(folder, "CMakeLists.txt") ?? [])]
      .filter((file) => HAS_SETTINGS.test(readText("makefile", file, disk.encoding)))
      .map((file) => `${file}. Give its defines and include folders with -D and -I.`),
  ];
  return {
    platform: options.platform ?? "x64",
    modules: [{ units, steps: [], traceFunctions, traceConfigurations: [] }],
    absentLibraries: [],
    infs: () => infs,
    notes: unread.map((which) => `These sources are compiled without the settings of ${which}`),
  };
}

/** Some projects make a driver with the plain toolset and the linker's own options. */
function linksAsDriver(project: Evaluation): boolean {
  const { metadata } = project.items.define("Link", "Link", project.file);
  return (
    /^(Driver|WDM|UpOnly)$/i.test(metadata.get("driver") ?? "") ||
    /^Native$/i.test(metadata.get("subsystem") ?? "")
  );
}

/** Whether a project builds a kernel-mode driver from sources, and not a package of one. */
function buildsDriver(build: Build, file: string): boolean {
  const all = configurationsOf(build, file);
  const [name = "Debug|x64"] = [...ranked(forPlatform(all, "x64")), ...ranked(all)];
  const project = evaluate(build, file, name);
  const isDriver = usesKernelToolset(project)
    ? isOfType(project, "Driver")
    : !isOfType(project, "StaticLibrary") && linksAsDriver(project);
  return isDriver && project.items.of("ClCompile").length > 0;
}

/** The one driver among projects that the user did not name one by one. */
function onlyDriver(
  build: Build,
  holder: string,
  files: readonly string[],
  absent: string[] = [],
): string {
  const problems = [...absent];
  const drivers = files.filter((file) => {
    try {
      return buildsDriver(build, file);
    } catch (error) {
      if (mentions(build.disk, file, "KernelMode")) throw error;
      problems.push(messageOf(error));
      return false;
    }
  });
  const [driver, other] = drivers;
  if (other)
    throw refuse(`${holder} has several drivers. Give one of these: ${drivers.join(", ")}.`);
  if (!driver)
    throw refuse(problems[0] ?? `${holder} has no project that builds a kernel-mode driver.`);
  build.notes.push(...absent);
  return driver;
}

/** The project's own, or else those that lie beside it. */
function infsOf(disk: Disk, project: Evaluation): Given[] {
  const listed = project.items.of("Inf").filter(isBuilt);
  const files = listed.flatMap(({ include, place }) => {
    const file = disk.findFile(project.folder, include);
    if (file) return file;
    // A step of the build may make it from an .inx of the same name.
    const template = disk.findFile(project.folder, include.replace(/f$/i, "x"));
    if (template) return template;
    throw refuse(
      `${place}: the project lists ${include}, but there is no file ${absolute(project.folder, include)}. Give the driver's INF after the project.`,
    );
  });
  const guessed = files.length === 0;
  return (guessed ? disk.filesIn(project.folder, INF) : files).map((path) => ({ path, guessed }));
}

/** The libraries that sources ask the linker for. */
function librariesNamedIn(texts: Iterable<string>): string[] {
  const pragma = /(?<=#\s*pragma\s+comment\s*\(\s*lib\s*,\s*")[^"\n]+/g;
  return [...texts]
    .filter((text) => text.includes("comment"))
    .flatMap((text) => withoutComments(text).match(pragma) ?? [])
    .map((path) => path.replace(/.*[\\/]/, "").replace(/(\.lib)?$/i, ".lib"));
}

function findDriver(disk: Disk, files: Given[], options: ProjectOptions): [Build, string] {
  const projects = files.filter(({ path }) => VCXPROJ.test(path));
  const solutions = files
    .filter(({ path }) => SOLUTION.test(path))
    .map(({ path }) => readSolution(disk, path));
  const [solution, second] = solutions;
  if (second) throw refuse(`Give one solution, and not both ${solution?.file} and ${second.file}.`);
  const build = { disk, solutions, properties: options.properties ?? {}, notes: [] };
  const [first] = projects;
  let driver = first?.path ?? "";
  if (solution && !first) {
    const absent = solution.members.filter(({ file }) => !isFile(file));
    const present = solution.members.map(({ file }) => file).filter(isFile);
    const problems = absent.map(
      ({ place, file }) => `${place}: the solution lists ${file}, which is not there.`,
    );
    driver = onlyDriver(build, solution.file, present, problems);
  } else if (first?.guessed) {
    const beside = projects
      .map(({ path }) => path)
      .filter((path) => dirname(path) === dirname(driver));
    if (beside.length > 1)
      driver = onlyDriver(
        { ...build, solutions: solutionsOf(disk, driver) },
        dirname(driver),
        beside,
      );
  }
  return [solution ? build : { ...build, solutions: solutionsOf(disk, driver) }, driver];
}

/** `read` gives the text of all that a module's sources include. */
export function planPaths(
  disk: Disk,
  options: ProjectOptions,
  read: (module: Module) => Iterable<string>,
): Plan {
  const found = [
    ...(options.project ? filesAt(disk, options.project, "project") : []),
    ...(options.sources ?? []).flatMap((path) => filesAt(disk, path, "source")),
  ];
  const files = [...new Map(found.map((given) => [given.path, given])).values()];
  const ofKind = (kind: RegExp): Given[] => files.filter(({ path }) => kind.test(path));
  const namedInfs = ofKind(INF).filter(({ guessed }) => !guessed);
  if (ofKind(VCXPROJ).length + ofKind(SOLUTION).length === 0) {
    if (options.project) throw refuse(`${options.project} is not a .vcxproj or a solution.`);
    const infs = namedInfs.length > 0 ? namedInfs : ofKind(INF);
    return planSources(disk, ofKind(SOURCE), infs, options);
  }

  const [build, file] = findDriver(disk, files, options);
  const wanted = { ...options, ofSolution: ofKind(SOLUTION).length > 0 };
  const driver = evaluate(build, file, chooseConfiguration(build, file, wanted));
  const name = configurationOf(driver);
  if (isOfType(driver, "Application") && !linksAsDriver(driver))
    throw refuse(`${file} builds an application, not a driver.`);
  if (/UserMode/i.test(driver.property("PlatformToolset")))
    throw refuse(`${file} builds a user-mode driver, and dmad checks only WDM and KMDF.`);
  if (/\|(Win32|x86)$/i.test(name))
    build.notes.push(`${file} is built for ${name}, and is checked as x64.`);
  const added = ofKind(SOURCE).map(({ path }) => path);
  const own = planModule(build, driver, publicFoldersFor(build, driver, driver), added);
  const given = ofKind(VCXPROJ).filter(
    ({ path, guessed }) => path !== file && !(guessed && dirname(path) === driver.folder),
  );
  const libraries = librariesOf(
    build,
    driver,
    given.map(({ path }) => path),
    librariesNamedIn(read(own)),
  );
  const modules = libraries.projects.map((library) => {
    const module = planModule(build, library, publicFoldersFor(build, library, driver));
    return {
      ...module,
      units: module.units.map((unit) => ({ ...unit, library: fileNameOf(library) })),
    };
  });
  const unset = new Set([driver, ...libraries.projects].flatMap(unsetProperties));
  if (unset.size > 0) {
    build.notes.push(
      `Taken as empty, since nothing sets them: ${[...unset].map((one) => `$(${one})`).join(", ")}. If your build does, give --property NAME=VALUE.`,
    );
  }
  if (own.units.length + modules.length === 0)
    throw refuse(`${file} compiles nothing for ${name}.`);
  return {
    platform: /\|arm64$/i.test(name) ? "arm64" : "x64",
    modules: [own, ...modules],
    absentLibraries: libraries.absent,
    infs: () => (namedInfs.length > 0 ? namedInfs : infsOf(disk, driver)),
    binary: driver.property("TargetFileName"),
    notes: [...new Set(build.notes)],
  };
}
