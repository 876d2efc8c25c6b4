// What a Visual C++ project's properties and items mean for the compile.
import { absolute, type Disk, refuse } from "./disk.js";
import { Evaluation, type Item, splitList } from "./msbuild.js";
import { isC, isCpp, nameOfDefine, type Plan, type Unit } from "./plan.js";

/** What the WDK defines for a `TargetVersion`. Without one of these, the headers say Windows 10. */
const TARGET_VERSIONS = new Map([
  ["windows7", "0x0601"],
  ["windows8", "0x0602"],
  ["windowsv6.3", "0x0603"],
]);

const TOOLSET_PROPERTIES = {
  Platform: "x64",
  PlatformName: "x64",
  PlatformTarget: "x64",
  _NT_TARGET_VERSION: "0x0A00",
  _NT_TARGET_VERSION_VISTA: "0x0600",
  _NT_TARGET_VERSION_WIN7: "0x0601",
  _NT_TARGET_VERSION_WIN8: "0x0602",
  _NT_TARGET_VERSION_WINBLUE: "0x0603",
  _NT_TARGET_VERSION_WIN10: "0x0A00",
};

/** A debug configuration if there is one, and of those the one for the latest Windows. */
function chooseConfiguration(evaluation: Evaluation, wanted: string | undefined): string {
  const all = evaluation.items("ProjectConfiguration").map(({ include }) => include);
  const names = all.filter((name) => /\|x64$/i.test(name)).map((name) => name.slice(0, -4));
  if (all.length === 0) return wanted ?? "Debug";
  const rank = (name: string): number =>
    (/debug|check/i.test(name) ? 4 : 0) +
    (/^debug$/i.test(name) ? 2 : 0) +
    Number(/1[01]/.test(name));
  const chosen = wanted
    ? names.find((name) => name.toLowerCase() === wanted.toLowerCase())
    : names.toSorted((a, b) => rank(b) - rank(a))[0];
  if (chosen) return chosen;
  throw refuse(
    `${evaluation.file} has no configuration ${wanted ? `${wanted}|x64` : "for x64"}. It has ${all.join(", ")}. Add one, or give its C files as sources.`,
  );
}

function setting(project: Evaluation, item: Item, name: string): string[] {
  const where = `${project.file}: ${name} of ${item.include}`;
  return splitList(where, item.metadata.get(name.toLowerCase()) ?? "");
}

function property(project: Evaluation, name: string): string[] {
  return splitList(`${project.file}: ${name}`, project.property(name));
}

function toolsetDefines(project: Evaluation): string[] {
  const version = TARGET_VERSIONS.get(property(project, "TargetVersion").join().toLowerCase());
  return [
    ...(version ? [`_WIN32_WINNT=${version}`, `NTDDI_VERSION=${version}0000`] : []),
    ...["KMDF_VERSION_MAJOR", "KMDF_VERSION_MINOR"].flatMap((name) =>
      property(project, name).map((value) => `${name}=${value}`),
    ),
  ];
}

/** Takes a command line's quoting off: `\"` is a quote, and a bare one only groups. */
const unquote = (text: string): string => text.replace(/\\(")|"/g, "$1");

function unitOf(disk: Disk, project: Evaluation, item: Item): Unit {
  const found = disk.findFile(project.folder, item.include);
  const path = found ?? absolute(project.folder, item.include);
  const list = (name: string): string[] => setting(project, item, name);
  const commandLine = list("AdditionalOptions").join(";");
  const options = (letters: string): string[] => {
    const pattern = new RegExp(`(?<!\\S)[/-]${letters}\\s*((?:\\\\"|"[^"]*"|\\S)+)`, "g");
    return [...commandLine.matchAll(pattern)].map(([, value = ""]) => unquote(value));
  };

  const language = list("CompileAs").join().toLowerCase();
  const asCpp = language === "compileascpp" || /(?<!\S)[/-]TP\b/.test(commandLine);
  const cpp = asCpp || (isCpp(path) && language !== "compileasc");
  if (!cpp && !isC(path) && language !== "compileasc")
    throw refuse(`${path} is not a C or C++ file.`);
  if (!found) throw refuse(`${project.file} lists ${item.include}, but there is no file ${path}.`);
  const packing = /[124](?=Byte)|(?<=[/-]Zp)[124]?\b/.exec(
    `${list("StructMemberAlignment")} ${commandLine}`,
  );
  if (packing) {
    throw refuse(`${project.file} packs every structure (/Zp), which Windows' own do not survive.`);
  }

  const undefines = [...list("UndefinePreprocessorDefinitions"), ...options("U")];
  const defines = [
    ...toolsetDefines(project),
    ...list("PreprocessorDefinitions").map((define) => define.replaceAll('\\"', '"')),
    ...options("D"),
  ];
  const folders = [
    ...list("AdditionalIncludeDirectories").map((folder) => folder.replaceAll('"', "")),
    ...options("I"),
    ...property(project, "IncludePath"),
  ];
  return {
    path,
    language: cpp ? "c++" : "c",
    unsignedChar: /(?<!\S)[/-]J(?!\S)/.test(commandLine),
    // Microsoft's compiler only warns of an entry that is no name, so projects have some.
    defines: defines.filter((define) => {
      const name = nameOfDefine(define);
      return name && !undefines.includes(name);
    }),
    // Those of the WDK, and those that a build would make, are not there.
    includes: folders.flatMap((folder) => disk.findFolder(project.folder, folder) ?? []),
    projectFolder: project.folder,
    forcedIncludes: [...list("ForcedIncludeFiles"), ...options("FI")],
  };
}

export function planProject(disk: Disk, file: string, wanted: string | undefined): Plan {
  const evaluate = (Configuration: string): Evaluation =>
    new Evaluation(disk, file, { ...TOOLSET_PROPERTIES, Configuration });
  // The list of configurations may itself come from an import.
  const configuration = chooseConfiguration(evaluate(wanted ?? "Debug"), wanted);
  const project = evaluate(configuration);
  if (/^application$/i.test(project.property("ConfigurationType"))) {
    throw refuse(`${file} builds an application, not a driver.`);
  }
  const items = project
    .items("ClCompile")
    .filter((item) => !/^true$/i.test(setting(project, item, "ExcludedFromBuild").join()));
  if (items.length === 0) throw refuse(`${file} compiles nothing for ${configuration}|x64.`);
  const traced = [...items, ...project.items("OtherWpp")];
  const everywhere = (name: string): string[] => [
    ...new Set(traced.flatMap((item) => setting(project, item, name))),
  ];
  return {
    units: items.map((item) => unitOf(disk, project, item)),
    traceFunctions: everywhere("WppTraceFunction"),
    traceConfigurations: everywhere("WppScanConfigurationData").flatMap(
      (path) => disk.findFile(project.folder, path) ?? [],
    ),
  };
}
