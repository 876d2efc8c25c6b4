// Each driver of a schedule has a number, which keeps its words and its hash apart from the others'.
// A number must not depend on the order of threads, since the search cannot see this count. So the
// set-up and the check count up from 0, one other thread may count down, and a second is refused.
import { hostingOf } from "../../hosting.js";
import { Code, DmadError } from "../../protocol/error.js";
import type { Thread } from "../../thread.js";
import { MAX_DRIVERS } from "../segments.js";

interface Unused {
  lowest: number;
  highest: number;
  /** The task that counts down. */
  loader?: number;
}

/** By the schedule's set of switch sites, which is a new object in each. */
const unusedIn = new WeakMap<object, Unused>();

/** Only the explorer tells drivers apart, so elsewhere any thread may start any number. */
export function nextDriverNumber(k: Thread): number {
  const { exploring, switchSites, alone, task } = hostingOf(k);
  if (!exploring) return 0;
  const unused = unusedIn.get(switchSites) ?? { lowest: 0, highest: MAX_DRIVERS - 1 };
  unusedIn.set(switchSites, unused);
  if (unused.lowest > unused.highest)
    throw new DmadError(
      Code.RESOURCE_EXHAUSTED,
      `A schedule can load at most ${MAX_DRIVERS} drivers.`,
    );
  if (alone) return unused.lowest++;
  unused.loader ??= task;
  if (unused.loader !== task)
    throw new DmadError(
      Code.FAILED_PRECONDITION,
      "Only one thread of a scenario can load drivers. Load the others in the set-up.",
    );
  return unused.highest--;
}
