// Gets an object file for each source of a project, from the cache or by compiling it, and links them.
import type { Project } from "../project/project.js";
import type { Compiled, Unit } from "./batch.js";
import { cacheKey, readCached } from "./cache.js";
import { failureOf } from "./clang/absent.js";
import { flagsOf } from "./clang/flags.js";
import { Inputs } from "./clang/inputs.js";
import { userFile } from "./clang/paths.js";
import { splitPreambles } from "./clang/preamble.js";
import { type KitLinking, linkingWithKit } from "./kit-link.js";
import { withNeededMembers } from "./libraries.js";
import { link } from "./link.js";
import type { ObjectFile } from "./object-file.js";
import type { Program } from "./program.js";
import { compileUnits } from "./workers.js";

/**
 * @param texts Every file, by the path at which clang sees it.
 * @param hashes The same, hashed.
 * @param compiler The hash of the compiler itself.
 */
export async function build(
  project: Project,
  texts: ReadonlyMap<string, string>,
  hashes: ReadonlyMap<string, string>,
  compiler: string,
  kit: KitLinking | undefined,
): Promise<Program> {
  const units = unitsOf(project, texts, hashes, compiler);
  const cached = await Promise.all(units.map(({ key }) => readCached<Compiled>("object", key)));
  const compiled = await compileUnits(
    units.filter((_, i) => !cached[i]),
    texts,
  );
  const results = units.map((unit, i) => cached[i] ?? (compiled.get(unit) as Compiled));
  const messages = results
    .map((result) => result.messages)
    .join("")
    .trimEnd();
  if (results.some(({ object }) => !object)) throw failureOf(messages, [...project.files.values()]);
  const objects = (inLibrary: boolean): ObjectFile[] =>
    results
      .filter((_, i) => (project.sources[i]?.library !== undefined) === inLibrary)
      .map(({ object }) => object as ObjectFile);
  const linked = withNeededMembers(objects(false), objects(true));
  return link(kit ? linkingWithKit(linked, kit) : linked, messages);
}

function unitsOf(
  { sources, platform }: Project,
  texts: ReadonlyMap<string, string>,
  hashes: ReadonlyMap<string, string>,
  compiler: string,
): Unit[] {
  const all = new Inputs(texts);
  const system = cacheKey([...hashes].filter(([path]) => !userFile(path)));
  const splits = splitPreambles(sources, all);
  return sources.map((source) => {
    const { path, forcedIncludes } = source;
    const flags = flagsOf(source, platform);
    const keyOf = (main: unknown, paths: readonly string[]): string =>
      cacheKey([
        compiler,
        system,
        flags,
        forcedIncludes,
        main,
        paths.map((each) => [each, hashes.get(each)]),
      ]);
    const inputs = all.reachedFrom([path, ...forcedIncludes]);
    const split = splits.get(source);
    const key = keyOf([path, split], inputs);
    if (!split) return { path, platform, flags, forcedIncludes, inputs, split, key };
    const shared = all.reachedFrom([...forcedIncludes, ...all.includedBy(split.preamble.text)]);
    const keyed = { ...split, key: keyOf(split.preamble, shared) };
    return { path, platform, flags, forcedIncludes, inputs, split: keyed, key };
  });
}
