// A thread's C frames. They form a linked list that is never relinked, so remembering a whole stack
// costs one small object.
import { type CFunction, IN_HEADER, type Location, type Program } from "../compiler/program.js";
import type { Block } from "./blocks.js";

/** The site of a thread that is not in the user's code. */
export const NO_SITE = -1;

export class Frame<C = never> {
  /** The `__except` clause that an exception on its way here is bound for, and its status. */
  catching: { readonly handler: number; readonly status: number } | undefined = undefined;
  readonly blocks: Block<C>[] = [];

  constructor(
    readonly parent: Frame<C> | undefined,
    readonly code: CFunction,
    /** The site in the parent that led here. */
    readonly callSite: number,
    /** The nearest site of the user's own code that led here. */
    readonly userSite: number,
    /** Its variables lie from `base` up to `top`. */
    readonly base: number,
    public top: number,
    /** The bytes of kernel stack that Windows would need for this frame and those below. */
    public depth: number,
  ) {}
}

interface Caller {
  readonly parent: Caller | undefined;
  readonly callSite: number;
}

/** Where a thread was at some moment. */
export interface Position {
  readonly frame: Caller;
  readonly site: number;
}

export function locationOf(program: Program, site: number): Location | undefined {
  const index = program.sites[site]?.location ?? IN_HEADER;
  return index === IN_HEADER ? undefined : program.locations[index];
}

/** The user's frames, innermost first. */
export function framesAt(program: Program, position: Position | undefined): Location[] {
  const sites = position ? [position.site] : [];
  for (let frame = position?.frame; frame; frame = frame.parent) sites.push(frame.callSite);
  return sites.flatMap((site) => locationOf(program, site) ?? []);
}
