import type { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import type { Message } from "../machine/effects.js";

/** What a search learns from the answers of a schedule, besides whether it fails. */
export class Observations {
  readonly cancelOutcomes = new Set<CancelReason>();

  note(message: Message): void {
    if (!message.call) return;
    const { answer } = message;
    if (answer.case === "cancelAdapterChannel") this.cancelOutcomes.add(answer.value.reason);
  }
}
