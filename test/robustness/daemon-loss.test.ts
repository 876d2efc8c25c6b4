import { Code, connect, DmadError } from "dmad";
import { explore } from "dmad/testing";
import { describe, expect, test, vi } from "vitest";
import { deferred, untilStatus } from "../support/allocation.js";
import { relayTo } from "../support/relay.js";
import { agentOn, clientOf, rejection, serveApart, serveHere } from "../support/serve.js";

/** Leaves one of each kind of call pending. Gives the promises of their errors. */
async function pendingCalls(address) {
  const k = await agentOn(address);
  const daemon = await clientOf(address);
  const { event } = await k.createEvent();
  const inRoutine = deferred();
  await k.queueDpc({ deferredRoutine: (k) => new Promise(() => inRoutine.resolve({ k })) });
  await inRoutine.promise;
  const exploring = deferred();
  const stuck = async (k) => {
    exploring.resolve();
    for (;;) await k.createCell();
  };
  const follow = async () => {
    for await (const _ of daemon.readTrace({ follow: true })) following.resolve();
  };
  const following = deferred();
  const errors = [
    k.thread().waitForEvent({ event }),
    daemon.unary().waitForEvent({ event }),
    follow(),
    explore({ address, strategy: "random", maxSchedules: 1e9, keepGoing: true }, async () => ({
      threads: { stuck },
    })),
  ].map(rejection);
  await Promise.all([exploring.promise, following.promise]);
  await untilStatus(k, ({ blockedThreads }) => blockedThreads.length === 2);
  return { k, errors };
}

async function expectAll(errors, text) {
  for (const error of await Promise.all(errors)) {
    expect(error).toBeInstanceOf(DmadError);
    expect(error).toMatchObject({ code: Code.UNAVAILABLE, message: expect.stringContaining(text) });
  }
}

describe("pending and later calls reject", () => {
  test("when the daemon is killed", async () => {
    const { address, child } = await serveApart();
    const { k, errors } = await pendingCalls(address);
    child.kill("SIGKILL");
    await expectAll(errors, `Lost the daemon at ${address}`);
    await expectAll([rejection(k.createCell())], "may or may not have taken effect");
  });

  test("when the daemon stops", async () => {
    const { address, stop } = await serveHere();
    const { k, errors } = await pendingCalls(address);
    await stop();
    await expectAll(
      [...errors, rejection(k.createCell())],
      `The daemon at ${address} is stopping.`,
    );
  });

  test("when the client has closed its connection", async () => {
    const daemon = await clientOf((await serveHere()).address);
    daemon.close();
    const trace = daemon.readTrace({})[Symbol.asyncIterator]();
    for (const call of [daemon.listMachines(), daemon.attach(), trace.next()].map(rejection))
      expect(await call).toMatchObject({ name: "DmadError", code: Code.CANCELLED });
  });
});

test("a call whose answer is lost is not repeated, although the daemon can be reached", async () => {
  const { address, registry } = await serveHere();
  const relay = await relayTo(address);
  const direct = await agentOn(address);
  const { cell } = await direct.createCell();
  const { machine } = registry.get("");
  const submit = machine.submit.bind(machine);
  const unary = (await clientOf(relay.address)).unary();
  for (const reach of [async () => unary, () => agentOn(relay.address)]) {
    const caller = await reach();
    vi.spyOn(machine, "submit").mockImplementationOnce((agent, call) => {
      relay.cut();
      submit(agent, call);
    });
    await expectAll([rejection(caller.interlockedAdd({ cell, value: 1 }))], "Lost the daemon");
  }
  expect((await unary.readCell({ cell })).value).toBe(2);
});

test("connecting to a daemon that has gone says how to start one", async () => {
  const { address, stop } = await serveHere();
  await stop();
  await expectAll([rejection(connect(address))], 'Start one with "dmad serve"');
});
