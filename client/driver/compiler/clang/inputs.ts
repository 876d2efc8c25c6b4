// Finds the files that a source may read. clang is given no others of the user's, so a cached object depends on
// nothing else.
//
// This errs towards too many: it evaluates no `#if`, and a name stands for every file of that name
// in any folder.
import { posix } from "node:path";

const NAMED =
  /(?:#[ \t]*(?:\/\*.*?\*\/[ \t]*)?(?:include|import|embed)\w*|__has_include\w*\s*\()[ \t]*(?:\/\*.*?\*\/[ \t]*)?(?:"([^"\n]*)"|<([^>\n]*)>|([\w\\]))/g;

export class Inputs {
  private readonly byName = new Map<string, string[]>();
  private readonly included = new Map<string, readonly string[]>();

  /** By the path at which clang sees them. */
  constructor(readonly texts: ReadonlyMap<string, string>) {
    for (const path of texts.keys()) {
      const name = nameOf(path);
      this.byName.set(name, [...(this.byName.get(name) ?? []), path]);
    }
  }

  /** The sorted paths of what these may include, and of themselves. Each is a path or a header's name. */
  reachedFrom(roots: readonly string[]): string[] {
    const reached = new Set(
      roots.flatMap((root) => (this.texts.has(root) ? root : this.named(root))),
    );
    for (const path of reached) {
      let paths = this.included.get(path);
      if (!paths) {
        paths = this.includedBy(this.texts.get(path) as string);
        this.included.set(path, paths);
      }
      for (const next of paths) reached.add(next);
    }
    return [...reached].sort();
  }

  includedBy(text: string): string[] {
    const matches = [...text.matchAll(NAMED)];
    // `#include MACRO` may mean any file. A comment that only speaks of an #include does not.
    const isComputed = ({ index, 3: word }: RegExpExecArray): boolean =>
      word !== undefined &&
      !/\/\/|^\s*\*/.test(text.slice(text.lastIndexOf("\n", index) + 1, index));
    if (matches.some(isComputed)) return [...this.texts.keys()];
    return matches.flatMap(([, quoted, bracketed]) => this.named(quoted ?? bracketed ?? ""));
  }

  private named(spelling: string): string[] {
    return this.byName.get(nameOf(spelling)) ?? [];
  }
}

function nameOf(path: string): string {
  return posix.basename(path.trim().replaceAll("\\", "/")).toLowerCase();
}
