// Looks for solutions and projects around a project, which does not say where they are.
import { homedir, tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { ancestors, type Disk, isFolder } from "./disk.js";

const LEVELS_UP = 6;
/** For each level, so that a project in a large tree is read as quickly as any. */
const MAX_FOLDERS = 2000;

/** The folders that hold a project, nearest first, up to the top of its repository. */
function enclosing(disk: Disk, folder: string): string[] {
  const folders = [folder];
  for (const above of ancestors(folder).slice(1, LEVELS_UP + 1)) {
    // What lies in these is no more related than any two folders on the disk.
    if ([dirname(above), homedir(), tmpdir()].includes(above)) break;
    if (disk.list(folders.at(-1) as string).includes(".git")) break;
    folders.push(above);
  }
  return folders;
}

/** The files that match, in rings: those under a folder, then the rest under its parent, and so on. */
export function* nearbyFiles(
  disk: Disk,
  folder: string,
  pattern: RegExp,
  depth: number,
): Iterable<string[]> {
  const seen = new Set<string>();
  for (const top of enclosing(disk, folder)) {
    const ring: string[] = [];
    const queue = [{ path: top, left: depth }];
    for (const { path, left } of queue) {
      if (seen.has(path)) continue;
      seen.add(path);
      ring.push(...disk.filesIn(path, pattern));
      if (left === 0 || queue.length > MAX_FOLDERS) continue;
      const names = disk
        .list(path)
        .filter((name) => !/^\.|^node_modules$|\.(c|h|obj|tmh)$/i.test(name));
      const below = names.map((name) => join(path, name)).filter(isFolder);
      queue.push(...below.map((child) => ({ path: child, left: left - 1 })));
    }
    yield ring;
  }
}
