import { connect as http2 } from "node:http2";
import { Code, connect } from "dmad";
import { explore } from "dmad/testing";
import { expect, onTestFinished, test } from "vitest";
import { pathOf } from "../../client/protocol/wire.js";
import { DmaMachines } from "../../gen/dma/v1/machines_pb.js";
import { newAdapter } from "../support/allocation.js";
import { agentOn, clientOf, rejection, serveApart, serveHere } from "../support/serve.js";
import { times } from "./support.js";

const MIB = 2 ** 20;

/** A daemon with default limits and a heap of 96 MiB, which makes its budget 48 MiB. */
async function smallDaemon(args = []) {
  const running = await serveApart(args, { NODE_OPTIONS: "--max-old-space-size=96" });
  const logged = (text) => running.printed(new RegExp(text), "stderr");
  return { ...running, logged, daemon: await clientOf(running.address) };
}

/** Repeats until the daemon refuses, which must be within so many rounds. */
async function untilRefused(most, round) {
  const error = await rejection(
    (async () => {
      for (let n = 0; n < most; n++) await round(n);
    })(),
  );
  expect(error.message).toMatch(/memory budget of \d+ bytes.*--memory-budget-bytes/);
  expect(error.code).toBe(Code.RESOURCE_EXHAUSTED);
}

test("traces that would overflow the heap are shed, oldest idle machine first", async () => {
  const { address, daemon, logged } = await smallDaemon();
  const message = "x".repeat(330);
  async function busyMachine() {
    const { machine } = await daemon.createMachine();
    const k = await connect({ address, machine });
    await times(4000, () => k.assertThat({ condition: true, message }));
    return k;
  }
  const staying = await busyMachine();
  onTestFinished(() => staying.close());
  const machines = [];
  for (let n = 0; n < 40; n++) {
    const k = await busyMachine();
    machines.push(k.machine);
    await k.close();
  }
  await logged("shed traces");
  const firstChunk = async (machine) =>
    (await daemon.readTrace({ machine })[Symbol.asyncIterator]().next()).value;
  expect((await firstChunk(machines[0])).missed).toBe(4002n);
  expect((await firstChunk(staying.machine)).missed).toBe(0n);
  expect(await daemon.listMachines()).toHaveLength(42);

  await daemon.unary(machines[0]).createCell();
  expect((await firstChunk(machines[0])).events).toMatchObject([
    { sequence: 4003n, name: "CreateCell" },
  ]);
});

test.for([
  ["handles", 400, (k) => times(2000, (n) => k.createEvent({ name: `${n}`.padEnd(200) }))],
  [
    "emulated memory",
    100,
    async (k) => {
      const { mdl } = await k.allocateBuffer({ length: MIB });
      await k.writeBuffer({ mdl, data: new Uint8Array(MIB) });
    },
  ],
])("a daemon full of %s refuses more, and recovers", async ([, most, grow]) => {
  const { address, daemon, logged } = await smallDaemon();
  const other = await agentOn(address);
  const { mdl } = await other.allocateBuffer({ length: 1 });
  const { machine } = await daemon.createMachine();
  const k = await agentOn({ address, machine });
  await untilRefused(most, () => grow(k));
  await logged("memory is full");

  await other.freeBuffer({ mdl });
  expect((await other.getStatus()).halted).toBe("");
  await daemon.deleteMachine(machine);
  await k.close().catch(() => {});
  await daemon.createMachine();
  await other.createCell();
});

test("a transfer that outgrows the budget loses its machine, and only that", async () => {
  const { address, daemon, logged } = await smallDaemon();
  const other = await agentOn(address);
  const { machine } = await daemon.createMachine();
  const k = await agentOn({ address, machine });
  const { device, adapter } = await newAdapter(k, { maximumLength: MIB });
  const { logicalAddress, mdl } = await k.allocateCommonBuffer({ adapter, length: MIB });
  await k.writeBuffer({ mdl, data: new Uint8Array(MIB).fill(1) });
  // Whole pages would be shared, and take no room.
  const elements = Array(200).fill({ address: logicalAddress + 1n, length: MIB - 1 });
  await k.startTransfer({ device, elements, writeToDevice: true });
  await logged(`"machine":"${machine}".*deleted a machine`);
  expect((await rejection(k.getStatus())).message).toContain("It deleted this machine");
  expect(await daemon.listMachines()).toEqual(["default"]);
  await other.createCell();
});

test.for(["none", "dpor", "states"])(
  "a search with reduction %s ends as budget once memory is full, and no call of it is refused",
  async (reduction) => {
    const { address, registry } = await serveHere();
    const memory = {
      full: false,
      check() {},
      released() {},
      requireRoom() {
        if (memory.full) throw new Error("refused");
      },
    };
    registry.memory = memory;
    const report = await explore({ address, reduction }, async (k) => {
      memory.full = true;
      const { cell } = await k.createCell();
      const write = (value) => async (k) => void (await k.writeCell({ cell, value }));
      return { threads: { a: write(1), b: write(2), c: write(3) } };
    });
    expect(report.verdict).toBe("budget");
  },
);

function bareConnection(address) {
  const session = http2(`http://${address}`).on("error", () => {});
  onTestFinished(() => session.destroy());
  return session;
}

test("connections count, and past a few spare ones are closed", async () => {
  const { address, daemon } = await smallDaemon();
  const isTaken = (session) =>
    new Promise((resolve) =>
      session.on("remoteSettings", () => resolve(true)).on("close", () => resolve(false)),
    );
  let taken = 0;
  while (taken < 400 && (await isTaken(bareConnection(address)))) taken++;
  expect(taken).toBeGreaterThan(50);
  expect(taken).toBeLessThan(400);
  expect(await daemon.listMachines()).toEqual(["default"]);
});

test("a connection whose unfinished messages outgrow the budget is closed", async () => {
  const { address, logged } = await smallDaemon();
  const k = await agentOn(address);
  const session = bareConnection(address);
  const start = Buffer.alloc(2 * MIB);
  start.writeUInt32BE(3 * MIB, 1);
  const headers = {
    ":method": "POST",
    ":path": pathOf(DmaMachines.method.createMachine),
    "content-type": "application/grpc",
  };
  const closed = new Promise((resolve) => session.on("close", resolve));
  for (let n = 0; n < 50 && !session.destroyed; n++) {
    const request = session.request(headers).on("error", () => {});
    await Promise.race([closed, new Promise((resolve) => request.write(start, resolve))]);
  }
  await closed;
  await logged("closed connections");
  expect((await k.getStatus()).halted).toBe("");
});

test("--memory-budget-bytes sets the budget", async () => {
  const { logged } = await smallDaemon(["--memory-budget-bytes", String(64 * MIB)]);
  await logged(`"memoryBudgetBytes":${64 * MIB}`);
});
