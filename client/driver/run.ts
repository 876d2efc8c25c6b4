// The view of a driver that users' code gets: in a function that it supplies, and in `loaded.run`.
import { outcomeOf, settle } from "../hosting/script.js";
import type { Thread } from "../thread.js";
import { bytesOf, misuse, sizeOf } from "./arguments.js";
import type { Instance } from "./runtime/index.js";
import type { DriverThread } from "./types.js";
import type { Context, Driver, WdmThread } from "./wdm/context.js";
import { callDriverReturningAt, enterRoutine, enterThread, StatingThread } from "./wdm/enter.js";

const TEST_MEMORY = { kind: "test memory", zero: true };

/** `enter` runs one operation on the thread. */
function viewWith(
  instance: Instance<Context>,
  own: Pick<DriverThread, "k" | "irql" | "allocate">,
  enter: <T>(operation: (t: WdmThread) => T | Promise<T>) => Promise<T>,
): DriverThread {
  const symbol = (name: string): number => {
    const address = instance.symbol(name) ?? instance.pointerTo(name);
    if (address) return address;
    throw misuse(`The driver defines no ${name}, or it is static.`);
  };
  return Object.assign(own, {
    symbol,
    read: async (address: number, length: number) =>
      new Uint8Array(await enter((t) => t.read(address, length))),
    async write(address: number, data: Uint8Array) {
      const bytes = new Uint8Array(bytesOf("data", data));
      await enter((t) => t.write(address, bytes));
    },
    async call(target: string | number, ...args: (number | bigint)[]) {
      const pointer = typeof target === "string" ? symbol(target) : target;
      return enter((t) => callDriverReturningAt(t, undefined, pointer, ...args));
    },
  });
}

/** For a function that C calls. */
export function viewOf(t: WdmThread): DriverThread {
  const own = {
    k: t.k,
    get irql() {
      return t.context.irql;
    },
    allocate: (length: number) => t.allocate(sizeOf("length", length), TEST_MEMORY),
  };
  return viewWith(t.instance, own, async (operation) => operation(t));
}

/**
 * The body is a part of its scenario, and may set that scenario's variables, so a search must not run
 * it by itself as it does the kernel's code. It therefore stays outside, and each of its operations is
 * an entry of its own, on a seat that is kept in between.
 */
export async function runInDriver<T>(
  driver: Driver,
  k: Thread,
  body: (thread: DriverThread) => T | Promise<T>,
): Promise<T> {
  // The task's own allocator gives each run an address that no other run has.
  const key = await enterThread(driver, k, (t) => {
    t.keepSeat(true);
    return t.allocate(0, TEST_MEMORY);
  });
  let irql = 0;
  let allocations = 0;
  /** `allocate` cannot wait, so it only chooses the address, and the next entry makes the block. */
  const unmade: { reserved: number; length: number }[] = [];
  let last: Promise<unknown> = Promise.resolve();

  function enter<R>(operation: (t: WdmThread) => R | Promise<R>): Promise<R> {
    const blocks = unmade.splice(0);
    const next = async (): Promise<R> => {
      const result = await enterRoutine(driver, k, { routine: "thread" }, async (t) => {
        for (const { reserved, length } of blocks) t.allocate(length, { ...TEST_MEMORY, reserved });
        return { value: await operation(t), irql: t.context.irql };
      });
      irql = result.irql;
      return result.value;
    };
    const result = last.then(next, next);
    last = result;
    return result;
  }

  const own = {
    k: new StatingThread(
      k,
      () => ({ irql }),
      () => (unmade.length > 0 ? enter(() => {}) : undefined),
    ),
    get irql() {
      return irql;
    },
    allocate(length: number): number {
      sizeOf("length", length);
      const reserved = driver.instance.reserve(`${key} ${allocations++}`, length);
      unmade.push({ reserved, length });
      return reserved;
    },
  };
  const result = await outcomeOf((async () => body(viewWith(driver.instance, own, enter)))());
  const left = await outcomeOf(enter((t) => t.keepSeat(false)));
  return settle(result.threw || !left.threw ? result : left) as Promise<T>;
}
