import type { Answer, Call } from "../machine/call.js";

/** The fields of a request that matter here. */
interface Fields {
  readonly cell?: bigint;
  readonly value?: number;
  readonly comparand?: number;
  readonly ms?: number;
  readonly timeoutMs?: number;
}

/**
 * The clock and the cells, as a loop that runs alone would leave them. A loop can bring about its own
 * end: it sleeps until a deadline, or counts its tries in a cell. Given unchanging answers it would
 * look endless, and the code that gives up would never run.
 */
export class LoopState {
  private nowMs = 0n;
  private readonly cells = new Map<bigint | undefined, number>();

  /** Follows a call that the machine has answered. */
  observe(call: Call, answer: Answer | undefined, slept: boolean): void {
    const { cell, value = 0 } = call.request as Fields;
    switch (answer?.case) {
      case "queryTime":
        this.nowMs = answer.value.ms;
        break;
      case "interlockedAdd":
        this.cells.set(cell, (answer.value.value - value) | 0);
        break;
      case "readCell":
      case "interlockedExchange":
      case "interlockedCompareExchange":
        this.cells.set(cell, answer.value.value);
    }
    this.answer(call, answer, slept);
  }

  /** Carries out a call. Gives `earlier`, the answer to a like call, with its number brought up to date. */
  answer(call: Call, earlier: Answer | undefined, slept: boolean): Answer | undefined {
    const { cell, value = 0, comparand, ms, timeoutMs } = call.request as Fields;
    if (slept) this.nowMs += BigInt(Math.max(ms ?? timeoutMs ?? 0, 1));
    if (earlier?.case === "queryTime") return withFields(earlier, { ms: this.nowMs++ });
    if (earlier?.case === "writeCell") this.cells.set(cell, value);
    const held = this.cells.get(cell);
    if (held === undefined) return earlier;
    switch (earlier?.case) {
      case "interlockedAdd":
        this.cells.set(cell, (held + value) | 0);
        return withFields(earlier, { value: (held + value) | 0 });
      case "interlockedExchange":
      case "interlockedCompareExchange":
        if (comparand === undefined || comparand === held) this.cells.set(cell, value);
        return withFields(earlier, { value: held });
      case "readCell":
        return withFields(earlier, { value: held });
      default:
        return earlier;
    }
  }
}

function withFields(answer: Answer, fields: object): Answer {
  return { ...answer, value: { ...answer.value, ...fields } } as Answer;
}
