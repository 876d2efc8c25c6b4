import type { BuildStep } from "./build-steps.js";
import type { Platform, Source } from "./project.js";

/** A source before its includes are followed. Paths are absolute, and spelled as on the disk. */
export interface Unit extends Source {
  /** Searched last: projects rely on it for a precompiled header, which is matched only by name. */
  readonly projectFolder?: string;
  /** It was only found in a folder, so it is not compiled by itself if another file includes it. */
  readonly guessed?: boolean;
  /** The macros whose values dmad cannot tell, each with the reason. */
  readonly unknownDefines?: ReadonlyMap<string, string>;
  /** That of its files with no byte-order mark, if its project says so. */
  readonly encoding?: string | undefined;
  readonly precompiled?: { readonly header: string; readonly creates: boolean } | undefined;
}

/** The sources of one project, or those that were given with none. */
export interface Module {
  readonly units: readonly Unit[];
  readonly steps: readonly BuildStep[];
  /** Trace functions that the build declares, such as `Trace(LEVEL,MSG,...)`. */
  readonly traceFunctions: readonly string[];
  /** Files to search for `begin_wpp config`, besides those that the sources include. */
  readonly traceConfigurations: readonly string[];
}

export interface Given {
  readonly path: string;
  /** Neither the user nor a project named it: it was found in a folder. */
  readonly guessed: boolean;
}

/** What the user's paths ask for, before any include is followed. */
export interface Plan {
  readonly platform: Platform;
  /** The driver's own, and then its libraries. */
  readonly modules: readonly Module[];
  readonly absentLibraries: readonly string[];
  /** Finds the INFs that may install the driver. */
  infs(): readonly Given[];
  /** The driver's file, such as `card.sys`, if a project names it. */
  readonly binary?: string;
  readonly notes: readonly string[];
}

export const SOURCE = /\.(c|cpp|cxx|cc|c\+\+)$/i;
export const INF = /\.in[fx]$/i;
export const VCXPROJ = /\.vcxproj$/i;

export function languageOf(path: string): Source["language"] | undefined {
  if (!SOURCE.test(path)) return undefined;
  return /\.c$/i.test(path) ? "c" : "c++";
}

/** Undefined unless it is `NAME`, `NAME=VALUE` or `NAME(x)=VALUE`. */
export function nameOfDefine(define: string): string | undefined {
  return /^([A-Za-z_$][\w$]*)(?:\([\w\s,.]*\))?(?:=.*)?$/.exec(define)?.[1];
}
