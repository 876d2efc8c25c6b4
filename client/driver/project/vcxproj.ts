// What a Visual C++ project's properties and items mean for the compile of its sources.
import { buildStepsOf } from "./build-steps.js";
import { applyOptions, type ClSettings } from "./cl-options.js";
import { type Build, isOfType, propertyOf, usesKernelToolset } from "./configurations.js";
import { requireDecoded } from "./decode.js";
import { absolute, refuse } from "./disk.js";
import type { Evaluation } from "./msbuild/evaluation.js";
import type { Item } from "./msbuild/items.js";

import { entriesOf, KIT, splitList, whyUnknown } from "./msbuild/values.js";
import { languageOf, type Module, nameOfDefine, type Unit } from "./plan.js";
import { traceFunctionsIn } from "./wpp.js";

/** The option that each setting stands for, by its value in lower case. Other values give none. */
const OPTIONS: Record<string, (value: string) => string | false | undefined> = {
  CompileAs: (value) => ({ compileasc: "/TC", compileascpp: "/TP" })[value],
  StructMemberAlignment: (value) => /^\d+byte/.test(value) && `/Zp${Number.parseInt(value, 10)}`,
  TreatWChar_tAsBuiltInType: (value) => ({ true: "/Zc:wchar_t", false: "/Zc:wchar_t-" })[value],
  LanguageStandard: (value) => value.startsWith("stdcpp") && `/std:c++${value.slice(6)}`,
  LanguageStandard_C: (value) => value.startsWith("stdc") && `/std:c${value.slice(4)}`,
  RuntimeLibrary: (value) =>
    value !== "" && (value.endsWith("dll") ? "/MD" : "/MT") + (value.includes("debug") ? "d" : ""),
  EnableEnhancedInstructionSet: (value) =>
    value.startsWith("advancedvectorextensions") && `/arch:AVX${value.slice(24)}`,
  DisableLanguageExtensions: (value) => value === "true" && "/Za",
  UndefineAllPreprocessorDefinitions: (value) => value === "true" && "/u",
  OpenMPSupport: (value) => value === "true" && "/openmp",
  CompileAsManaged: (value) => value !== "" && value !== "false" && "/clr",
};

/** What the WDK defines for Win32, and projects repeat. They would contradict a check as x64. */
const X86_DEFINES = ["_X86_", "i386"];

export function settingOf(item: Item, name: string): string[] {
  return splitList(whereOf(item, name), item.metadata.get(name.toLowerCase()) ?? "");
}

const whereOf = (item: Item, name: string): string => `${item.place}: ${name} of ${item.include}`;

/** Those of the WDK are left out, whatever is unknown in their paths. */
function foldersIn(where: string, list: string): string[] {
  const own = list.split(";").filter((folder) => !folder.includes(KIT));
  return splitList(where, own.join(";").replaceAll('"', ""));
}

export const isBuilt = (item: Item): boolean =>
  !/^true$/i.test(settingOf(item, "ExcludedFromBuild").join());

/** `_NT_TARGET_VERSION` is a version of Windows, such as 0x0A00, or a whole NTDDI_VERSION. */
function versionDefines(project: Evaluation): string[] {
  if (/^true$/i.test(project.property("OverrideTargetVersionDefines"))) return [];
  const text = propertyOf(project, "_NT_TARGET_VERSION").join();
  if (!/^0x[\da-f]{3,8}$/i.test(text))
    throw refuse(
      `${project.file}: the _NT_TARGET_VERSION ${text} is not like 0x0A00 or 0xA000006.`,
    );
  const ntddi = Number(text) > 0xffff ? Number(text) : Number(text) * 0x10000;
  const hex = (value: number): string => `0x${value.toString(16).toUpperCase()}`;
  const windows = hex(ntddi >>> 16);
  return [`_WIN32_WINNT=${windows}`, `WINVER=${windows}`, `NTDDI_VERSION=${hex(ntddi)}`];
}

function toolsetDefines(project: Evaluation): string[] {
  const is = (name: string, value: RegExp): boolean => value.test(propertyOf(project, name).join());
  const isWdk = usesKernelToolset(project);
  const entry = settingOf(
    project.items.define("Link", "the link", project.file),
    "EntryPointSymbol",
  );
  return [
    ...(isWdk ? versionDefines(project) : []),
    ...(isWdk && is("UseDebugLibraries", /^true$/i)
      ? ["DBG=1", "MSC_NOOPT", "DEPRECATE_DDK_FUNCTIONS=1"]
      : []),
    ...(is("CharacterSet", /^Unicode$/i) ? ["UNICODE", "_UNICODE"] : []),
    ...(is("CharacterSet", /^MultiByte$/i) ? ["_MBCS"] : []),
    ...["KMDF_VERSION_MAJOR", "KMDF_VERSION_MINOR", "KMDF_MINIMUM_VERSION_REQUIRED"].flatMap(
      (name) => propertyOf(project, name).map((value) => `${name}=${value}`),
    ),
    // dmad enters a driver at DriverEntry, so another entry point is given that name.
    ...entry
      .filter((name) => !/^(Gs|Fx)?DriverEntry(@8)?$/.test(name))
      .map((name) => `${name}=DriverEntry`),
  ];
}

/** A define whose value is unknown, such as a version from git, matters only if a source uses it. */
function definesOf(item: Item, unknownDefines: Map<string, string>): string[] {
  const where = whereOf(item, "PreprocessorDefinitions");
  return entriesOf(item.metadata.get("preprocessordefinitions") ?? "").flatMap((entry) => {
    const why = whyUnknown(where, entry);
    requireDecoded(where, entry);
    if (!why) return entry.replaceAll('\\"', '"');
    const name = /^\w+(?==)/.exec(entry)?.[0];
    if (!name) throw refuse(why);
    unknownDefines.set(name, why);
    return [];
  });
}

function settingsOf(
  { disk }: Build,
  project: Evaluation,
  item: Item,
  defines: string[],
): ClSettings {
  const single = (name: string): string => settingOf(item, name).join(";");

  const use = single("PrecompiledHeader").toLowerCase();
  const header = single("PrecompiledHeaderFile") || "stdafx.h";
  const settings: ClSettings = {
    defines: [...toolsetDefines(project), ...defines],
    undefines: settingOf(item, "UndefinePreprocessorDefinitions"),
    includes: foldersIn(
      whereOf(item, "AdditionalIncludeDirectories"),
      item.metadata.get("additionalincludedirectories") ?? "",
    ),
    forcedIncludes: settingOf(item, "ForcedIncludeFiles").map((path) => path.replaceAll('"', "")),
    unsignedChar: false,
    // The WDK's default, unlike the compiler's.
    wcharIsTypedef: usesKernelToolset(project),
    standards: {},
    precompiled: /^(use|create)$/.test(use) ? { header, creates: use === "create" } : undefined,
  };
  const apply = (name: string, line: string): void =>
    applyOptions(settings, disk, project.folder, whereOf(item, name), line);
  for (const [name, optionOf] of Object.entries(OPTIONS))
    apply(name, optionOf(single(name).toLowerCase()) || "");
  for (const name of project.isConverted ? ["C_DEFINES", "USER_C_FLAGS"] : [])
    apply(name, propertyOf(project, name).join(";"));
  apply("AdditionalOptions", single("AdditionalOptions"));
  return settings;
}

/** `folders` are searched after the item's own. `added` is for a file that the project does not list. */
function unitOf(
  build: Build,
  project: Evaluation,
  item: Item,
  folders: string[],
  added: boolean,
): Unit {
  const { disk } = build;
  const path = disk.findFile(project.folder, item.include);
  if (!path) {
    const where = absolute(project.folder, item.include);
    throw refuse(
      `${item.place}: the project lists ${item.include}, but there is no file ${where}.`,
    );
  }
  const unknownDefines = new Map<string, string>();
  const settings = settingsOf(build, project, item, definesOf(item, unknownDefines));
  const language = (added ? undefined : settings.language) ?? languageOf(path);
  if (!language) throw refuse(`${item.place}: ${path} is not a C or C++ file.`);
  const undefines = [...settings.undefines, ...X86_DEFINES];
  return {
    path,
    language,
    // `#` stands for `=`. Microsoft's compiler only warns of an entry that is no name.
    defines: settings.defines
      .map((define) => define.replace(/^(\w+)#/, "$1="))
      .filter((define) => !["", ...undefines].includes(nameOfDefine(define) ?? "")),
    unknownDefines,
    // Those of the WDK, and those that a build has yet to make, are not there.
    includes: [...settings.includes, ...folders].flatMap(
      (folder) => disk.findFolder(project.folder, folder) ?? [],
    ),
    projectFolder: project.folder,
    forcedIncludes: settings.forcedIncludes,
    unsignedChar: settings.unsignedChar,
    standard: settings.standards[language],
    wcharIsTypedef: language === "c++" && settings.wcharIsTypedef,
    encoding: settings.encoding,
    precompiled: added ? undefined : settings.precompiled,
  };
}

/**
 * @param publicFolders The include folders that its references offer.
 * @param added More files, which get the settings that a new file of the project would.
 */
export function planModule(
  build: Build,
  project: Evaluation,
  publicFolders: readonly string[],
  added: readonly string[] = [],
): Module {
  const { file, items } = project;
  const listed = items.of("ClCompile").filter(isBuilt);
  const steps = buildStepsOf(project);
  const folders = [
    ...publicFolders,
    ...[...(project.isConverted ? ["INCLUDES"] : []), "IncludePath", "ExternalIncludePath"].flatMap(
      (name) => foldersIn(`${file}: ${name}`, project.property(name)),
    ),
    ...steps.flatMap(({ folder }) => folder ?? []),
    ...entriesOf(project.property("IntDir")).filter((folder) => !whyUnknown("", folder)),
  ];
  const units = listed.map((item) => unitOf(build, project, item, folders, false));
  const converted = project.isConverted
    ? propertyOf(project, "SOURCES").flatMap((list) => list.split(/\s+/))
    : [];
  for (const path of [...converted.filter(languageOf), ...added].filter(
    (one) => !units.some((unit) => unit.path === build.disk.find(project.folder, one)),
  ))
    units.push(unitOf(build, project, items.define("ClCompile", path, file), folders, true));

  if (isOfType(project, "Makefile")) {
    build.notes.push(
      `${file} is built by a command of its own, whose settings are not read. Give its defines and include folders with -D and -I.`,
    );
  }
  for (const { include, place } of ["MASM", "MARMASM"]
    .flatMap((type) => items.of(type))
    .filter(isBuilt))
    build.notes.push(
      `${place}: ${include} is assembly, which is not compiled. Supply its functions in C.`,
    );

  const traced = [...listed, ...items.of("OtherWpp")];
  const everywhere = (name: string): string[] => [
    ...new Set(traced.flatMap((item) => settingOf(item, name))),
  ];
  const options = everywhere("WppAdditionalOptions").join(" ");
  return {
    units,
    steps,
    traceFunctions: [...everywhere("WppTraceFunction"), ...traceFunctionsIn(options)],
    traceConfigurations: everywhere("WppScanConfigurationData").flatMap(
      (path) => build.disk.findFile(project.folder, path) ?? [],
    ),
  };
}
