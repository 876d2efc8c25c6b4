import { edit } from "../../client/protocol/edits.js";
import { mix } from "./random.js";

/** Numbers below this are for the set-up and the scenario's own threads. */
const FIRST_HASHED_NUMBER = 32;
const HASHED_NUMBERS = 960;
/** Every task's number is below this. */
export const TASK_NUMBERS = FIRST_HASHED_NUMBER + HASHED_NUMBERS;

/**
 * Names a task (a thread, a routine, a transfer or a timer) by its descent: the nth thing that its
 * parent started. That name does not depend on what unrelated tasks did first. Handles and addresses
 * are numbered by the task that asks for them, so equal states look equal, and replay tokens name
 * tasks by it.
 */
export class TaskId {
  /** Stands for every task where orders are not compared. Things are then numbered as they come. */
  static readonly SHARED = new TaskId(undefined, -1);

  /** Chooses the task's handles and addresses. Two tasks may have the same; the second then probes. */
  readonly number: number;
  /** For each kind of handle, the serial number of the latest that this task made. */
  readonly serials: number[] = [];
  /** How many regions of memory it has allocated. */
  allocations = 0;
  /** A 32-bit form of `path`. It is 0 for `SHARED`. */
  readonly hash: number;
  /** Its place among the tasks of a schedule, once a step or a routine of it has appeared there. */
  index: number | undefined;
  private children = 0;

  /** With no parent, ordinal 0 is the set-up and the check, and the scenario's threads follow. */
  constructor(
    readonly parent: TaskId | undefined,
    readonly ordinal: number,
  ) {
    this.hash = ordinal < 0 ? 0 : mix(parent?.hash ?? 0, ordinal + 1);
    this.number = parent
      ? FIRST_HASHED_NUMBER + (this.hash % HASHED_NUMBERS)
      : Math.max(ordinal, 0);
  }

  /** The name of the next task that this one starts. */
  child(): TaskId {
    return this === TaskId.SHARED ? this : new TaskId(this, edit(this).children++);
  }

  /** Equal for the same task in another schedule. */
  get path(): string {
    const ordinals: number[] = [];
    for (let id: TaskId | undefined = this; id; id = id.parent) ordinals.push(id.ordinal);
    return ordinals.reverse().join(".");
  }
}
