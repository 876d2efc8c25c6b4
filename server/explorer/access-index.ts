import type { Footprint, Key } from "../base/footprint.js";

/** The positions in the schedule of the transitions that touched one resource, in order. */
interface Accesses {
  readonly all: number[];
  readonly writes: number[];
}

/** Walks back through the accesses to one resource that conflict with a new one. */
interface Cursor {
  readonly positions: readonly number[];
  readonly writes: readonly number[];
  /** Into `positions`. Below 0 when there is nothing left to look at. */
  at: number;
  /** Into `writes`: the latest that is not after `positions[at]`. */
  write: number;
}

/**
 * For each resource, which transitions of the current schedule touched it. A new transition looks
 * for its races here, so the cost follows its conflicts and not the length of the schedule.
 */
export class AccessIndex {
  private readonly resources = new Map<Key, Accesses>();
  private readonly words = new Map<number, Accesses>();

  add(position: number, footprint: Footprint): void {
    this.each(footprint, (table, key, written) => {
      let accesses = table.get(key);
      if (!accesses) {
        accesses = { all: [], writes: [] };
        table.set(key, accesses);
      }
      accesses.all.push(position);
      if (written) accesses.writes.push(position);
    });
  }

  /** Undoes the latest `add`. */
  remove(footprint: Footprint): void {
    this.each(footprint, (table, key, written) => {
      const { all, writes } = table.get(key) as Accesses;
      all.pop();
      if (written) writes.pop();
      if (all.length === 0) table.delete(key);
    });
  }

  conflictsOf(footprint: Footprint): Cursor[] {
    const cursors: Cursor[] = [];
    this.each(footprint, (table, key, written) => {
      const accesses = table.get(key);
      const positions = written ? accesses?.all : accesses?.writes;
      if (accesses && positions?.length) {
        cursors.push({
          positions,
          writes: accesses.writes,
          at: positions.length - 1,
          write: accesses.writes.length - 1,
        });
      }
    });
    return cursors;
  }

  private each(
    { reads, writes, words }: Footprint,
    visit: (table: Map<Key, Accesses>, key: Key, written: boolean) => void,
  ): void {
    for (const key of writes) visit(this.resources, key, true);
    for (const key of reads) if (!writes.includes(key)) visit(this.resources, key, false);
    if (words) for (const [word, written] of words) visit(this.words, word, written);
  }
}

/** The position of the latest conflicting transition that has not been passed, or -1. */
export function nextConflict(cursors: readonly Cursor[]): number {
  return cursors.reduce((latest, { positions, at }) => Math.max(latest, positions[at] ?? -1), -1);
}

/** A write that is known to come first settles its resource: all earlier accesses come before that write. */
export function passConflict(
  cursors: readonly Cursor[],
  position: number,
  comesFirst: boolean,
): void {
  for (const cursor of cursors) {
    if (cursor.positions[cursor.at] !== position) continue;
    const wasWrite = cursor.writes[cursor.write] === position;
    if (wasWrite) cursor.write--;
    cursor.at = wasWrite && comesFirst ? -1 : cursor.at - 1;
  }
}
