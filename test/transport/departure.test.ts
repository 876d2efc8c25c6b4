import { fileURLToPath } from "node:url";
import { CancelReason, Code, dial, IoAllocationAction, Scheduler } from "dmad";
import { expect, test } from "vitest";
import {
  ALLOCATORS,
  deferred,
  hold,
  newAdapter,
  newRequest,
  untilStatus,
} from "../support/allocation.js";
import { start } from "../support/cli.js";
import { useDaemon } from "../support/daemon.js";
import { callFrame, rawAgent } from "../support/wire.js";

const daemon = useDaemon();
const victim = fileURLToPath(new URL("victim.mjs", import.meta.url));

async function eventNames(machine) {
  const connection = await dial(daemon.address);
  const names = [];
  for await (const { events } of connection.readTrace({ machine }))
    names.push(...events.map(({ name }) => name));
  connection.close();
  return names;
}

test.each([
  ["while it waits", "waits"],
  ["while it holds the adapter", "holds"],
  ["inside its routine", "routine"],
])("an agent is killed %s, and the next waiter is served", async (_, point) => {
  const k = await daemon.machine({ mapRegisters: 4 });
  const target = await newAdapter(k);
  for (const [name, handle] of Object.entries(target)) await k.publishHandle({ name, handle });
  // The victim then has the adapter and heads the pool's queue, in everybody's way.
  if (point === "waits") await hold(k, await newAdapter(k), 2);
  const { child, printed } = start(process.execPath, [victim, daemon.address, k.machine, point]);
  await printed(/there/);

  const next = await newRequest(k, ALLOCATORS[0], target);
  const served = deferred();
  next.inRoutine = async () => served.resolve();
  await next.allocate();
  expect((await k.getStatus()).waitingRequests).toBe(point === "waits" ? 2 : 1);
  child.kill("SIGKILL");
  await served.promise;
  const { requests, totalFindings } = await k.getStatus();
  expect(requests.map(({ agent }) => agent)).not.toContain("victim");
  expect(totalFindings).toBe(0n);
  expect(await eventNames(k.machine)).toContain("Lost");
});

test("after goodbye a grant stays for another agent to free, and waiting requests are withdrawn", async () => {
  const k = await daemon.machine({ mapRegisters: 4 });
  const target = await newAdapter(k);
  const leaver = await k.attach();
  await hold(leaver, target, 3);
  const waiting = await newRequest(leaver, ALLOCATORS[1], target);
  await waiting.allocate();
  await leaver.close();

  expect(await k.getStatus()).toMatchObject({ freeMapRegisters: 1, waitingRequests: 0 });
  expect((await k.cancelAdapterChannel(waiting.handles)).reason).toBe(
    CancelReason.ALREADY_CANCELLED,
  );
  await k.freeAdapterChannel(target);
  expect((await k.getStatus()).freeMapRegisters).toBe(4);
  expect(await eventNames(k.machine)).toContain("Goodbye");
});

test("after goodbye a grant whose routine can no longer run is taken back", async () => {
  const k = await daemon.machine({ mapRegisters: 4, scheduler: Scheduler.MANUAL });
  const leaver = await k.attach();
  await (await newRequest(leaver, ALLOCATORS[2], await newAdapter(k))).allocate();
  await leaver.close();
  expect(await k.getStatus()).toMatchObject({ freeMapRegisters: 4, requests: [] });
  expect((await k.listSteps()).steps).toEqual([]);
});

test("two agents that give one name are told apart", async () => {
  const k = await daemon.machine({}, { name: "twin" });
  await k.attach({ name: "twin" });
  expect((await k.getStatus()).agents.map(({ name }) => name)).toEqual(["twin", "twin 2"]);
});

test("an agent that leaves frees its spin locks, and its blocked calls reject", async () => {
  const k = await daemon.machine();
  const leaver = await k.attach();
  const [{ lock }, { event }] = [await k.createSpinLock(), await k.createEvent()];
  await leaver.acquireSpinLock({ lock });
  const blocked = expect(leaver.thread().waitForEvent({ event })).rejects.toMatchObject({
    code: Code.CANCELLED,
  });
  const acquired = k.thread().acquireSpinLock({ lock });
  await untilStatus(k, ({ blockedThreads }) => blockedThreads.length === 2);
  await leaver.close();
  await Promise.all([blocked, acquired]);
  expect((await k.getStatus()).blockedThreads).toEqual([]);
});

test("a device object's wait block is freed when the agent whose routine used it leaves", async () => {
  const k = await daemon.machine();
  const target = await newAdapter(k);
  const leaver = await rawAgent(daemon.address, { machine: k.machine });
  leaver.send(callFrame(1, "allocateAdapterChannel", { ...target, executionRoutine: {} }));
  expect([await leaver.next(), await leaver.next()].map((frame) => frame.case)).toContain(
    "routineCall",
  );
  await k.freeAdapterChannel(target);
  leaver.call.end();
  await leaver.ended;
  const executionRoutine = () => IoAllocationAction.DEALLOCATE_OBJECT;
  expect((await k.allocateAdapterChannel({ ...target, executionRoutine })).findings).toEqual([]);
});
