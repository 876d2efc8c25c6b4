// Chooses a project's configuration and platform, and evaluates the project for them.
import { type Disk, refuse, sameName } from "./disk.js";
import { Evaluation } from "./msbuild/evaluation.js";
import { isDebugName } from "./msbuild/toolset.js";
import { splitList } from "./msbuild/values.js";
import { attribute, descendantsOf, nameOf, parseProject } from "./msbuild/xml.js";
import type { Platform } from "./project.js";
import { type Solution, solutionProperties } from "./solution.js";

/** What all projects of one build share. */
export interface Build {
  readonly disk: Disk;
  /** The one that the user gave, or else the nearest that list the driver. */
  readonly solutions: readonly Solution[];
  /** The user's properties, as with MSBuild's `/p:`. */
  readonly properties: Readonly<Record<string, string>>;
  /** What the user should know of how the build was read. */
  readonly notes: string[];
}

export interface Wanted {
  /** A configuration's name, which may go on with its platform, as in `Debug|x64`. */
  readonly configuration?: string | undefined;
  readonly platform?: Platform | undefined;
  /** The user gave a solution, so a name that both have is the solution's. */
  readonly ofSolution: boolean;
}

/** `name` is a configuration and a platform, as in `Debug|x64`. */
export function evaluate(build: Build, file: string, name: string): Evaluation {
  const [Configuration = "", Platform = ""] = name.split("|");
  const solution = solutionProperties(build.disk, build.solutions, file);
  const globals = { ...build.properties, Configuration, Platform };
  return new Evaluation(build.disk, file, solution, globals);
}

export const configurationOf = (project: Evaluation): string =>
  `${project.property("Configuration")}|${project.property("Platform")}`;

export function propertyOf(project: Evaluation, name: string): string[] {
  return splitList(`${project.file}: ${name}`, project.property(name));
}

export const isOfType = (project: Evaluation, type: string): boolean =>
  sameName(project.property("ConfigurationType"), type);

export const usesKernelToolset = (project: Evaluation): boolean =>
  /KernelMode/i.test(project.property("PlatformToolset"));

/** Each `Configuration|Platform` that a project has. */
export function configurationsOf(build: Build, file: string): string[] {
  // An import can depend on the configuration, so the project's own list is read without evaluating.
  const listed = descendantsOf(parseProject(build.disk, file))
    .filter((element) => nameOf(element) === "projectconfiguration")
    .map((element) => attribute(element, "Include"));
  if (listed.length > 0 && !listed.join().includes("$(")) return listed;
  const project = evaluate(build, file, "Debug|x64");
  return project.items.of("ProjectConfiguration").map(({ include }) => include);
}

/** The best first: a debug configuration, and of those the one for the latest Windows. */
export function ranked(names: readonly string[], debug: boolean = true): string[] {
  const rank = (name: string): number =>
    (isDebugName(name) === debug ? 8 : 0) +
    (/^(debug|release)\|/i.test(name) ? 4 : 0) +
    Number(/1[01]/.test(name));
  return names.toSorted((a, b) => rank(b) - rank(a));
}

export const forPlatform = (names: readonly string[], platform: string): string[] =>
  names.filter((name) => sameName(name.replace(/.*\|/, "").replace(/^x86$/i, "Win32"), platform));

/** The driver's `Configuration|Platform`. One for Win32 is taken only if the user asks for x64. */
export function chooseConfiguration(build: Build, file: string, wanted: Wanted): string {
  const all = configurationsOf(build, file);
  const [name, suffix] = wanted.configuration?.split("|") ?? [];
  const platform = suffix ?? wanted.platform;
  if (all.length === 0)
    return `${name ?? "Debug"}|${platform === "arm64" ? "ARM64" : (platform ?? "x64")}`;
  const platforms = platform ? [platform] : ["x64", "ARM64"];
  if (wanted.platform === "x64") platforms.push("Win32");
  const names = platforms.map((one) => forPlatform(all, one)).find((list) => list.length > 0) ?? [];
  const supported = names.filter((one) => /\|(x64|arm64)$/i.test(one) || wanted.platform === "x64");

  const isWanted = (one: string): boolean => sameName(one.replace(/\|.*/, ""), name ?? "");
  const mapped = build.solutions
    .flatMap(({ members }) => members.filter((member) => member.file === file))
    .flatMap(({ configurations }) => [...configurations].filter(([ours]) => isWanted(ours)));
  const own = supported.find(isWanted);
  const ofSolution = supported.find((one) => mapped.some(([, theirs]) => sameName(theirs, one)));
  const named = wanted.ofSolution ? (ofSolution ?? own) : (own ?? ofSolution);
  const chosen = name ? named : ranked(supported)[0];
  if (chosen) return chosen;

  const win32Only =
    supported.length === 0 && !wanted.platform && forPlatform(all, "Win32").length > 0;
  const what = name
    ? `${name}|${names[0]?.replace(/.*\|/, "") ?? platforms[0]}`
    : `for ${platform ?? "x64 or ARM64"}`;
  const advice = win32Only ? " To check its Win32 configuration as x64, give --platform x64." : "";
  throw refuse(`${file} has no configuration ${what}. It has ${all.join(", ")}.${advice}`);
}

/** The configuration in which a library is built for a driver. */
export function libraryConfiguration(build: Build, file: string, driver: Evaluation): string {
  const ours = configurationOf(driver);
  for (const { members } of build.solutions) {
    const [own, other] = [driver.file, file].map((path) =>
      members.find((one) => one.file === path),
    );
    const builds = [...(own?.configurations ?? [])].filter(([, name]) => sameName(name, ours));
    const [name] = builds.find(([one]) => sameName(one, ours)) ?? builds[0] ?? [];
    const mapped = name && other?.configurations.get(name);
    if (mapped) return mapped;
  }
  const all = configurationsOf(build, file);
  if (all.length === 0 || all.some((name) => sameName(name, ours))) return ours;
  const debug = /^true$/i.test(driver.property("UseDebugLibraries"));
  const [best] = ranked(forPlatform(all, driver.property("Platform")), debug);
  if (!best) throw refuse(`${file} has no configuration like ${ours}. It has ${all.join(", ")}.`);
  build.notes.push(`${file} has no configuration ${ours}, so its ${best} is linked.`);
  return best;
}
