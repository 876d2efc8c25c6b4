// A loop that makes no call gives no other thread a turn. Now and then compiled code stops at a
// backward branch, and this decides whether it is getting anywhere. It is endless only if it comes back
// to a state that it was in. One that counts may go on up to a limit. One that polls memory which a
// device can write is waiting for that device, and lets it run.
import { LimitError } from "../../protocol/error.js";
import { Hash } from "../../protocol/hash.js";
import type { CActivation } from "./activations.js";

/** Branches between two looks. It is a prime, so that looks do not fall in step with a loop. */
export const BRANCHES_PER_ROUND = 1_000_003;
/** A thread may take so many branches between two calls, for each step that a schedule may have. */
const BRANCHES_PER_STEP = 256;
/** A look follows the loop for this many branches at most. Each is twice as long as the one before. */
const LONGEST_LOOK = 4096;

const hash = new Hash();

/** Follows one activation from one call of the machine to the next. */
export class LoopWatch<C> {
  private rounds = 0;
  private anchor = 0;
  private sharedAccesses = 0;
  /** The least state of this look. It stops there, so that it stands alike however it was found. */
  private least = 0;
  private polls = false;
  /** How many more branches this look has. */
  private left = 0;

  constructor(
    private readonly activation: CActivation<C>,
    /** `Fiber.calls` when it began. */
    readonly calls: number,
  ) {}

  /** The activation has stopped at a backward branch. Gives how many it may take before the next stop. */
  async check(): Promise<number | "polls"> {
    const { thread } = this.activation;
    const state = this.state();
    if (this.polls) return state === this.least ? "polls" : 0;
    if (this.left > 0) {
      this.least = Math.min(this.least, state);
      this.polls = state === this.anchor && thread.notes.sharedAccesses > this.sharedAccesses;
      if (this.polls) return 0;
      if (state === this.anchor)
        thread.fail(
          "endless-loop",
          "A loop goes round for ever, with no call, barrier or volatile access at which another thread could run. If it polls memory, an optimiser may read that only once: make it volatile.",
        );
      return --this.left > 0 ? 0 : BRANCHES_PER_ROUND;
    }
    const limit = BRANCHES_PER_STEP * thread.host.maxSteps;
    if (this.rounds++ * BRANCHES_PER_ROUND > limit) {
      const { function: name, file, line } = thread.location ?? {};
      throw new LimitError(
        `A loop in ${name} (${file}:${line}) has gone round ${limit} times with no call at which another thread could run, and is still changing something. If it does end, raise --max-steps, or maxSteps in dmad/testing.`,
      );
    }
    this.anchor = this.least = state;
    this.sharedAccesses = thread.notes.sharedAccesses;
    this.left = Math.min(8 << Math.min(this.rounds, 16), LONGEST_LOOK);
    // Looks that are long enough for any cycle would slow a long computation down.
    if (this.left === LONGEST_LOOK && this.rounds % 16 !== 0) this.left = 16;
    await thread.host.pause();
    return 0;
  }

  private state(): number {
    const { thread, locals, position } = this.activation;
    const { low, high } = thread.pages.hash;
    hash.mix(low, high, position.frame.id, position.site);
    hash.addBytes(locals);
    return hash.finish().key;
  }
}
