import type { Shape } from "./shapes.js";

/** What an object holds in one place: the `Node` of an object that can change, or else the value itself. */
export type Slot = unknown;

/** One place where a part is held. A list of them is never changed, so it is saved by its head. */
export interface Holder {
  readonly node: Node;
  readonly placeLow: number;
  readonly placeHigh: number;
  readonly next: Holder | undefined;
}

const NO_SLOTS: readonly Slot[] = [undefined].slice(1);

/** What a search knows of one object. Each pair of numbers is the halves of a hash. */
export class Node {
  /** What it held at the latest save or hash. */
  slots = NO_SLOTS;
  /** It has announced a change since. */
  isEdited = false;

  /** Of its content, while it is live. */
  low = 0;
  high = 0;
  /** Of its name, if its shape has a namer. */
  nameLow = 0;
  nameHigh = 0;
  /** Where live objects hold it, if it has no name. */
  holders: Holder | undefined = undefined;

  /** 0 unless it is live. Otherwise it says when it became so. */
  rank = 0;
  /** How often live objects refer to it. */
  references = 0;
  /** How many of those references are from a lower rank. */
  support = 0;

  constructor(
    readonly object: object,
    readonly shape: Shape,
    /** The latest stretch between two checkpoints for which its earlier self is in the undo log. */
    public epoch: number,
  ) {}
}

export function contentOf(slot: Slot): unknown {
  return typeof slot === "object" && slot instanceof Node ? slot.object : slot;
}
