// Reads the headers of a kit that a project can include, and gives them the names that the compiler
// looks for. As for the user's files, `#if` is not evaluated, so one that is absent is no error here.
//
//   wdk/km/wdm.h  the kit's text, its includes respelled, and then dmad's amendments
//   wdm.h         what the project includes: dmad/kit/prelude.h, and then the kit's header
//   own/          dmad's own headers
import { posix } from "node:path";
import { readText } from "../project/decode.js";
import { Disk } from "../project/disk.js";
import { INCLUDE } from "../project/includes.js";
import type { Project } from "../project/project.js";
import type { KitFolders } from "./find.js";
import { Redirects } from "./redirects.js";

const PRELUDE = "dmad/kit/prelude.h";
/** Those that MSVC and WPP bring to a build, and not the kit. They are written to fit either set. */
const NOT_FROM_THE_KIT = ["stdbool.h", "stdint.h", "dmad/wpp.h"];
/** `#include MACRO` may mean any header that a macro names. */
const NAMED_BY_MACRO = /(?:#[ \t]*define[ \t]+\w+[ \t]+|^\w+=)("[^"\n]+\.h"|<[^>\n]+\.h>)/gim;

/** A header, by a key of `KitFolders` and its path there, in lower case. */
interface Found {
  readonly folder: string;
  readonly name: string;
  readonly path: string;
}

export function kitHeaders(
  project: Project,
  folders: KitFolders,
  own: ReadonlyMap<string, string>,
  supplied: ReadonlySet<string>,
): Map<string, string> {
  const disk = new Disk();
  const redirects = new Redirects(own.values(), supplied);
  const headers = new Map([...own].map(([name, text]) => [`own/${name}`, text]));

  const find = (spelled: string, from?: Found): Found | undefined => {
    const wanted = nameIn(spelled);
    const places = [...folders.keys()].map((folder) => ({ folder, name: wanted }));
    if (from && spelled.startsWith('"'))
      places.unshift({ folder: from.folder, name: posix.join(from.name, "..", wanted) });
    for (const { folder, name } of places) {
      // An include must not lead out of the kit, to whatever lies around it.
      if (/^(\.\.\/|\/|\w:)/.test(name)) continue;
      const path = disk.findFile(folders.get(folder) as string, name);
      if (path) return { folder, name, path };
    }
    return undefined;
  };

  const amendment = (name: string): string[] =>
    own.has(`dmad/kit/${name}`) ? [`#include <own/dmad/kit/${name}>`] : [];

  /** Gives the name under which the header now is in `headers`. */
  const read = (header: Found): string => {
    const key = `wdk/${header.folder}/${header.name}`;
    if (headers.has(key)) return key;
    headers.set(key, "");
    const text = readText("header", header.path);
    const respelled = text.replace(INCLUDE, (line, directive: string, spelled: string) => {
      const included = find(spelled, header);
      return included ? `${directive}<${read(included)}>` : line;
    });
    const before = amendment(`before-${header.name}`).map((line) => `${line}\n#line 1\n`);
    const after = [...redirects.after(text), ...amendment(`after-${header.name}`)];
    headers.set(key, before.join("") + respelled + once(key, after));
    return key;
  };

  const offer = (name: string, key: string): void =>
    void headers.set(name, `#include <own/${PRELUDE}>\n#include <${key}>\n`);
  for (const name of NOT_FROM_THE_KIT) offer(name, `own/${name}`);
  const texts = [
    ...project.files.values(),
    ...[PRELUDE, ...NOT_FROM_THE_KIT].map((name) => own.get(name) ?? ""),
    ...project.sources.flatMap(({ defines }) => defines),
    ...project.sources.flatMap(({ forcedIncludes }) =>
      forcedIncludes.map((n) => `#include <${n}>`),
    ),
  ];
  for (const spelled of new Set(texts.flatMap(includesOf))) {
    const header = find(spelled);
    if (header) offer(nameIn(spelled), read(header));
  }
  return headers;
}

function includesOf(text: string): string[] {
  const matches = [...text.matchAll(INCLUDE), ...text.matchAll(NAMED_BY_MACRO)];
  return matches.map((match) => match.at(-1) as string);
}

function nameIn(spelled: string): string {
  return posix.normalize(spelled.slice(1, -1).trim().replaceAll("\\", "/").toLowerCase());
}

/**
 * Amendments lie outside the header's own guard. Read a second time, they would undo what the driver
 * has made of those names since.
 */
function once(key: string, lines: readonly string[]): string {
  if (lines.length === 0) return "";
  const guard = `DMAD_AMENDED_${key.replace(/\W/g, "_")}`;
  return ["", `#ifndef ${guard}`, `#define ${guard}`, ...lines, "#endif", ""].join("\n");
}
