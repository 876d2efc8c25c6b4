// This folder compiles a driver against the user's own Windows Driver Kit, in place of dmad's headers.
// The two sets cannot be mixed in one file. The driver must still call dmad's functions under their
// documented names, wherever the kit would do the work itself or call another name.
//
//   advice.ts     offers a kit when something is missing
//   find.ts       where the kit's folders are
//   headers.ts    its headers, between any before-NAME and after-NAME of include/dmad/kit/
//   redirects.ts  the kit's macros, turned into calls of dmad's functions
//
// compiler/kit-link.ts then replaces the kit's inline functions by dmad's, and takes the external ones
// that dmad has only as C from include/dmad/kit/library.h
import { compile, ownHeaders, type Program } from "../compiler/index.js";
import { refuse } from "../project/disk.js";
import { type Project, type Source, userPath } from "../project/project.js";
import type { Family } from "../wdm/family.js";
import { withAdvice } from "./advice.js";
import { findKit } from "./find.js";
import { kitHeaders } from "./headers.js";

const LIBRARY: Source = {
  path: "/dmad-library.c",
  language: "c",
  includes: [],
  defines: [],
  forcedIncludes: [],
  unsignedChar: false,
};

/** Compiles against the kit in the folder `wdk`, or without one against dmad's own headers. */
export async function compileAgainst(
  wdk: string | undefined,
  project: Project,
  kernel: readonly Family[],
): Promise<Program> {
  const supplied = new Set(kernel.flatMap(({ functions }) => Object.keys(functions)));
  try {
    return await (wdk === undefined ? compile(project) : compileWithKit(wdk, project, supplied));
  } catch (error) {
    throw withAdvice(error, project, supplied, wdk !== undefined);
  }
}

function compileWithKit(
  wdk: string,
  project: Project,
  supplied: ReadonlySet<string>,
): Promise<Program> {
  if (typeof wdk !== "string" || !wdk) throw refuse("wdk must be the name of a folder.");
  const headers = kitHeaders(project, findKit(wdk), ownHeaders(), supplied);
  const withLibrary = {
    ...project,
    sources: [...project.sources, LIBRARY],
    files: new Map([...project.files, [LIBRARY.path, "#include <own/dmad/kit/library.h>\n"]]),
  };
  return compile(withLibrary, headers, {
    supplied: [...supplied],
    library: userPath(LIBRARY.path),
  });
}
