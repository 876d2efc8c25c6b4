import type { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import type { Segment } from "../../gen/dma/v1/common_pb.js";
import type { Message } from "../machine/effects.js";

/** What a search learns from the answers of a schedule, besides whether it fails. */
export class Observations {
  readonly cancelOutcomes = new Set<CancelReason>();
  /** The places that agents have named in data races. */
  readonly racingSites = new Set<number>();
  /** Some agent hosts a driver's own code. */
  hosted = false;

  note(message: Message): void {
    if (!message.call) return;
    const { call, answer } = message;
    this.hosted ||= call.request.caller?.segment !== undefined;
    if (answer.case === "cancelAdapterChannel") this.cancelOutcomes.add(answer.value.reason);
  }

  /** Call this for each frame that an agent really sends. */
  noteSegment(segment: Segment | undefined): void {
    for (const { switchSites } of segment?.races ?? [])
      for (const site of switchSites) this.racingSites.add(site);
  }
}
