// The properties that MSBuild, Visual Studio 2022 and the WDK for Windows 11 set. dmad reads none of
// their files. Each property here has a value only while the project has given it none.
import { KIT, unknown } from "./values.js";

/** How far a project has come with importing Microsoft's files. */
export enum Stage {
  NONE,
  /** After Microsoft.Cpp.Default.props. */
  PLATFORM,
  /** After Microsoft.Cpp.props. */
  TOOLSET,
}

type Get = (name: string) => string;
type Table = Record<string, string | ((get: Get) => string)>;

const byPlatform =
  (x64: string, arm64: string, win32: string) =>
  (get: Get): string =>
    ({ x64, arm64, win32, x86: win32 })[get("Platform").toLowerCase()] ?? unknown("$(Platform)");

/** For a `TargetVersion`: `_NT_TARGET_VERSION`, and the latest KMDF that it can have. */
const TARGETS = new Map([
  ["vista", { nt: "0x0600", kmdf: "11" }],
  ["windows7", { nt: "0x0601", kmdf: "11" }],
  ["windows8", { nt: "0x0602", kmdf: "11" }],
  ["windowsv6.3", { nt: "0x0603", kmdf: "13" }],
  ["windows10", { nt: "0xA00000C", kmdf: "33" }],
  ["windows11", { nt: "0xA00000C", kmdf: "33" }],
]);

const ofTarget =
  (field: "nt" | "kmdf") =>
  (get: Get): string =>
    TARGETS.get(get("TargetVersion").toLowerCase())?.[field] ??
    unknown(`the TargetVersion ${get("TargetVersion")}`);

const ifKmdf =
  (value: (get: Get) => string) =>
  (get: Get): string =>
    /^KMDF$/i.test(get("DriverType")) ? value(get) : "";

const ifToolset =
  (pattern: RegExp) =>
  (get: Get): string =>
    pattern.test(get("PlatformToolset")) ? "true" : "";

export const isDebugName = (configuration: string): boolean =>
  /debug|check|dbg|chk/i.test(configuration);

const ALWAYS: Table = {
  VisualStudioVersion: "17.0",
  MSBuildVersion: "17.10.4",
  MSBuildAssemblyVersion: "17.0",
  MSBuildToolsVersion: "Current",
  MSBuildRuntimeType: "Full",
  ProjectDir: (get) => `${get("MSBuildProjectDirectory")}/`,
  ProjectPath: (get) => get("MSBuildProjectFullPath"),
  ProjectFileName: (get) => get("MSBuildProjectFile"),
  ProjectExt: (get) => get("MSBuildProjectExtension"),
  ProjectName: (get) => get("MSBuildProjectName"),
  ConfigurationName: (get) => get("Configuration"),
  PlatformName: (get) => get("Platform"),
};

const FROM_PLATFORM: Table = {
  PlatformShortName: byPlatform("x64", "arm64", "x86"),
  PlatformTarget: byPlatform("x64", "ARM64", "x86"),
  PlatformArchitecture: byPlatform("64", "64", "32"),
  DDKPlatform: byPlatform("x64", "ARM64", "x86"),
  DefaultPlatformToolset: "v143",
  IsKernelModeToolset: ifToolset(/KernelMode/i),
  IsUserModeToolset: ifToolset(/UserMode|ApplicationForDrivers/i),
  TargetName: (get) => get("ProjectName"),
  _NT_TARGET_VERSION_VISTA: "0x0600",
  _NT_TARGET_VERSION_WIN7: "0x0601",
  _NT_TARGET_VERSION_WIN8: "0x0602",
  _NT_TARGET_VERSION_WINBLUE: "0x0603",
  _NT_TARGET_VERSION_WIN10: "0x0A00",
};

const FROM_TOOLSET: Table = {
  PlatformToolset: "WindowsKernelModeDriver10.0",
  ConfigurationType: "Driver",
  DriverType: "WDM",
  TargetVersion: "Windows10",
  RootNamespace: (get) => get("ProjectName"),
  UseDebugLibraries: (get) => String(isDebugName(get("Configuration"))),
  _NT_TARGET_VERSION: ofTarget("nt"),
  KMDF_VERSION_MAJOR: ifKmdf(() => "1"),
  KMDF_VERSION_MINOR: ifKmdf(ofTarget("kmdf")),
  KMDF_VERSION_MAJOR_STRING: (get) => get("KMDF_VERSION_MAJOR").padStart(2, "0"),
  KMDF_VERSION_MINOR_STRING: (get) => get("KMDF_VERSION_MINOR").padStart(3, "0"),
  TargetExt: (get) => (/^StaticLibrary$/i.test(get("ConfigurationType")) ? ".lib" : ".sys"),
  TargetFileName: (get) => get("TargetName") + get("TargetExt"),
  TargetDir: (get) => get("OutDir"),
  TargetPath: (get) => get("OutDir") + get("TargetFileName"),
  IntDir: (get) => `${byPlatform("x64\\", "ARM64\\", "")(get)}${get("Configuration")}\\`,
  OutDir: (get) =>
    `${get("SolutionDir")}${byPlatform("x64\\", "ARM64\\", "")(get)}${get("Configuration")}\\`,
  IntermediateOutputPath: (get) => get("IntDir"),
};

/** Folders and files of Visual Studio, the WDK and Windows. */
const KIT_PATH =
  /^(\w+_(INC|LIB)_PATH|(VC|WindowsSDK)_\w+Path\w*|(External|UniversalCRT_)?(Include|Library|Executable)Path|(KM|UM|CRT|KIT_SHARED)_\w*Path|WDK(Content|Bin)Root\w*|WindowsSdkDir\w*|UniversalCRTSdkDir|VCTargetsPath\d*|V[CS]\w*InstallDir|DevEnvDir|UserRootDir|MSBuild(Bin|Tools|Extensions)Path\d*|MSBuildProgramFiles32|ProgramFiles|ProgramW6432|SystemRoot|windir|KernelBufferOverflowLib)$/i;

/** Microsoft's other properties, whose values depend on what is installed, or are not known here. */
const UNKNOWN =
  /^(MSBuild(?!AllProjects)\w+|BuildingInsideVisualStudio|NUMBER_OF_PROCESSORS|PROCESSOR_\w+|PreferredToolArchitecture|VCToolsVersion|VCToolArchitecture|PlatformToolsetVersion|(Latest|Windows)?TargetPlatform(Min)?(Version|Identifier)\w*|DriverTargetPlatform|WindowsSDKVersion|WDKBuildFolder|KMDF_VER_PATH|DDKSpec|KM_DDKSpec|(NTDDI|WIN32_WINNT|WINVER)_VERSION|_NT_TARGET_VERSION_\w+|SUBSYSTEM_\w*VER|(SPB|UMDF|NETADAPTER|ACX|UCX)_VERSION_\w+)$/i;

const TABLES = [ALWAYS, FROM_PLATFORM, FROM_TOOLSET].map(
  (table) => new Map(Object.entries(table).map(([name, value]) => [name.toLowerCase(), value])),
);

export function isToolsetProperty(name: string): boolean {
  return (
    TABLES.some((table) => table.has(name.toLowerCase())) ||
    KIT_PATH.test(name) ||
    UNKNOWN.test(name)
  );
}

/** Empty if Microsoft's files have not set it by this stage. `get` gives other properties. */
export function toolsetProperty(name: string, stage: Stage, get: Get): string {
  for (const [from, table] of TABLES.entries()) {
    const value = table.get(name.toLowerCase());
    if (value === undefined) continue;
    if (from > stage) return "";
    return typeof value === "string" ? value : value(get);
  }
  if (KIT_PATH.test(name)) return `${KIT}/${name}/`;
  return UNKNOWN.test(name) &&
    (stage === Stage.TOOLSET || /^(MSBuild|Building|PROCESSOR)/i.test(name))
    ? unknown(`$(${name})`)
    : "";
}
