// This folder turns what a user points at (a solution, projects, C files or folders) into a `Project`.
// It alone reads the user's disk. What it hands on is clean: encodings, line ends, backslashes and
// letter case are settled here, and every line keeps its number. What could change the code and is
// not understood is refused by name, so that no other program is checked than the one that ships.
//
//   read-project.ts  `readProject`: a plan, and then its files
//   plan-paths.ts    the plan: the driver (solution.ts, configurations.ts) and its libraries.ts
//   vcxproj.ts       a project's sources and their settings, with cl-options.ts and build-steps.ts
//   msbuild/         evaluates a project's XML
//   includes.ts      finds what the sources include, with disk.ts, decode.ts and precompiled.ts
//   wpp.ts           writes the .tmh files
//   inf/             reads the INF
//   explain.ts       adds what the project knows to a failed compile

export type Platform = "x64" | "arm64";

/** One file to compile, with the settings that its own project gives it. */
export interface Source {
  /** A key of `Project.files`. */
  readonly path: string;
  /** It holds whatever the file's name ends in. */
  readonly language: "c" | "c++";
  /** Folders to search for includes, in order, ahead of the system's headers. */
  readonly includes: readonly string[];
  /** Each is `NAME` or `NAME=VALUE`, and no name comes twice. */
  readonly defines: readonly string[];
  /** Read before the file, as with `/FI`. Each is a key of `Project.files`, or a system header's name. */
  readonly forcedIncludes: readonly string[];
  /** Plain `char` is unsigned, as with `/J`. */
  readonly unsignedChar: boolean;
  /** What follows `/std:`, such as `c11`, `c++17` or `c++latest`. */
  readonly standard?: string | undefined;
  /** In C++, `wchar_t` is no keyword and the headers define it, as with `/Zc:wchar_t-`. */
  readonly wcharIsTypedef?: boolean | undefined;
  /**
   * The static library that it is a member of, such as `xdma.lib`. A linker takes a member only if
   * it defines a symbol that is still undefined.
   */
  readonly library?: string | undefined;
}

/** Everything that a compile may read, apart from dmad's own headers. */
export interface Project {
  readonly platform: Platform;
  /** In the linker's order: the driver's own, and then each library's. */
  readonly sources: readonly Source[];
  /**
   * Decoded text with LF line ends, by path. A path is the user's own absolute path with forward
   * slashes, so on POSIX it needs no mapping. On Windows it gains a leading slash: `C:\a\b.c` is
   * `/C:/a/b.c`. `userPath` undoes that. WPP's `x.tmh` has a path of the same form, and is not on
   * the disk.
   */
  readonly files: ReadonlyMap<string, string>;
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
