// Finds the header folders of a Windows Driver Kit, however it was installed.
//
//   Installer  Windows Kits/10/Include/VERSION/{km,shared}, beside Include/wdf/kmdf/1.N
//   NuGet      The same below `c/` of a package. `shared` is in the package of the SDK.
import { homedir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { ancestors, Disk, isFolder, refuse } from "../project/disk.js";

/** The names on the way down to the headers. Nothing else is entered, so a search is short. */
const ON_THE_WAY =
  /^(program files.*|windows kits|packages|microsoft\.windows\.(wdk|sdk\.cpp)\b.*|c|include|\d+(\.[\w-]+)*)$/i;
const MAX_DEPTH = 7;
const WDK_PACKAGE = /^microsoft\.windows\.wdk\b/i;
/** dmad's KMDF has the structures of 1.33. Those that it reads have not grown since 1.15. */
const [OLDEST_KMDF, OWN_KMDF] = [15, 33];

/** The folders to search for a header, in order, by the names under which messages show them. */
export type KitFolders = ReadonlyMap<string, string>;

/** Throws unless there is a whole kit in or below `given`. Of several, the newest is taken. */
export function findKit(given: string): KitFolders {
  const disk = new Disk();
  const found = disk.findFolder(".", given);
  if (!found) throw refuse(`There is no folder ${given}, which was given as the WDK.`);
  const folder = disk.findFile(found, "wdm.h") ? dirname(found) : found;
  const [root] = rootsWith(disk, folder, "km/wdm.h");
  if (!root)
    throw refuse(
      `${found} holds no WDK: there is no km/wdm.h in it or in its Include folder. Give the kit's folder, such as C:\\Program Files (x86)\\Windows Kits\\10, or the folder of its NuGet packages.`,
    );
  const sdk = sdkOf(disk, root);
  const folders = {
    km: disk.findFolder(root, "km"),
    crt: disk.findFolder(root, "km/crt"),
    kmdf: kmdfOf(disk, root),
    shared: disk.findFolder(root, "shared"),
    sdk: sdk === root ? undefined : disk.findFolder(sdk, "shared"),
    um: disk.findFolder(sdk, "um"),
  };
  return new Map(Object.entries(folders).flatMap(([name, path]) => (path ? [[name, path]] : [])));
}

/** A folder of this host that `findKit` would take, if a kit is in one of the usual places. */
export function installedKit(): string | undefined {
  const { WDKContentRoot, NUGET_PACKAGES, "ProgramFiles(x86)": programs } = process.env;
  const places = [
    WDKContentRoot,
    join(programs ?? "/mnt/c/Program Files (x86)", "Windows Kits", "10"),
    NUGET_PACKAGES ?? join(homedir(), ".nuget", "packages"),
  ];
  return places.find((place) => place && rootsWith(new Disk(), resolve(place), "km/wdm.h")[0]);
}

/** The folders at or below `folder` that have this file, the newest version first. */
function rootsWith(disk: Disk, folder: string, file: string): string[] {
  const below = (at: string, depth: number): string[] => {
    if (disk.findFile(at, file)) return [at];
    if (depth === MAX_DEPTH) return [];
    const inner = disk.list(at).filter((name) => ON_THE_WAY.test(name) && isFolder(join(at, name)));
    return inner.flatMap((name) => below(join(at, name), depth + 1));
  };
  const order = (a: string, b: string): number => b.localeCompare(a, "en", { numeric: true });
  return below(folder, 0).sort((a, b) => order(basename(a), basename(b)) || order(a, b));
}

/** The folder that has the SDK's `shared` of the same version as the WDK at `root`. */
function sdkOf(disk: Disk, root: string): string {
  const file = "shared/ntdef.h";
  if (disk.findFile(root, file)) return root;
  const nuget = ancestors(root).find((folder) => WDK_PACKAGE.test(basename(folder)));
  const sdks = nuget ? rootsWith(disk, dirname(nuget), file) : [];
  const sdk = sdks.find((folder) => basename(folder) === basename(root));
  if (sdk) return sdk;
  const remedy = nuget
    ? `Unpack the package Microsoft.Windows.SDK.CPP of the same version in ${dirname(nuget)}.`
    : "Install the Windows SDK of the same version.";
  throw refuse(`The WDK in ${root} lacks ${file}, which comes with the SDK. ${remedy}`);
}

/** Of the kit's versions of KMDF, the nearest to dmad's. A later one only if there is no other. */
function kmdfOf(disk: Disk, root: string): string | undefined {
  const parent = disk.findFolder(root, "wdf/kmdf") ?? disk.findFolder(root, "../wdf/kmdf");
  if (!parent) return undefined;
  const minors = disk
    .list(parent)
    .map((name) => Number(/^1\.(\d+)$/.exec(name)?.[1]))
    .filter((minor) => minor >= OLDEST_KMDF)
    .sort((a, b) => a - b);
  const minor = minors.filter((each) => each <= OWN_KMDF).at(-1) ?? minors[0];
  return minor ? join(parent, `1.${minor}`) : undefined;
}
