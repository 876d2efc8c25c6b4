// Paths as Windows reads them, on any disk: either slash, and any letter case.
import { readdirSync, type Stats, statSync } from "node:fs";
import { dirname, join, parse, resolve, sep } from "node:path";
import { Code, DmadError } from "../../protocol/error.js";

export function refuse(message: string): DmadError {
  return new DmadError(Code.INVALID_ARGUMENT, message);
}

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

export const isFile = (path: string): boolean => statOf(path)?.isFile() ?? false;
export const isFolder = (path: string): boolean => statOf(path)?.isDirectory() ?? false;

export const withSlashes = (path: string): string => path.replaceAll("\\", "/");
export const sameName = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();

export function absolute(folder: string, path: string): string {
  return resolve(folder, withSlashes(path));
}

/** The folder and those above it, nearest first. */
export function ancestors(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...ancestors(dirname(folder))];
}

/** It remembers each folder's names, so it serves one reading of a project. */
export class Disk {
  private readonly listings = new Map<string, string[]>();
  private readonly remembered = new Map<string, unknown>();

  /** @param encoding That of files with no byte-order mark, if the user has given one. */
  constructor(readonly encoding?: string) {}

  /** What `read` gave when the key was first asked for. */
  remember<T>(key: string, read: () => T): T {
    if (!this.remembered.has(key)) this.remembered.set(key, read());
    return this.remembered.get(key) as T;
  }

  /** The files directly in a folder whose names match. */
  filesIn(folder: string, pattern: RegExp): string[] {
    // Names that start with a dot are editors' lock files, and macOS's resource forks.
    const names = this.list(folder).filter((name) => !name.startsWith(".") && pattern.test(name));
    return names.map((name) => join(folder, name)).filter(isFile);
  }

  /** Sorted without regard to case, so that the order of sources is the same everywhere. */
  list(folder: string): string[] {
    let names = this.listings.get(folder);
    if (!names) {
      try {
        names = readdirSync(folder).sort();
      } catch {
        names = [];
      }
      names.sort((a, b) => compare(a.toLowerCase(), b.toLowerCase()));
      this.listings.set(folder, names);
    }
    return names;
  }

  /** A folder's names, by the name in lower case. */
  private spellingsIn(folder: string): Map<string, string[]> {
    return this.remember(`names of ${folder}`, () => {
      const spellings = new Map<string, string[]>();
      for (const name of this.list(folder))
        spellings.set(name.toLowerCase(), [...(spellings.get(name.toLowerCase()) ?? []), name]);
      return spellings;
    });
  }

  /** The absolute path as the disk spells it, if there is anything there. */
  find(folder: string, path: string): string | undefined {
    const whole = absolute(folder, path);
    let found = parse(whole).root;
    for (const part of whole.slice(found.length).split(sep).filter(Boolean)) {
      const names = this.spellingsIn(found).get(part.toLowerCase()) ?? [];
      if (names.length > 1 && !names.includes(part)) {
        throw refuse(`${whole} could mean ${names.join(" or ")} in ${found}. Rename one of them.`);
      }
      // A folder that may be entered but not listed gives no names.
      found = join(found, names.length === 1 ? (names[0] as string) : part);
    }
    return statOf(found) && found;
  }

  findFile(folder: string, path: string): string | undefined {
    const found = this.find(folder, path);
    return found && isFile(found) ? found : undefined;
  }

  findFolder(folder: string, path: string): string | undefined {
    const found = this.find(folder, path);
    return found && isFolder(found) ? found : undefined;
  }

  /** The files that match a path with `*`, `?` and `**`. */
  glob(folder: string, pattern: string): string[] {
    const whole = absolute(folder, pattern);
    const first = /[*?]/.exec(whole)?.index ?? whole.length;
    const cut = whole.lastIndexOf(sep, first) + 1;
    const start = this.findFolder(folder, whole.slice(0, cut));
    // An unknown property before the wildcard leaves the root, and the whole disk is not meant.
    if (!start || dirname(start) === start) return [];
    return [...new Set(this.match(start, whole.slice(cut).split(sep), new Set()))];
  }

  private match(path: string, parts: string[], above: ReadonlySet<string>): string[] {
    const [part, ...rest] = parts;
    if (part === undefined) return isFile(path) ? [path] : [];
    const stats = statOf(path);
    if (!stats?.isDirectory()) return [];
    if (part !== "**") {
      const wanted = wildcard(part);
      const names = this.list(path).filter((name) => wanted.test(name));
      return names.flatMap((name) => this.match(join(path, name), rest, above));
    }
    // A link can lead back to a folder above it.
    const identity = `${stats.dev}:${stats.ino}`;
    if (above.has(identity)) return [];
    const below = new Set([...above, identity]);
    return [
      ...this.match(path, rest.length > 0 ? rest : ["*"], above),
      ...this.list(path).flatMap((name) => this.match(join(path, name), parts, below)),
    ];
  }
}

const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);

function wildcard(pattern: string): RegExp {
  const literal = pattern.replace(/[.+^${}()|[\]\\]/g, "\\$&");
  return new RegExp(`^${literal.replace(/\*+/g, ".*").replaceAll("?", ".")}$`, "i");
}
