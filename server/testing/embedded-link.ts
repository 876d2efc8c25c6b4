// Not the global, which a test may have replaced with a fake timer.
import { setImmediate } from "node:timers";
import type { DmadError } from "../../client/protocol/error.js";
import type { Incoming, OpenLink } from "../../client/protocol/link.js";
import type { Registry } from "../rpc/registry.js";
import { Session } from "../rpc/session.js";

/** Promises alone would starve timers and I/O, so now and then a delivery waits for the event loop. */
const DELIVERIES_PER_TURN = 2048;
const RESOLVED = Promise.resolve();

/** Attach streams with no socket and no encoding. Frames reach the agent later, never inside a call. */
export function embeddedLink(registry: Registry): OpenLink {
  return (listener) => {
    let queued: Incoming[] | undefined;
    let ending: { error: DmadError | undefined } | undefined;
    let scheduled = false;
    let deliveries = 0;

    const deliver = (): void => {
      const frames = queued ?? [];
      const end = ending;
      queued = undefined;
      scheduled = false;
      for (const frame of frames) listener.frame(frame);
      if (end) listener.closed(end.error);
    };
    const schedule = (): void => {
      if (scheduled) return;
      scheduled = true;
      if (++deliveries % DELIVERIES_PER_TURN === 0) setImmediate(deliver);
      else RESOLVED.then(deliver);
    };
    const session = new Session(registry, {
      send(frame) {
        // An empty list would grow to 17 places, and most deliveries have one frame.
        if (queued) queued.push(frame);
        else queued = [frame];
        schedule();
      },
      end(error) {
        ending = { error };
        schedule();
      },
    });
    return { send: (frame) => session.receive(frame), abort: () => session.close() };
  };
}
