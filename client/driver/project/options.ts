import type { RegistryValue } from "../types.js";
import { refuse } from "./disk.js";
import type { Platform } from "./project.js";

/** Give `project`, `sources` or both. Relative paths start at the working directory. */
export interface ProjectOptions {
  /** A .vcxproj, or a .sln or .slnx that holds one driver. */
  project?: string | undefined;
  /** One of the project's or its solution's, such as `Release`. The default is a debug one. */
  configuration?: string | undefined;
  /**
   * The default is x64, or ARM64 for a project that has only that. With `x64`, a project that has
   * only Win32 configurations is compiled as x64.
   */
  platform?: Platform | undefined;
  /** MSBuild properties, as with its `/p:`. */
  properties?: Readonly<Record<string, string>> | undefined;
  /**
   * C and C++ files, INFs, projects and folders. A folder stands for its project, or else for its
   * C and C++ files. Beside a project, a source gets that project's settings.
   */
  sources?: readonly string[] | undefined;
  /** Folders to search for headers, ahead of the project's. */
  includes?: readonly string[] | undefined;
  /** Each is `NAME` or `NAME=VALUE`, and overrides the project's. */
  defines?: readonly string[] | undefined;
  /** That of files with no byte-order mark, such as 1252 or 936. The default is UTF-8. */
  codePage?: number | undefined;
  /** Which of the INF's devices to install the driver for. The default is its first. */
  hardwareId?: string | undefined;
  /** Registry values by name. They override the INF's, and the driver finds each under any key. */
  registry?: Readonly<Record<string, RegistryValue>> | undefined;
}

function isRegistryValue(value: unknown): boolean {
  if (typeof value === "number")
    return Number.isInteger(value) && value >= -(2 ** 31) && value < 2 ** 32;
  if (typeof value === "bigint") return value >= -(2n ** 63n) && value < 2n ** 64n;
  if (Array.isArray(value)) return value.every((text) => typeof text === "string");
  return typeof value === "string" || value instanceof Uint8Array;
}

function checkRegistry(registry: Readonly<Record<string, RegistryValue>>): void {
  if (typeof registry !== "object" || !registry || Symbol.iterator in registry)
    throw refuse("registry must be a plain object of values by name.");
  for (const [name, value] of Object.entries(registry)) {
    if (isRegistryValue(value)) continue;
    throw refuse(
      `registry.${name} must be an integer of 32 bits, a bigint of 64, a string, an array of strings or a Uint8Array.`,
    );
  }
}

export function checkOptions(options: ProjectOptions): void {
  const { project, configuration, hardwareId, sources, includes, defines } = options;
  const { platform = "x64", properties = {}, registry = {} } = options;
  checkRegistry(registry);
  for (const [name, value] of Object.entries({ project, configuration, hardwareId })) {
    if (value !== undefined && typeof value !== "string") throw refuse(`${name} must be a string.`);
  }
  for (const [name, list = []] of Object.entries({ sources, includes, defines })) {
    if (!Array.isArray(list) || list.some((entry) => typeof entry !== "string" || !entry)) {
      throw refuse(`${name} must be a list of strings, none of them empty.`);
    }
  }
  if (platform !== "x64" && platform !== "arm64")
    throw refuse(`platform must be x64 or arm64, not ${String(platform)}.`);
  if (
    Symbol.iterator in Object(properties) ||
    Object.values(properties ?? [0]).some((value) => typeof value !== "string")
  )
    throw refuse("properties must be a plain object of strings by name.");
  const reserved = Object.keys(properties).find((name) => /^(configuration|platform)$/i.test(name));
  if (reserved) throw refuse(`${reserved} has an option of its own: --${reserved.toLowerCase()}.`);
  if (!project && !sources?.length) throw refuse("Give a project or sources.");
}
