// Finds the projects of the static libraries that a driver links.
import { basename, dirname } from "node:path";
import {
  type Build,
  configurationOf,
  evaluate,
  isOfType,
  libraryConfiguration,
  propertyOf,
} from "./configurations.js";
import { mentions } from "./decode.js";
import { absolute, isFile, refuse, sameName, withSlashes } from "./disk.js";
import type { Evaluation } from "./msbuild/evaluation.js";
import type { Item } from "./msbuild/items.js";
import { entriesOf, KIT, splitList, unknownIn } from "./msbuild/values.js";
import { nearbyFiles } from "./nearby.js";
import { settingOf } from "./vcxproj.js";

/** The WDK's own, whose functions are dmad's to supply. */
const KIT_LIBRARY =
  /^(nt(oskrnl|strsafe|dll)|hal|wdm(sec|guid)?|wmilib|wdf(ldr|driverentry)|bufferoverflow\w*|libcntpr|csq|cng|ksecdd|aux_klib|rtlver|wpprecorder|iointex|procgrp|displib|ndis|netio|tdi|fwpkclnt|uuid|ks(guid)?|stdunk|portcls|drmk|stream|storport|scsi(port|wmi)|sd(port|bus)|hid(class|parse)|usbd(ex)?|vhfkm|fltmgr|videoprt|oprghdlr|armrt|arm64rt|\w+stubs?)\.lib$/i;

export interface Libraries {
  /** In the linker's order. */
  readonly projects: Evaluation[];
  /** The libraries that dmad has no source for. */
  readonly absent: string[];
}

export const fileNameOf = (library: Evaluation): string =>
  propertyOf(library, "TargetFileName").join();

function referenced(build: Build, project: Evaluation, item: Item, driver: Evaluation): Evaluation {
  const file = build.disk.findFile(project.folder, item.include);
  if (!file) {
    const where = absolute(project.folder, item.include);
    throw refuse(`${item.place}: the project refers to ${item.include}, but there is no ${where}.`);
  }
  const set = (name: string): string | undefined => settingOf(item, `Set${name}`)[0]?.split("=")[1];
  const [configuration, platform] = libraryConfiguration(build, file, driver).split("|");
  return evaluate(
    build,
    file,
    `${set("Configuration") ?? configuration}|${set("Platform") ?? platform}`,
  );
}

function referencesOf(build: Build, project: Evaluation, driver: Evaluation): Evaluation[] {
  return project.items
    .of("ProjectReference")
    .filter((item) => /\.vcxproj$/i.test(item.include))
    .filter((item) => !/^false$/i.test(settingOf(item, "LinkLibraryDependencies").join()))
    .map((item) => referenced(build, project, item, driver));
}

/** The include folders that a project's references offer it. */
export function publicFoldersFor(build: Build, project: Evaluation, driver: Evaluation): string[] {
  return referencesOf(build, project, driver).flatMap((other) => {
    const folders = propertyOf(other, "PublicIncludeDirectories");
    const all = /^true$/i.test(other.property("AllProjectIncludesArePublic"));
    const headers = all
      ? other.items.of("ClInclude").map(({ include }) => withSlashes(include))
      : [];
    return [...folders, ...headers.map(dirname)].map((folder) => absolute(other.folder, folder));
  });
}

/** A library among the linker's inputs, and the folders in which the linker would look for it. */
interface Input {
  readonly name: string;
  readonly folders: readonly string[];
}

function inputsOf(project: Evaluation): Input[] {
  const tool = isOfType(project, "StaticLibrary") ? "Lib" : "Link";
  const { metadata } = project.items.define(tool, tool, project.file);
  const value = (name: string): string => (metadata.get(name) ?? "").replaceAll('"', "");
  const searched = entriesOf(
    `${value("additionallibrarydirectories")};${project.property("LibraryPath")}`,
  );
  const inputs = [
    ...entriesOf(value("additionaldependencies")).flatMap((entry) => entry.split(/(?<=\.lib)\s+/i)),
    ...(value("additionaloptions").match(/(?<!\S)[^\s:]+\.lib\b/gi) ?? []),
    ...project.items.of("Library").map(({ include }) => include),
  ];
  return inputs.flatMap((input) => {
    if (input.includes(KIT)) return [];
    // Where the file is matters little, but its name must be known.
    const last = /(?:\0[^\0]*\0|[^\\/\0])*$/.exec(input)?.[0] ?? "";
    const [name = ""] = splitList(`${project.file}: an input of the linker`, last);
    const folders = last === input ? searched : [input.slice(0, -last.length)];
    const known = folders.filter((folder) => !unknownIn(folder));
    return { name, folders: known.map((folder) => absolute(project.folder, folder)) };
  });
}

/** The project that builds a library: one of the solution's, or else the nearest. */
function builderOf(build: Build, input: Input, driver: Evaluation): Evaluation | undefined {
  const members = build.solutions.flatMap((solution) => solution.members.map(({ file }) => file));
  const stem = input.name.replace(/\.lib$/i, "");
  function* rings(): Iterable<string[]> {
    yield [...new Set(members)].filter(isFile);
    yield* nearbyFiles(build.disk, driver.folder, /\.vcxproj$/i, 4);
  }
  for (const ring of rings()) {
    const builders = ring.flatMap((file) => {
      const notes: string[] = [];
      try {
        const trial = { ...build, notes };
        const project = evaluate(trial, file, libraryConfiguration(trial, file, driver));
        const builds =
          isOfType(project, "StaticLibrary") && sameName(fileNameOf(project), input.name);
        return builds ? { project, notes } : [];
      } catch (error) {
        // A broken project is the user's concern only if it looks like the one that is sought.
        const likely =
          sameName(basename(file), `${stem}.vcxproj`) || mentions(build.disk, file, `>${stem}<`);
        if (likely) throw error;
        return [];
      }
    });
    const outputIsSearched = ({ project }: { project: Evaluation }): boolean => {
      const output = absolute(project.folder, project.property("OutDir").replaceAll("\0", ""));
      return input.folders.some((folder) => sameName(folder, output));
    };
    const [chosen, other] = builders.some(outputIsSearched)
      ? builders.filter(outputIsSearched)
      : builders;
    if (chosen && other) {
      throw refuse(
        `${driver.file} links ${input.name}, which both ${chosen.project.file} and ${other.project.file} build. Give the right one after the driver's project.`,
      );
    }
    build.notes.push(...(chosen?.notes ?? []));
    if (chosen) return chosen.project;
  }
  return undefined;
}

/**
 * @param given The projects that the user gave after the driver's.
 * @param named The libraries that its sources name, with `#pragma comment(lib, ...)`.
 */
export function librariesOf(
  build: Build,
  driver: Evaluation,
  given: readonly string[],
  named: readonly string[],
): Libraries {
  const linked = [driver];
  const absent: string[] = [];
  const link = (library: Evaluation): void => {
    if (!linked.some(({ file }) => file === library.file)) linked.push(library);
  };
  for (const file of given) {
    const library = evaluate(build, file, libraryConfiguration(build, file, driver));
    if (!isOfType(library, "StaticLibrary"))
      throw refuse(
        `${file} builds no static library for ${configurationOf(library)}, so it cannot be linked to ${driver.file}. Give one driver.`,
      );
    link(library);
  }
  // The loop also visits the libraries that it adds.
  for (const project of linked) {
    for (const other of referencesOf(build, project, driver)) {
      if (isOfType(other, "StaticLibrary")) link(other);
      else if (/^Export/i.test(other.property("DriverType")) || isOfType(other, "DynamicLibrary"))
        absent.push(`the exports of ${other.file}`);
    }
    const inSources = project === driver ? named.map((name) => ({ name, folders: [] })) : [];
    for (const input of [...inputsOf(project), ...inSources]) {
      const has = linked.slice(1).some((library) => sameName(fileNameOf(library), input.name));
      if (has || KIT_LIBRARY.test(input.name)) continue;
      const builder = builderOf(build, input, driver);
      if (builder) link(builder);
      else absent.push(input.name);
    }
  }
  return { projects: linked.slice(1), absent: [...new Set(absent)] };
}
