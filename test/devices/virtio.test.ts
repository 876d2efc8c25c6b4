import { FaultKind, InterruptKind } from "dmad";
import { describe, expect, test } from "vitest";
import { countingBytes, pack } from "../../client/devices/bytes.js";
import { createVirtioDevice, virtioConsole, virtioRng } from "../../client/devices/index.js";
import { interruptsOf, manual, retainedRules, settle, sharedMemory, stepNames } from "./support.js";

const [NEXT, WRITE, INDIRECT] = [1, 2, 4];
const [F_INDIRECT, F_EVENT_INDEX, F_MULTIPORT] = [1 << 28, 1 << 29, 2];
const SIZE = 8;
/** Each queue has three pages: descriptors and available ring, used ring, and data. */
const [AVAILABLE, USED, DATA, QUEUE_BYTES] = [16 * SIZE, 0x1000, 0x2000, 0x3000];

/** Where each structure is, by cfg_type, as a driver finds them. Empty for a legacy device. */
async function structuresOf(k, device) {
  const config = Buffer.from((await k.readPciConfig({ device, length: 256 })).data);
  const { blocks } = await k.getDeviceResources({ device });
  const found = {};
  for (let at = config[0x34]; at; at = config[at + 1]) {
    if (config[at] !== 9) continue;
    const block = blocks.findIndex(({ bar }) => bar === config[at + 4]);
    found[config[at + 3]] = {
      block,
      offset: config.readUInt32LE(at + 8),
      stride: config.readUInt32LE(at + 16),
    };
  }
  return found;
}

/** A driver that has set up the first `queues` queues, with message n + 1 for queue n. */
async function driverOf(make, { kind = "MSI_X", queues = 1, features = 0, ready = true } = {}) {
  const k = await manual();
  const { device } = await make(k);
  await k.assignInterrupts({ device, kind: InterruptKind[kind] });
  const memory = await sharedMemory(k, device, queues * QUEUE_BYTES);
  await memory.put(0, new Uint8Array(queues * QUEUE_BYTES));
  const { 1: common, 2: notify, 3: causes, 4: config } = await structuresOf(k, device);
  const header = { block: 0, offset: 0 };
  const place = ({ block, offset }, at, width) => ({ device, block, offset: offset + at, width });
  const read = async (...where) => Number((await k.readRegister(place(...where))).value);
  const write = (base, at, width, value) => k.writeRegister({ ...place(base, at, width), value });
  const status = common ? [common, 0x14, 1] : [header, 0x12, 1];
  const takeCauses = common ? place(causes, 0, 1) : place(header, 0x13, 1);
  const served = await interruptsOf(k, device, (k) => k.readRegister(takeCauses));
  if (common) {
    for (const [word, value] of [features, 1].entries()) {
      await write(common, 0x08, 4, word);
      await write(common, 0x0c, 4, value);
    }
    await write(...status, 11);
  } else await write(header, 4, 4, features);
  for (let queue = 0; queue < queues; queue++) {
    const base = queue * QUEUE_BYTES;
    await write(...(common ? [common, 0x16] : [header, 0x0e]), 2, queue);
    if (kind === "MSI_X") await write(...(common ? [common, 0x1a] : [header, 0x16]), 2, queue + 1);
    if (!common) await write(header, 8, 4, memory.at(base) >> 12n);
    for (const [index, offset] of common ? [0, AVAILABLE, USED].entries() : []) {
      const address = memory.at(base + offset);
      await write(common, 0x20 + 8 * index, 4, address);
      await write(common, 0x24 + 8 * index, 4, address >> 32n);
    }
    if (common) await write(common, 0x1c, 2, 1);
  }
  if (ready) await write(...status, common ? 15 : 7);

  const offered = new Array(queues).fill(0);
  const descriptor = ([at, length, flags = 0, next = 0], base = 0) =>
    pack([8, memory.at(base + DATA + at)], [4, length], [2, flags], [2, next]);
  const kick = (queue) =>
    common ? write(notify, notify.stride * queue, 2, queue) : write(header, 0x10, 2, queue);
  /** Each descriptor is [offset in the queue's data, length, flags, next]. They always start at 0. */
  async function offer(queue, descriptors, kicks = true) {
    const base = queue * QUEUE_BYTES;
    await memory.put(base, Buffer.concat(descriptors.map((it) => descriptor(it, base))));
    await memory.put(base + AVAILABLE + 2, pack([2, ++offered[queue]]));
    if (kicks) await kick(queue);
    await settle(k);
  }
  /** What the device has written to the latest buffer, or undefined while it has not used that. */
  async function used(queue) {
    const ring = await memory.get(queue * QUEUE_BYTES + USED, 4 + 8 * SIZE);
    if (ring.readUInt16LE(2) !== offered[queue]) return undefined;
    const length = ring.readUInt32LE(8 + 8 * ((offered[queue] - 1) % SIZE));
    return length ? [...(await memory.get(queue * QUEUE_BYTES + DATA, length))] : [];
  }
  async function send(queue, bytes) {
    await memory.put(queue * QUEUE_BYTES + DATA, bytes);
    await offer(queue, [[0, bytes.length]]);
  }
  const readConfig = (at, width) =>
    common ? read(config, at, width) : read(header, (kind === "MSI_X" ? 24 : 20) + at, width);
  return {
    k,
    device,
    memory,
    served,
    common,
    status,
    read,
    write,
    descriptor,
    kick,
    offer,
    used,
    send,
    readConfig,
  };
}

describe.each([
  ["modern", "MSI_X", 1],
  ["modern", "LINE", "line"],
  ["legacy", "MSI_X", 1],
  ["legacy", "LINE", "line"],
  ["transitional", "MSI_X", 1],
])("a %s device with %s", (transport, kind, interrupt) => {
  test("fills chains with entropy, round the ring and again", async () => {
    const { k, offer, used, served } = await driverOf((k) => virtioRng(k, { transport }), { kind });
    for (let turn = 0; turn < 10; turn++) {
      await offer(0, [
        [0, 10, WRITE | NEXT, 1],
        [10, 20, WRITE],
      ]);
      expect(await used(0)).toEqual([...countingBytes(30, 30 * turn)]);
    }
    expect(served).toEqual(new Array(10).fill(interrupt));
    expect(await retainedRules(k)).toEqual([]);
  });

  test("is a console that adds its port, and carries bytes both ways", async () => {
    const ports = [{}, { name: "ab", input: Uint8Array.of(1, 2, 3) }];
    const make = (k) => virtioConsole(k, { transport, ports });
    const { k, device, offer, used, send, readConfig } = await driverOf(make, {
      kind,
      queues: 6,
      features: F_MULTIPORT,
    });
    const control = (port, event) => pack([4, port], [2, event], [2, 1]);
    const receive = (queue, room) => offer(queue, [[0, room, WRITE]]).then(() => used(queue));
    expect(await readConfig(4, 4)).toBe(2);
    await send(3, control(0, 0));
    expect([await receive(2, 32), await receive(2, 32)]).toEqual([
      [...control(0, 1)],
      [...control(1, 1)],
    ]);
    await send(3, control(1, 3));
    expect([await receive(2, 32), await receive(2, 32)]).toEqual([
      [...control(1, 7), 97, 98],
      [...control(1, 6)],
    ]);
    expect(await receive(4, 2)).toBeUndefined();
    await send(3, control(1, 6));
    expect([await used(4), await receive(4, 2)]).toEqual([[1, 2], [3]]);
    for (const byte of [7, 8]) await send(5, Uint8Array.of(byte));
    expect([...(await k.readDeviceStorage({ device, offset: 2 ** 32, length: 2 })).data]).toEqual([
      7, 8,
    ]);
  });
});

describe("a queue", () => {
  test("is looked at when the driver notifies it, and not before the driver is ready", async () => {
    const { k, offer, kick, used, write, status } = await driverOf(virtioRng, { ready: false });
    await offer(0, [[0, 1, WRITE]]);
    expect(await used(0)).toBeUndefined();
    await write(...status, 15);
    await settle(k);
    await offer(0, [[0, 1, WRITE]], false);
    expect(await used(0)).toBeUndefined();
    await kick(0);
    await settle(k);
    expect(await used(0)).toEqual([1]);
  });

  test("interrupts only when its flags, or its event index, ask for that", async () => {
    const flagged = await driverOf(virtioRng);
    await flagged.memory.put(AVAILABLE, pack([2, 1]));
    await flagged.offer(0, [[0, 1, WRITE]]);
    expect(flagged.served).toEqual([]);
    const { memory, offer, served } = await driverOf(virtioRng, { features: F_EVENT_INDEX });
    await memory.put(AVAILABLE + 4 + 2 * SIZE, pack([2, 1]));
    const counts = [];
    for (const _ of "abc") await offer(0, [[0, 1, WRITE]]).then(() => counts.push(served.length));
    expect(counts).toEqual([0, 1, 1]);
    expect([...(await memory.get(USED + 4 + 8 * SIZE, 2))]).toEqual([3, 0]);
  });

  test("follows an indirect table", async () => {
    const { memory, descriptor, offer, used } = await driverOf(virtioRng, { features: F_INDIRECT });
    await memory.put(
      DATA + 64,
      Buffer.concat([descriptor([0, 1, WRITE | NEXT, 1]), descriptor([1, 2, WRITE])]),
    );
    await offer(0, [[64, 32, INDIRECT]]);
    expect(await used(0)).toEqual([0, 1, 2]);
  });

  test("gives fewer bytes in a short transfer", async () => {
    const { k, device, offer, used } = await driverOf(virtioRng);
    await k.injectFault({ fault: { kind: FaultKind.SHORT_TRANSFER, device, amount: 2 } });
    await offer(0, [[0, 9, WRITE]]);
    expect(await used(0)).toEqual([0, 1]);
  });

  test("loses its work in a reset", async () => {
    const { k, offer, kick, write, status } = await driverOf(virtioRng);
    await offer(0, [[0, 1, WRITE]], false);
    await kick(0);
    expect(await stepNames(k)).toHaveLength(1);
    await write(...status, 0);
    expect(await stepNames(k)).toEqual([]);
  });

  test.each([
    ["longer than the queue", [[0, 1, WRITE | NEXT, 0]]],
    ["names descriptor 8 of 8", [[0, 1, WRITE | NEXT, 8]]],
    [
      "follows one that it writes",
      [
        [0, 1, WRITE | NEXT, 1],
        [1, 1],
      ],
    ],
    ["only writes its buffers", [[0, 1]]],
    ["has not negotiated", [[0, 16, INDIRECT]]],
  ])("is broken by a chain: %s", async (message, descriptors) => {
    const { k, offer, read, status } = await driverOf(virtioRng);
    await offer(0, descriptors);
    expect((await k.getStatus()).retainedFindings).toMatchObject([
      { rule: "bad-device-command", message: expect.stringContaining(message) },
    ]);
    expect(await read(...status)).toBe(64 | 15);
  });
});

test("it turns down features that it has not offered, a vector that it lacks and a bad size", async () => {
  const { k, common, read, write, status } = await driverOf(virtioRng, {
    features: 1,
    queues: 1,
    ready: false,
  });
  expect(await read(...status)).toBe(3);
  await write(common, 0x10, 2, 2);
  expect(await read(common, 0x10, 2)).toBe(0xffff);
  await write(...status, 0);
  await write(common, 0x18, 2, 3);
  await write(common, 0x1c, 2, 1);
  expect(await retainedRules(k)).toEqual(["bad-device-command"]);
});

test("a kind of the user's own tells the driver when it changes its configuration", async () => {
  const counter = {
    type: 42,
    queues: ["both"],
    state: { count: 0 },
    config: ({ own }) => pack([4, own.count]),
    use({ state }, { sent }) {
      state.own.count += sent[0];
      return undefined;
    },
  };
  const { common, write, read, send, served, readConfig } = await driverOf((k) =>
    createVirtioDevice(k, counter),
  );
  await write(common, 0x10, 2, 0);
  await send(0, Uint8Array.of(5));
  expect([served.sort(), await readConfig(0, 4), await read(common, 0x15, 1)]).toEqual([
    [0, 1],
    5,
    1,
  ]);
});

test.each([
  [{ transport: "mmio" }, "not one of modern"],
  [{ queueSize: 3 }, "power of two"],
  [{ ports: [] }, "1 to 31"],
  [{ ports: [{ input: "text" }] }, "Uint8Array"],
])("the options %j are refused", async (options, message) => {
  await expect(virtioConsole(await manual(), options)).rejects.toThrow(message);
});
