// Follows `#include` lines as Microsoft's compiler would, and respells each so that any compiler
// finds the same file. It does not evaluate `#if`, so a header that is missing or unreadable is no
// error here: it becomes one when the compiler reaches it.
import { basename, dirname, join, relative } from "node:path";
import { messageOf } from "../../protocol/error.js";
import { readText } from "./decode.js";
import { absolute, type Disk, refuse } from "./disk.js";
import { HEADERS_FOLDER } from "./headers.js";
import type { Unit } from "./plan.js";

export const INCLUDE = /^([ \t]*(?:\/\*.*?\*\/[ \t]*)?#[ \t]*include[ \t]*)("[^"\n]+"|<[^>\n]+>)/gm;
const COMPUTED_INCLUDE = /^[ \t]*#[ \t]*include[ \t]+\w/m;
const HEADER_NAME = /"[^"\n]+\.(?:h|c|inc|inl|tmh)"|<[^>\n]+\.(?:h|inc|inl|tmh)>/gi;

const withSlashes = (path: string): string => path.replaceAll("\\", "/");

/**
 * Whether a folder holds Microsoft's own headers. dmad's come before those, whose macros would hide
 * the driver's calls from it.
 */
export function isKitFolder(disk: Disk, folder: string): boolean {
  return disk.list(folder).some((name) => /^(wdm|wdf|ntdef|crtdefs|corecrt)\.h$/i.test(name));
}

export class SourceTree {
  /** By path on the disk, with includes as they were written. */
  readonly texts = new Map<string, string>();
  /** Where a `.tmh` is expected. One that a build left on the disk needs the real WPP, and is not read. */
  readonly traceHeaders = new Set<string>();
  /** The files that some other file includes. */
  readonly included = new Set<string>();
  /** For each file, the new spelling of each name that it includes. */
  private readonly spellings = new Map<string, Map<string, string>>();

  constructor(private readonly disk: Disk) {}

  /** Reads all that a source can include, and gives where its forced includes are. */
  follow(unit: Unit): string[] {
    const seen = new Set<string>();
    const visit = (path: string, outer: string[]): void => {
      if (seen.has(path)) return;
      seen.add(path);
      const folders = [dirname(path), ...outer];
      const text = this.read(path);
      for (const [, , name = ""] of text.matchAll(INCLUDE)) {
        const found = this.resolve(name, folders, unit);
        if (!found) continue;
        this.respell(path, name, found);
        if (!found.startsWith(HEADERS_FOLDER)) enter(found, folders);
      }
      if (!COMPUTED_INCLUDE.test(text)) return;
      // `#include MACRO` may mean any header that has been named so far.
      const known = [...unit.defines, ...[...seen].map((other) => this.read(other))].join("\n");
      for (const name of known.match(HEADER_NAME) ?? []) {
        const found = this.resolve(name, folders, unit);
        if (found && !found.startsWith(HEADERS_FOLDER)) enter(found, folders);
      }
    };
    const enter = (path: string, folders: string[]): void => {
      if (/\.tmh$/i.test(path)) {
        this.traceHeaders.add(path);
        return;
      }
      if (path !== unit.path) this.included.add(path);
      visit(path, folders);
    };
    const forced = unit.forcedIncludes.map((name) => {
      const folders = [dirname(unit.path)];
      const found = this.resolve(`"${name}"`, folders, unit);
      if (!found) return withSlashes(name);
      if (found.startsWith(HEADERS_FOLDER)) return withSlashes(relative(HEADERS_FOLDER, found));
      enter(found, folders);
      return found;
    });
    visit(unit.path, []);
    return forced;
  }

  /** A file's text with its includes respelled. */
  respelled(path: string): string {
    const spellings = this.spellings.get(path);
    return this.read(path).replace(
      INCLUDE,
      (_, directive: string, name: string) => directive + (spellings?.get(name) ?? name),
    );
  }

  private read(path: string): string {
    let text = this.texts.get(path);
    if (text === undefined) {
      try {
        text = readText("header", path);
      } catch (error) {
        text = `#error ${JSON.stringify(messageOf(error))}\n`;
      }
      this.texts.set(path, text);
    }
    return text;
  }

  /** `folders` are those of the file and of the files that led to it, innermost first. */
  private resolve(spelled: string, folders: string[], unit: Unit): string | undefined {
    const name = spelled.slice(1, -1).trim();
    const [own = ""] = folders;
    if (/\.tmh$/i.test(name)) return join(own, basename(absolute(own, name)));
    const kits = unit.includes.filter((folder) => isKitFolder(this.disk, folder));
    const path = [
      ...unit.includes.filter((folder) => !kits.includes(folder)),
      HEADERS_FOLDER,
      ...kits,
    ];
    // Brackets try the file's own folder last, which spares a plain folder of sources an `-I .`.
    const search = spelled.startsWith('"') ? [...folders, ...path] : [...path, own];
    if (unit.projectFolder) search.push(unit.projectFolder);
    for (const folder of search) {
      const found = this.disk.findFile(folder, name);
      // A name with `..` must not lead from dmad's headers to whatever lies around them.
      if (found && (folder !== HEADERS_FOLDER || found.startsWith(folder))) return found;
    }
    return undefined;
  }

  private respell(path: string, name: string, found: string): void {
    const spelling = found.startsWith(HEADERS_FOLDER)
      ? `<${withSlashes(relative(HEADERS_FOLDER, found))}>`
      : `"${withSlashes(relative(dirname(path), found))}"`;
    const spellings = this.spellings.get(path) ?? new Map<string, string>();
    const earlier = spellings.get(name);
    if (earlier && earlier !== spelling) {
      throw refuse(
        `${path} includes ${name}, which is ${earlier} for one source and ${spelling} for another. dmad needs it to be one file.`,
      );
    }
    this.spellings.set(path, spellings.set(name, spelling));
  }
}
