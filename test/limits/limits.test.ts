import { Code, DMA_SYNCHRONOUS_CALLBACK, FaultKind, IoAllocationAction, PAGE_SIZE } from "dmad";
import { explore } from "dmad/testing";
import { expect, test } from "vitest";
import { DmaDevices } from "../../gen/dma/v1/devices_pb.js";
import { LIMIT_NAMES, LIMITS, limitFlag } from "../../server/base/limits.js";
import { writers } from "../explorer/programs.js";
import { newAdapter, newContext } from "../support/allocation.js";
import { agentOn, clientOf, rejection, serveApart } from "../support/serve.js";
import { callFrame, rawAgent, rawUnary } from "../support/wire.js";
import { times } from "./support.js";

const MIB = 2 ** 20;
/** It stays pending, and is rejected when its agent leaves. */
const leaveWaiting = (promise) => void promise.catch(() => {});

/** Each case works at its limit, and hands `refused` what goes one past it. */
const CASES = {
  machines: [
    3,
    async ({ daemon, refused }) => {
      const [{ machine }] = await times(2, () => daemon.createMachine());
      await refused(daemon.createMachine());
      await daemon.deleteMachine(machine);
      await daemon.createMachine();
    },
  ],
  agents: [
    2,
    async ({ k, daemon, refused }) => {
      const second = await k.attach();
      await refused(k.attach());
      await refused(daemon.readTrace({})[Symbol.asyncIterator]().next());
      await second.close();
      await (await k.attach()).close();
    },
  ],
  handles: [
    3,
    async ({ k, refused }) => {
      const [{ cell }] = await times(3, () => k.createCell());
      await refused(k.createDevice());
      await refused(k.publishHandle({ name: "cell", handle: cell }));
      await k.freeKernelObject({ handle: cell });
      await k.createDevice();
    },
  ],
  memoryBytes: [
    2 * PAGE_SIZE,
    async ({ k, refused }) => {
      const { mdl } = await k.allocateBuffer({ length: MIB });
      await k.writeBuffer({ mdl, data: new Uint8Array(2 * PAGE_SIZE).fill(1) });
      await refused(k.writeBuffer({ mdl, offset: 2 * PAGE_SIZE, data: Uint8Array.of(1) }));
      await k.freeBuffer({ mdl });
      const other = await k.allocateBuffer({ length: 1 });
      await k.writeBuffer({ mdl: other.mdl, data: Uint8Array.of(1) });
    },
  ],
  mapRegisters: [
    8,
    async ({ k, daemon, refused }) => {
      await daemon.createMachine({ profile: { mapRegisters: 8 } });
      await refused(daemon.createMachine({ profile: { mapRegisters: 9 } }));
      const { device } = await k.createDevice();
      const elements = new Array(9).fill({ address: 4096n, length: 1 });
      await refused(k.startTransfer({ device, elements }));
    },
  ],
  waiters: [
    2,
    async ({ k, refused }) => {
      const target = await newAdapter(k);
      const [holder, first, second, third] = await times(4, () => newContext(k, target));
      const executionRoutine = () => IoAllocationAction.DEALLOCATE_OBJECT;
      const wait = (handles) => k.allocateAdapterChannelEx({ ...handles, executionRoutine });
      await k.allocateAdapterChannelEx({ ...holder, flags: DMA_SYNCHRONOUS_CALLBACK });
      await wait(first);
      await wait(second);
      await refused(wait(third));
      await k.cancelAdapterChannel(first);
      await wait(third);
    },
  ],
  threads: [
    3,
    async ({ k, daemon, refused }) => {
      const { event } = await k.createEvent();
      const waits = times(3, () => k.thread().waitForEvent({ event }));
      await refused(k.thread().waitForEvent({ event }));
      await daemon.unary().setEvent({ event });
      await waits;
      await k.thread().createCell();
    },
  ],
  callsInFlight: [
    3,
    async ({ k, refused }) => {
      const { event } = await k.createEvent();
      const thread = k.thread();
      const waits = times(3, () => thread.waitForEvent({ event }));
      await refused(thread.waitForEvent({ event }));
      await k.setEvent({ event });
      await waits;
    },
  ],
  blockedBytes: [
    1000,
    async ({ k, refused }) => {
      const { mdl } = await k.allocateBuffer({ length: 1000 });
      const { event } = await k.createEvent();
      const thread = k.thread();
      const write = (length) => thread.writeBuffer({ mdl, data: new Uint8Array(length).fill(7) });
      leaveWaiting(thread.waitForEvent({ event }));
      const writes = [write(600), write(400)];
      await refused(write(1));
      await refused(thread.readBuffer({ mdl, length: 1 }));
      await k.setEvent({ event });
      await Promise.all(writes);
      expect((await k.readBuffer({ mdl, offset: 599, length: 2 })).data.join()).toBe("7,0");
      await write(1000);
    },
  ],
  framesPerMessage: [
    4,
    async ({ k, address, refused }) => {
      // The library learns the limit from its welcome.
      await times(50, () => k.createCell());
      const raw = await rawAgent(address);
      const frames = (count) => new Array(count).fill(callFrame(1, "createCell"));
      raw.send(...frames(4));
      for (let n = 0; n < 4; n++) expect((await raw.next()).value.response.case).toBe("createCell");
      raw.send(...frames(5));
      await refused(raw.next());
    },
  ],
  fieldsPerMessage: [
    100,
    async ({ address, refused }) => {
      const start = (elements) => rawUnary(address, DmaDevices.method.startTransfer, { elements });
      const elements = new Array(50).fill({ length: 1 });
      await expect(start(elements)).rejects.toThrow("the device is NULL");
      await refused(start([...elements, {}]));
    },
  ],
  dataBytes: [
    100,
    async ({ k, daemon, refused }) => {
      const { mdl } = await k.allocateBuffer({ length: 200 });
      for (const caller of [k, daemon.unary()]) {
        await caller.writeBuffer({ mdl, data: new Uint8Array(100) });
        await caller.readBuffer({ mdl, length: 100 });
        await refused(caller.writeBuffer({ mdl, data: new Uint8Array(101) }));
        await refused(caller.readBuffer({ mdl, length: 101 }));
      }
    },
  ],
  unsentBytes: [
    3 * MIB,
    async ({ k, refused }) => {
      const { mdl } = await k.allocateBuffer({ length: MIB });
      const { event } = await k.createEvent({ autoReset: true });
      // The answers are made in one go, before any can be read. The first goes to the socket.
      const readAtOnce = async (count) => {
        const thread = k.thread();
        leaveWaiting(thread.waitForEvent({ event }));
        const reads = times(count, () => thread.readBuffer({ mdl, length: MIB }));
        leaveWaiting(k.setEvent({ event }));
        await reads;
      };
      await readAtOnce(3);
      await refused(readAtOnce(4));
    },
  ],
  chainLength: [
    3,
    async ({ k, refused }) => {
      let next = 0n;
      for (let n = 0; n < 3; n++) next = (await k.allocateBuffer({ length: 1, next })).mdl;
      await k.readBuffer({ mdl: next, length: 3 });
      await refused(k.allocateBuffer({ length: 1, next }));
    },
  ],
  nameLength: [
    10,
    async ({ k, daemon, refused }) => {
      const attach = async (options) => (await k.attach(options)).close();
      for (const make of [(init) => k.createCell(init), daemon.createMachine, attach]) {
        await make({ name: "n".repeat(10) });
        await refused(make({ name: "n".repeat(11) }));
      }
    },
  ],
  faults: [
    2,
    async ({ k, daemon, refused }) => {
      const fault = { kind: FaultKind.FAIL_ALLOCATION, nth: 100 };
      await times(2, () => k.injectFault({ fault }));
      await refused(k.injectFault({ fault }));
      await daemon.createMachine({ profile: { faults: [fault, fault] } });
      await refused(daemon.createMachine({ profile: { faults: [fault, fault, fault] } }));
    },
  ],
  timers: [
    2,
    async ({ k, refused }) => {
      const timers = await times(3, () => k.createTimer());
      const set = (index) => k.setTimer({ ...timers[index], dueMs: 3_600_000 });
      await times(2, () => set(0));
      await set(1);
      await refused(set(2));
      await k.cancelTimer(timers[0]);
      await set(2);
    },
  ],
  scheduleSteps: [
    20,
    async ({ address, refused }) => {
      const scenario = async () => ({
        threads: { only: async (k) => void (await k.createCell()) },
      });
      expect((await explore({ address, maxSteps: 20 }, scenario)).verdict).toBe("exhausted");
      await refused(explore({ address, maxSteps: 21 }, scenario));
    },
  ],
  states: [
    5,
    async ({ address }) => {
      const options = { reduction: "states" };
      const roomy = await explore(options, writers(3, 2));
      const cramped = await explore({ ...options, address }, writers(3, 2));
      expect([roomy.verdict, cramped.verdict]).toEqual(["exhausted", "exhausted"]);
      expect(cramped.states).toBeGreaterThan(roomy.states);
    },
  ],
  findings: [
    2,
    async ({ k }) => {
      const fail = () => k.assertThat({ condition: false }, { allowFindings: true });
      await times(2, fail);
      expect((await k.getStatus()).retainedFindings).toHaveLength(2);
      expect((await fail()).findings).toHaveLength(1);
      expect(await k.getStatus()).toMatchObject({ retainedFindings: [{}, {}], totalFindings: 3n });
    },
  ],
  traceEvents: [
    3,
    async ({ k, daemon }) => {
      const read = async () => (await daemon.readTrace({})[Symbol.asyncIterator]().next()).value;
      await times(2, () => k.createCell());
      expect(await read()).toMatchObject({ missed: 0n, events: [{ name: "Attached" }, {}, {}] });
      await k.createCell();
      expect(await read()).toMatchObject({ missed: 1n, events: [{ sequence: 2n }, {}, {}] });
    },
  ],
};

test("every limit has a case", () => {
  expect(Object.keys(CASES).sort()).toEqual([...LIMIT_NAMES].sort());
});

test.for(Object.keys(CASES))("%s, at the limit and past it", async (name) => {
  const [limit, run] = CASES[name];
  const flag = `--${limitFlag(name)}`;
  const { address } = await serveApart([flag, String(limit)]);
  const daemon = await clientOf(address);
  async function refused(promise) {
    const { code, message } = await rejection(promise);
    expect(message).toContain(`limit of ${limit} ${LIMITS[name].counts}`);
    expect(message).toContain(flag);
    expect(code).toBe(Code.RESOURCE_EXHAUSTED);
  }
  await run({ k: await agentOn(address), daemon, address, refused });
  expect(await daemon.listMachines()).toContain("default");
});
