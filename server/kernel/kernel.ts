import type { Hardware } from "../hardware/hardware.js";
import type { Gate } from "./gate.js";
import type { IoRequest } from "./io-requests.js";
import type { Name } from "./names.js";
import type { Thread } from "./thread.js";

export interface Kernel extends Hardware {
  readonly names: Map<string, Name>;
  readonly incompleteRequests: Set<IoRequest>;
  /** The calls that wait at this gate go on, in order, once the event in progress has ended. */
  wake(gate: Gate): void;
  /** Pushes the thread's `nextRoutine` on its stack and sends it to the agent. */
  enterRoutine(thread: Thread): object;
}
