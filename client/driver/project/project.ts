// This folder turns what a user points at (a .vcxproj, C files or folders) into a `Project`.
// It alone reads the user's disk. What it hands on is clean: encodings, line ends, backslashes and
// letter case are settled here, and every line keeps its number.
//
//   read-project.ts  `readProject`: a plan, from vcxproj.ts or a list of sources, and then its files
//   msbuild.ts       evaluates a project's XML, with expressions.ts
//   includes.ts      finds what the sources include, with disk.ts and decode.ts
//   wpp.ts           writes the .tmh files

/** Everything that a compile may read, apart from dmad's own headers. */
export interface Project {
  /** The C files to compile, in order. Each is a key of `files`; it is C, whatever its name ends in. */
  sources: string[];
  /** Folders to search for includes, in order, ahead of dmad's own headers. */
  includes: string[];
  /** Each is `NAME` or `NAME=VALUE`. */
  defines: string[];
  /**
   * Decoded text with LF line ends, by path. A path is the user's own absolute path with forward
   * slashes, so on POSIX it needs no mapping. On Windows it gains a leading slash: `C:\a\b.c` is
   * `/C:/a/b.c`. `userPath` undoes that. Generated files have paths of the same form that are
   * not on the disk: WPP's `x.tmh`, and `x.c.settings.c`, which holds a source's own defines and
   * then includes it.
   */
  files: Map<string, string>;
}

/** The path on the user's disk of a key of `Project.files`. */
export function userPath(path: string): string {
  if (process.platform !== "win32") return path;
  return path.replace(/^\/(?=[A-Za-z]:)/, "").replaceAll("/", "\\");
}

/** The key in `Project.files` of an absolute path on the user's disk. */
export function projectPath(path: string): string {
  if (process.platform !== "win32") return path;
  return path.replaceAll("\\", "/").replace(/^(?=[A-Za-z]:)/, "/");
}
