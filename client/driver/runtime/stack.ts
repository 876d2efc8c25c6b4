// A thread's C frames. A frame never changes, and each path of calls has exactly one, so a whole stack
// is identified by one number and costs nothing to remember.
//
// A frame's address is a hash of that path. So a loop that calls a function comes back to the same
// state, and yet a pointer to a dead variable all but never leads into a live one.
import {
  alignUp,
  type CFunction,
  IN_HEADER,
  type Location,
  type Program,
  RED_ZONE,
  type Site,
} from "../compiler/program.js";
import { type Block, internBlock } from "./blocks.js";
import type { Interned } from "./interned.js";
import { STACK_SIZE, STACKS, scramble } from "./layout.js";

/** The site of a thread that is not in the user's code. */
export const NO_SITE = -1;
/** What a function that calls another needs at least: a return address, home space and padding. */
const FRAME_OVERHEAD = 48;
/** Variadic arguments lie just after a frame's variables. */
const VARIADIC_BYTES = 8 * 128 + RED_ZONE;

export class Frame<C = never> {
  /** By call site and function. */
  readonly callees = new Map<number, Frame<C>>();

  constructor(
    readonly id: number,
    readonly parent: Frame<C> | undefined,
    readonly code: CFunction,
    /** The site in the parent that led here. */
    readonly callSite: number,
    /** The nearest site of the user's own code that led here. */
    readonly userSite: number,
    /** A hash of the path of calls, which is the same in every process. */
    readonly path: number,
    /** Some call on that path lies in a loop. */
    readonly inLoop: boolean,
    /** 0 if the stack has no room for it. */
    readonly base: number,
    readonly blocks: readonly Block<C>[],
    /** The bytes of kernel stack that Windows would need for this frame and those below. */
    readonly depth: number,
  ) {}
}

/** Where a thread was at some moment. */
export interface Position {
  // biome-ignore lint/suspicious/noExplicitAny: only the path matters here.
  readonly frame: Frame<any>;
  readonly site: number;
}

/** All the frames that there have been on one seat's stack. */
export class Stack<C> {
  private readonly start: number;
  private readonly roots = new Map<number, Frame<C>>();
  private readonly variables: Block<C>[] = [];

  constructor(
    private readonly program: Program,
    private readonly values: Interned,
    private readonly seat: number,
  ) {
    this.start = STACKS + seat * STACK_SIZE;
  }

  /** The frame of a call of function number `index`. */
  call(parent: Frame<C> | undefined, callSite: number, userSite: number, index: number): Frame<C> {
    const { functions, sites } = this.program;
    const callees = parent?.callees ?? this.roots;
    const key = (callSite + 1) * functions.length + index;
    const known = callees.get(key);
    if (known) return known;
    const code = functions[index] as CFunction;
    const path = scramble(scramble((parent?.path ?? 0) + callSite) + index);
    const size = code.frameSize + (code.variadic ? VARIADIC_BYTES : 0);
    const base = this.findRoom(parent, path, size, code.frameAlignment);
    const blocks = code.variables.map((it) => this.variable(it.name, base + it.offset, it.size));
    // Only what an optimising compiler could not remove counts towards the depth.
    const overhead = code.location === IN_HEADER || code.generated ? 0 : FRAME_OVERHEAD;
    const depth = blocks.reduce((sum, it) => sum + it.size, (parent?.depth ?? 0) + overhead);
    const inLoop = parent !== undefined && (parent.inLoop || (sites[callSite] as Site).inLoop);
    const frame = this.values.intern(
      `frame ${this.seat} ${parent?.id} ${key}`,
      (id) => new Frame(id, parent, code, callSite, userSite, path, inLoop, base, blocks, depth),
    );
    callees.set(key, frame);
    return frame;
  }

  /** The same frame with one more variable, which is its last block. */
  extend(frame: Frame<C>, name: string, size: number, at?: number): Frame<C> {
    return this.values.intern(`frame ${frame.id} with ${size} ${name}`, (id) => {
      const { parent, code, callSite, userSite, inLoop, depth } = frame;
      const path = scramble(frame.path + size);
      const address = at ?? this.findRoom(frame, path, size + RED_ZONE, RED_ZONE);
      const blocks = [...frame.blocks, this.variable(name, address, size)];
      const base = address === 0 ? 0 : frame.base;
      return new Frame(
        id,
        parent,
        code,
        callSite,
        userSite,
        path,
        inLoop,
        base,
        blocks,
        depth + size,
      );
    });
  }

  /** For messages only: a variable that has been at an address. */
  variableAt(address: number): Block<C> | undefined {
    return this.variables.findLast((it) => it.address <= address && address < it.end);
  }

  private variable(kind: string, address: number, size: number): Block<C> {
    const block = internBlock<C>(this.values, { address, size, storage: "stack", kind });
    this.variables.push(block);
    return block;
  }

  /** A place that no variable of the frames below is near, or 0. */
  private findRoom(
    below: Frame<C> | undefined,
    path: number,
    size: number,
    alignment: number,
  ): number {
    const places = Math.floor((STACK_SIZE - size - 2 * alignment) / RED_ZONE);
    const isFree = (base: number): boolean => {
      for (let frame = below; frame; frame = frame.parent) {
        if (frame.blocks.some((it) => it.address < base + size && base < it.end + RED_ZONE))
          return false;
      }
      return true;
    };
    for (let probe = 0; probe < places; probe++) {
      const base = alignUp(this.start + RED_ZONE * (1 + ((path + probe) % places)), alignment);
      if (isFree(base)) return base;
    }
    return 0;
  }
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
