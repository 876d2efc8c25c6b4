import type { Effect } from "../../../client/protocol/memory/effect.js";
import { type Key, wordKey } from "../../base/footprint.js";
import type { Tasks } from "../tasks.js";
import type { Transition } from "./simulation.js";

// A move is private if it touches only resources that no other task touches, or that no task writes.
// Such a move commutes with everything that the others will ever do, so the search can make it at
// once and try nothing else there: it is a persistent set by itself (Godefroid).
//
// Who touches what is learnt as the search goes. That is sound because the first access to prove it
// wrong is one that the reduced search still reaches. If a move was made at once on that ground, the
// search starts again.

const SEVERAL = -1;

interface Usage {
  /** The hash of the one task that has touched it, or `SEVERAL`. */
  task: number;
  written: boolean;
  /** A move has been made at once because this was private. */
  reliedOn: boolean;
}

export class PrivateMoves {
  /** Something that the search has relied on is not private after all. */
  wasWrong = false;
  private readonly resources = new Map<Key, Usage>();
  private readonly words = new Map<Key, Usage>();
  /** By `Simulation.keyOf`: whether the move has been private each time so far. */
  private readonly moves = new Map<number, boolean>();
  /** An effect has many words and is met often, so what is known of it is kept until `changes` moves on. */
  private readonly effects = new WeakMap<
    Effect,
    { task: number; changes: number; isPrivate: boolean; reliedOn: boolean }
  >();
  private changes = 0;

  seemsPrivate(move: number): boolean {
    return this.moves.get(move) === true;
  }

  /**
   * Learns from a move that was just made, and says whether it was private. One that stops others, by
   * failing or by disabling their moves, never is: what they would have touched stays unseen.
   */
  note(
    move: number,
    { task, footprint }: Transition,
    stopsOthers: boolean,
    relies: boolean,
  ): boolean {
    const { hash } = task.id;
    let isPrivate = !stopsOthers;
    for (const key of footprint.writes)
      if (!this.touch(this.resources, key, hash, true, relies)) isPrivate = false;
    for (const key of footprint.reads)
      if (!this.touch(this.resources, key, hash, false, relies)) isPrivate = false;
    for (const effect of footprint.effects)
      if (!this.touchWords(effect, hash, relies)) isPrivate = false;
    if (!isPrivate || !this.moves.has(move)) this.moves.set(move, isPrivate);
    return isPrivate;
  }

  /** Learns from the end of a schedule. A thread that stays blocked depends on gates that it never passes. */
  noteBlocked(tasks: Tasks): void {
    for (const task of tasks.live) {
      for (const { key } of tasks.obstacle(task)?.gates ?? [])
        this.touch(this.resources, key, task.id.hash, true, false);
    }
  }

  /** For a search that starts again. */
  forgetReliance(): void {
    this.wasWrong = false;
    this.changes++;
    for (const table of [this.resources, this.words])
      for (const usage of table.values()) usage.reliedOn = false;
  }

  /** For when moves have been cut in two, so that a part may be private where the whole was not. */
  forgetMoves(): void {
    this.moves.clear();
  }

  private touchWords(effect: Effect, task: number, relies: boolean): boolean {
    const known = this.effects.get(effect);
    if (
      known?.task === task &&
      (!known.isPrivate || (known.changes === this.changes && (known.reliedOn || !relies)))
    ) {
      return known.isPrivate;
    }
    let isPrivate = true;
    for (const [key, writes] of effect.touched)
      if (!this.touch(this.words, wordKey(effect.memory, key), task, writes, relies))
        isPrivate = false;
    this.effects.set(effect, { task, changes: this.changes, isPrivate, reliedOn: relies });
    return isPrivate;
  }

  private touch(
    table: Map<Key, Usage>,
    key: Key,
    task: number,
    writes: boolean,
    relies: boolean,
  ): boolean {
    let usage = table.get(key);
    if (!usage) {
      usage = { task, written: false, reliedOn: false };
      table.set(key, usage);
    }
    if (usage.task === SEVERAL && usage.written) return false;
    if (usage.task !== task) usage.task = SEVERAL;
    usage.written ||= writes;
    if (usage.task !== SEVERAL || !usage.written) {
      usage.reliedOn ||= relies;
      return true;
    }
    this.changes++;
    this.wasWrong ||= usage.reliedOn;
    return false;
  }
}
