// Follows `#include` lines as Microsoft's compiler would, and respells each so that any compiler
// finds the same file. It does not evaluate `#if`, so a header that is missing or unreadable is no
// error here: it becomes one when the compiler reaches it.
import { basename, dirname, join, relative } from "node:path";
import { messageOf } from "../../protocol/error.js";
import { readSource } from "./decode.js";
import { absolute, type Disk, withSlashes } from "./disk.js";
import { HEADERS_FOLDER } from "./headers.js";
import type { Unit } from "./plan.js";

export const INCLUDE = /^([ \t]*(?:\/\*.*?\*\/[ \t]*)?#[ \t]*include[ \t]*)("[^"\n]+"|<[^>\n]+>)/gm;
const COMPUTED_INCLUDE = /^[ \t]*#[ \t]*include[ \t]+\w/m;
const HEADER_NAME = /"[^"\n]+\.(?:h|c|inc|inl|tmh)"|<[^>\n]+\.(?:h|inc|inl|tmh)>/gi;

/** A source whose includes have been read. */
export interface Followed {
  /** With its forced includes as they were found. */
  readonly unit: Unit;
  /** The source and all that it can include. */
  readonly reached: ReadonlySet<string>;
  /** Where a `.tmh` is expected. One that a build left on the disk needs the real WPP, and is not read. */
  readonly traceHeaders: ReadonlySet<string>;
}

/**
 * Whether a folder holds Microsoft's own headers. dmad's come before those, whose macros would hide
 * the driver's calls from it.
 */
export function isKitFolder(disk: Disk, folder: string): boolean {
  return disk.remember(`kit in ${folder}`, () =>
    disk.list(folder).some((name) => /^(wdm|wdf|ntdef|crtdefs|corecrt)\.h$/i.test(name)),
  );
}

export class SourceTree {
  /** By path on the disk, with includes as they were written. */
  readonly texts = new Map<string, string>();
  /** The names, without folders, of the headers that were not found. */
  readonly absent = new Set<string>();
  /** The files that some other file includes. */
  readonly included = new Set<string>();
  /** For each file, the new spelling of each name that it includes. */
  private readonly spellings = new Map<string, Map<string, string>>();
  /** For a file and a name that it includes: what the name first led to, and whether it led elsewhere too. */
  private readonly found = new Map<string, string>();
  private readonly shared = new Set<string>();

  constructor(private readonly disk: Disk) {}

  /** Reads all that a source can include. Its text must be in `texts`. */
  follow(unit: Unit): Followed {
    const seen = new Set<string>();
    const traceHeaders = new Set<string>();
    const visit = (path: string, outer: string[]): void => {
      if (seen.has(path)) return;
      seen.add(path);
      const folders = [dirname(path), ...outer];
      const text = this.read(path, unit.encoding);
      for (const [, , name = ""] of text.matchAll(INCLUDE)) {
        const found = this.resolve(name, folders, unit);
        if (!found) {
          this.absent.add(basename(withSlashes(name.slice(1, -1).trim())));
          continue;
        }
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
        traceHeaders.add(path);
        return;
      }
      if (path !== unit.path) this.included.add(path);
      visit(path, folders);
    };
    const forcedIncludes = unit.forcedIncludes.map((name) => {
      const folders = [dirname(unit.path)];
      const found = this.texts.has(name) ? name : this.resolve(`"${name}"`, folders, unit);
      if (!found) return withSlashes(name);
      if (found.startsWith(HEADERS_FOLDER)) return withSlashes(relative(HEADERS_FOLDER, found));
      enter(found, folders);
      return found;
    });
    visit(unit.path, []);
    return { unit: { ...unit, forcedIncludes }, reached: seen, traceHeaders };
  }

  /** A file's text with its includes respelled. */
  respelled(path: string): string {
    const spellings = this.spellings.get(path);
    return this.read(path).replace(
      INCLUDE,
      (_, directive: string, name: string) => directive + (spellings?.get(name) ?? name),
    );
  }

  private read(path: string, encoding: string | undefined = this.disk.encoding): string {
    let text = this.texts.get(path);
    if (text === undefined) {
      try {
        text = readSource("header", path, encoding);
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
    const key = `${path}\0${name}`;
    const earlier = this.found.get(key) ?? found;
    this.found.set(key, earlier);
    if (earlier !== found) this.shared.add(key);
    // A name that means another file for each source is left to the compiler's search.
    const kept = name[0] + withSlashes(name.slice(1, -1).trim()) + name.slice(-1);
    this.spellings.set(path, spellings.set(name, this.shared.has(key) ? kept : spelling));
  }
}
