import type { Source } from "./project.js";

/** A source before its includes are followed. Paths are absolute, and spelled as on the disk. */
export interface Unit extends Source {
  /** Searched last: projects rely on it for a precompiled header, which is matched only by name. */
  readonly projectFolder?: string;
  /** It was only found in a folder, so it is not compiled by itself if another file includes it. */
  readonly guessed?: boolean;
}

/** What a .vcxproj or a list of sources asks for, before any C is read. */
export interface Plan {
  readonly units: readonly Unit[];
  /** Trace functions that the build declares, such as `Trace(LEVEL,MSG,...)`. */
  readonly traceFunctions: readonly string[];
  /** Files to search for `begin_wpp config`, besides those that the sources include. */
  readonly traceConfigurations: readonly string[];
}

export const isC = (path: string): boolean => /\.c$/i.test(path);
export const isCpp = (path: string): boolean => /\.(cpp|cxx|cc|c\+\+|ixx)$/i.test(path);

/** Undefined unless it is `NAME`, `NAME=VALUE` or `NAME(x)=VALUE`. */
export function nameOfDefine(define: string): string | undefined {
  return /^([A-Za-z_$][\w$]*)(?:\([\w\s,.]*\))?(?:=.*)?$/.exec(define)?.[1];
}
