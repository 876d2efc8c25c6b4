import type { Program } from "../compiler/program.js";
import type { Kernel } from "./api.js";
import { Blocks } from "./blocks.js";
import { Pages } from "./pages.js";

/** What the threads of one instance share. */
export class Shared<C> {
  readonly pages: Pages;
  readonly blocks: Blocks<C>;
  /** The clocks that were released: by the kernel layer's keys, and by the addresses of atomics. */
  readonly keyClocks = new Map<number | string, number[]>();
  readonly atomicClocks = new Map<number, number[]>();
  readonly reportedRaces = new Set<number>();

  constructor(
    readonly program: Program,
    readonly kernel: Kernel<C>,
    readonly switchSites: ReadonlySet<number>,
  ) {
    this.pages = new Pages(program.image);
    this.blocks = new Blocks(program, this.pages.hash);
  }
}
