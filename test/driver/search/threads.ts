// Makes threads of the functions of a driver that includes mailbox.h.
import type { Thread } from "dmad";
import type { LoadedDriver } from "dmad/driver";

/** FILE_DEVICE_UNKNOWN, METHOD_BUFFERED. */
const RUN = 0x222000;

/**
 * A request is what `dmad check` sends, and the search runs it by itself. `loaded.run` may have side
 * effects, so the search can only learn it from real runs. They share little code.
 */
export type Entry = "request" | "run";

export async function threadsOf(k: Thread, loaded: LoadedDriver, names: string[], entry: Entry) {
  const threads = {};
  for (const [index, name] of names.entries()) {
    if (entry === "run") {
      threads[`t${index}`] = (k) => loaded.run(k, (thread) => thread.call(name));
      continue;
    }
    const address = await loaded.run(k, (thread) => thread.symbol(name));
    const input = new Uint8Array(BigUint64Array.of(BigInt(address)).buffer);
    const file = await loaded.open(k);
    threads[`t${index}`] = (k) => file.ioctl(k, { code: RUN, input });
  }
  return threads;
}
