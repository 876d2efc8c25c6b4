import { Code, DmadError } from "dmad";
import { describe, expect, onTestFinished, test } from "vitest";
import { attachAgent } from "../../client/agent.js";
import { DEFAULT_LIMITS } from "../../server/base/limits.js";
import { DEFAULT_SETTINGS } from "../../server/machine/profile.js";
import { embeddedRegistry } from "../../server/testing/embed.js";
import { embeddedLink } from "../../server/testing/embedded-link.js";
import {
  deferred,
  hold,
  newAdapter,
  newContext,
  rulesOf,
  untilStatus,
} from "../support/allocation.js";
import { LENIENT, wait } from "./support.js";

/**
 * Each has `victim` get in the way, and gives a call of `k` that then blocks. `stall` is a routine
 * that never returns, and `stalled` resolves once it has been called.
 */
const OBSTACLES = {
  async "an inline execution routine"({ k, victim, stall }) {
    const target = await newAdapter(k);
    const free = await hold(k, target);
    const request = { ...(await newContext(k, target)), numberOfMapRegisters: 1 };
    await victim.allocateAdapterChannelEx({ ...request, executionRoutine: stall });
    return free;
  },
  async "an inline cancel routine"({ k, victim, stall }) {
    const { ioRequest } = await k.createIoRequest();
    await victim.setCancelRoutine({ ioRequest, cancelRoutine: stall, releasesCancelLock: true });
    return () => k.cancelIoRequest({ ioRequest });
  },
  async "a cancel routine that never mentions the lock"({ k, victim, stall, stalled }) {
    const { ioRequest } = await k.createIoRequest();
    await victim.setCancelRoutine({ ioRequest, cancelRoutine: stall });
    victim.cancelIoRequest({ ioRequest }).catch(() => {});
    await stalled;
    return () => k.acquireCancelLock();
  },
  async "the cancel lock"({ k, victim }) {
    const { ioRequest } = await k.createIoRequest();
    await victim.acquireCancelLock();
    return () => k.cancelIoRequest({ ioRequest });
  },
  async "the interrupt lock"({ k, victim }) {
    const { device } = await k.createDevice();
    await victim.acquireInterruptLock({ device });
    return () => k.acquireInterruptLock({ device });
  },
  async "a service routine"({ k, victim, stall, stalled }) {
    const { device } = await k.createDevice();
    await victim.connectInterrupt({ device, serviceRoutine: stall });
    await k.setInterruptLine({ device, asserted: true });
    await stalled;
    return () => k.connectInterrupt({ device });
  },
  async "a DPC"({ k, victim, stall }) {
    await victim.queueDpc({ deferredRoutine: stall });
    return () => k.flushQueuedDpcs();
  },
  async "a mutex"({ k, victim }) {
    const { mutex } = await k.createMutex();
    await wait(victim, mutex);
    return () => wait(k, mutex);
  },
  async "a system thread"({ k, victim, stall }) {
    const { systemThread } = await victim.createSystemThread({ startRoutine: stall });
    return () => wait(k, systemThread);
  },
};

describe.each(Object.entries(OBSTACLES))("a call that waits for %s", (_, obstruct) => {
  async function blocked() {
    const registry = embeddedRegistry(DEFAULT_LIMITS, {
      ...DEFAULT_SETTINGS,
      inlineRoutines: true,
      haltOnError: true,
    });
    const close = () => registry.close(new DmadError(Code.NOT_FOUND, "It was deleted."));
    onTestFinished(close);
    const links = [];
    function open(...args) {
      links.push(embeddedLink(registry)(...args));
      return links.at(-1);
    }
    const k = await attachAgent({ machine: "", open }, LENIENT);
    const victim = await k.attach();
    const { promise: stalled, resolve } = deferred();
    const stall = () => new Promise(resolve);
    const call = await obstruct({ k, victim, stall, stalled });
    const answer = call().then(rulesOf, ({ code }) => code);
    const other = k.thread();
    await untilStatus(other, ({ blockedThreads }) =>
      blockedThreads.some(({ agent }) => agent === "agent 1"),
    );
    return { answer, other, close, die: () => links[1].abort() };
  }

  test("goes on when that agent dies", async () => {
    const { answer, die } = await blocked();
    die();
    expect(await answer).toEqual([]);
  });

  test("is answered when the machine halts", async () => {
    const { answer, other } = await blocked();
    await other.assertThat({ condition: false });
    expect(await answer).toBe(Code.FAILED_PRECONDITION);
  });

  test("is answered when the machine is deleted", async () => {
    const { answer, close } = await blocked();
    close();
    expect(await answer).toBe(Code.NOT_FOUND);
  });
});
