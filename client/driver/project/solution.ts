// Solutions, in both formats: which projects they hold, and which configuration of each they build.
import { basename, dirname, parse } from "node:path";
import { mentions, readText } from "./decode.js";
import { absolute, ancestors, type Disk, refuse, sameName } from "./disk.js";
import { unknown } from "./msbuild/values.js";
import { attribute, childrenOf, descendantsOf, nameOf, parseXml, placeOf } from "./msbuild/xml.js";
import { nearbyFiles } from "./nearby.js";

export const SOLUTION = /\.slnx?$/i;

export interface Member {
  /** It need not exist. */
  readonly file: string;
  /** The file and line that list it. */
  readonly place: string;
  /** Its own `Configuration|Platform` for each of the solution's. */
  readonly configurations: Map<string, string>;
}

export interface Solution {
  readonly file: string;
  /** The Visual C++ projects. */
  readonly members: readonly Member[];
}

function memberAt(disk: Disk, solution: string, path: string, place: string): Member[] {
  if (!/\.vcxproj$/i.test(path)) return [];
  const file = disk.findFile(dirname(solution), path) ?? absolute(dirname(solution), path);
  return [{ file, place, configurations: new Map() }];
}

function readSln(disk: Disk, file: string): Member[] {
  const lines = readText("solution", file, disk.encoding)
    .split("\n")
    .map((line) => line.trim());
  const first = Math.max(0, lines.findIndex(Boolean));
  if (!lines[first]?.startsWith("Microsoft Visual Studio Solution File"))
    throw refuse(
      `${file}:${first + 1}: a solution starts with "Microsoft Visual Studio Solution File".`,
    );
  const byGuid = new Map<string, Member>();
  /** The line of the Project or Global that has not ended yet. */
  let open = 0;
  const unended = (): Error =>
    refuse(`${file}:${open}: this block has no EndProject or EndGlobal.`);
  for (const [i, line] of lines.entries()) {
    const place = `${file}:${i + 1}`;
    if (/^(<{7}|>{7})/.test(line)) throw refuse(`${place}: this is the mark of a merge conflict.`);
    if (/^(Project\s*\(|Global$)/.test(line)) {
      if (open) throw unended();
      open = i + 1;
    }
    if (/^End(Project|Global)$/.test(line)) open = 0;
    if (/^Project\s*\(/.test(line)) {
      const [, path, guid] = /=\s*"[^"]*"\s*,\s*"([^"]+)"\s*,\s*"([^"]+)"$/.exec(line) ?? [];
      if (!path || !guid)
        throw refuse(`${place}: a project is Project("{TYPE}") = "NAME", "PATH", "{GUID}".`);
      for (const member of memberAt(disk, file, path, place))
        byGuid.set(guid.toUpperCase(), member);
    }
    const [, guid, ours, theirs] = /^(\{.*?\})\.(.+)\.ActiveCfg\s*=\s*(.+)$/.exec(line) ?? [];
    if (guid && ours && theirs) byGuid.get(guid.toUpperCase())?.configurations.set(ours, theirs);
  }
  if (open) throw unended();
  return [...byGuid.values()];
}

function readSlnx(disk: Disk, file: string): Member[] {
  const all = descendantsOf(parseXml(file, "Solution", disk.encoding));
  const declared = (kind: string, otherwise: string[]): string[] => {
    const elements = all.filter((element) => nameOf(element) === kind);
    const names = elements.flatMap((element) => attribute(element, "Name") || []);
    return names.length > 0 ? names : otherwise;
  };
  const pairs = declared("buildtype", ["Debug", "Release"]).flatMap((type) =>
    declared("platform", ["x64"]).map((platform) => [type, platform] as const),
  );
  return all.flatMap((project) => {
    if (nameOf(project) !== "project") return [];
    const members = memberAt(disk, file, attribute(project, "Path"), placeOf(project));
    for (const pair of pairs) {
      const rules = childrenOf(project).filter((rule) =>
        attribute(rule, "Solution")
          .split("|")
          .every((part, i) => part === "" || part === "*" || sameName(part, pair[i] ?? "")),
      );
      const mapped = ["buildtype", "platform"].map((kind, i) => {
        const rule = rules.findLast((one) => nameOf(one) === kind);
        return rule ? attribute(rule, "Project") : pair[i];
      });
      members[0]?.configurations.set(pair.join("|"), mapped.join("|"));
    }
    return members;
  });
}

export function readSolution(disk: Disk, file: string): Solution {
  return { file, members: /x$/i.test(file) ? readSlnx(disk, file) : readSln(disk, file) };
}

/** The nearest solutions that list a project. There may be several as near as each other. */
export function solutionsOf(disk: Disk, project: string): Solution[] {
  for (const ring of nearbyFiles(disk, dirname(project), SOLUTION, 3)) {
    // One that is broken matters only if it names the project.
    const listing = ring
      .filter((file) => mentions(disk, file, basename(project)))
      .map((file) => readSolution(disk, file))
      .filter(({ members }) => members.some(({ file }) => file === project));
    const above = listing.filter(({ file }) => ancestors(project).includes(dirname(file)));
    if (listing.length > 0) return above.length > 0 ? above : listing;
  }
  return [];
}

/** `SolutionDir` and the like. One on which the solutions disagree is unknown. */
export function solutionProperties(
  disk: Disk,
  solutions: readonly Solution[],
  project: string,
): Record<string, string> {
  const agreed = (name: string, of: (file: string) => string): [string, string] => {
    const [value, other] = new Set(solutions.map(({ file }) => of(file)));
    const why = other ? "which solution is meant" : "the project's solution";
    return [name, value && !other ? value : unknown(`${why}, for $(${name})`)];
  };
  const properties = Object.fromEntries([
    agreed("SolutionDir", (file) => `${dirname(file)}/`),
    agreed("SolutionPath", (file) => file),
    agreed("SolutionName", (file) => parse(file).name),
    agreed("SolutionFileName", (file) => basename(file)),
    agreed("SolutionExt", (file) => parse(file).ext),
  ]);
  if (solutions.length > 0) return properties;
  const folders = ancestors(dirname(project));
  const holding = folders.find((folder) => disk.filesIn(folder, SOLUTION).length > 0);
  return { ...properties, SolutionDir: `${holding ?? folders[0]}/` };
}
