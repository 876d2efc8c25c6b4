import { FaultKind, InterruptKind } from "dmad";
import { describe, expect, test } from "vitest";
import { pack } from "../../client/devices/bytes.js";
import { xdma } from "../../client/devices/index.js";
import {
  drain,
  interruptsOf,
  manual,
  pattern,
  registersOf,
  retainedRules,
  settle,
  sharedMemory,
  stepNames,
} from "./support.js";

const [H2C, C2H] = [0x0000, 0x1000];
const [RUN, LOG_ALL, POLLED] = [1, 0x00ff_fe3e, 1 << 26];
const [STOP, COMPLETED] = [1, 2];
const [RESULTS, DATA] = [0x800, 0x1000];

async function card(options = {}, kind = "LINE", dataBytes = 0x8000) {
  const k = await manual();
  const { device } = await xdma(k, options);
  await k.assignInterrupts({ device, kind: InterruptKind[kind] });
  const memory = await sharedMemory(k, device, DATA + dataBytes);
  const core = registersOf(device, 1);
  const read = (offset) => core.read(k, offset);
  const write = (offset, value, width) => core.write(k, offset, value, width);
  const served = await interruptsOf(k, device, (k) => core.write(k, 0x2018, 0xff));
  /** Each of the list is [source, destination, length, flags]. */
  async function start(channel, list, control = 0) {
    for (const [index, [source, destination, length, flags = 0]] of list.entries()) {
      const next = memory.at(32 * ((index + 1) % list.length));
      await memory.put(
        32 * index,
        pack([2, flags], [2, 0xad4b], [4, length], [8, source], [8, destination], [8, next]),
      );
    }
    await write(0x4080 + channel, memory.at(0), 8);
    await write(0x88 + channel, memory.at(RESULTS), 8);
    await write(0x90 + channel, LOG_ALL);
    await write(0x2010, 0xff);
    await write(0x04 + channel, RUN | LOG_ALL | control);
  }
  const pages = (count) =>
    Array.from({ length: count }, (_, page) => [
      memory.at(DATA + 4096 * page),
      4096 * page,
      4096,
      page === count - 1 ? STOP | COMPLETED : 0,
    ]);
  return { k, device, memory, read, write, served, start, pages };
}

test("it identifies the channels that it has, and reads zeros for the others", async () => {
  const { read } = await card({ channels: 2, stream: true });
  const identifiers = [];
  for (const offset of [0x0100, 0x0200, 0x1000, 0x2000, 0x3000, 0x5100])
    identifiers.push(await read(offset));
  expect(identifiers).toEqual([0x1fc0_8106, 0, 0x1fc1_8006, 0x1fc2_0006, 0x1fc3_0006, 0x1fc5_8106]);
});

test.each([
  ["LINE", ["line", "line"]],
  ["MSI", [5, 4]],
  ["MSI_X", [5, 20]],
])(
  "bytes go to the card and back, with an interrupt by %s for each way",
  async (kind, interrupts) => {
    const { k, memory, read, write, served, start, pages } = await card({}, kind);
    await write(0x20a0, (20 << 8) | 5);
    await memory.put(DATA, pattern(0x4000));
    await start(H2C, pages(4));
    await settle(k);
    expect([await read(0x48), await read(0x44), await read(0x40)]).toEqual([4, 6, 0]);
    await start(C2H, [[100, memory.at(DATA + 0x4000), 9000, STOP]]);
    await settle(k);
    expect(await memory.get(DATA + 0x4000, 9000)).toEqual(
      Buffer.from(pattern(0x4000).subarray(100, 9100)),
    );
    expect(served).toEqual(interrupts);
    expect(await retainedRules(k)).toEqual([]);
  },
);

test("one descriptor can be longer than one call of the machine", async () => {
  const length = 3 << 20;
  const { k, device, memory, start } = await card({}, "MSI", length);
  await memory.put(DATA + length - 4, Uint8Array.of(1, 2, 3, 4));
  await start(H2C, [[memory.at(DATA), 0, length, STOP]]);
  await settle(k);
  const { data } = await k.readDeviceStorage({ device, offset: length - 4, length: 4 });
  expect([...data]).toEqual([1, 2, 3, 4]);
});

test("a long list is three pieces of work, and a stop lets the current descriptor finish", async () => {
  const { k, read, write, start, pages } = await card({}, "MSI");
  const counts = [];
  const step = async () => {
    await k.takeStep();
    await drain();
    counts.push(await read(0x48));
  };
  await start(H2C, pages(8));
  for (const _ of "abc") await step();
  expect(counts.splice(0)).toEqual([1, 7, 8]);
  await settle(k);
  await write(0x0c, RUN);
  await start(H2C, pages(8));
  await step();
  await write(0x0c, RUN);
  expect(await read(0x40)).toBe(1);
  await step();
  expect([counts, await read(0x40), await stepNames(k)]).toEqual([[1, 2], 0, []]);
});

test("a request that is enabled again while it is pending sends its message again", async () => {
  const { k, write, served, start, pages } = await card({}, "MSI_X");
  await start(H2C, pages(1));
  await settle(k);
  for (const offset of [0x2014, 0x2018, 0x2014]) await write(offset, 1);
  await settle(k);
  expect(served).toEqual([0, 0]);
});

test("poll mode writes back the count, or an error", async () => {
  const { k, device, memory, read, write, start, pages } = await card({}, "MSI");
  await start(H2C, pages(3), POLLED);
  await settle(k);
  expect((await memory.get(RESULTS, 4)).readUInt32LE()).toBe(3);
  await write(0x0c, RUN);
  await k.injectFault({ fault: { kind: FaultKind.DMA_ERROR, device } });
  await start(H2C, pages(3), POLLED);
  await settle(k);
  expect([(await memory.get(RESULTS, 4)).readUInt32LE(), await read(0x40)]).toEqual([
    2 ** 31,
    0x200,
  ]);
});

test("a list that is cleared under a running engine is the driver's mistake", async () => {
  const { k, memory, read, start, pages } = await card({}, "MSI");
  await start(H2C, pages(2));
  await memory.put(0, new Uint8Array(64));
  await settle(k);
  expect([await read(0x40), ...(await retainedRules(k))]).toEqual([0x10, "bad-device-command"]);
});

describe("a stream from the card", () => {
  test("fills descriptors as it has credits, and writes the result of each", async () => {
    const packets = [pattern(100), Uint8Array.of(9)];
    const { k, memory, write, start } = await card({ stream: true, packets }, "MSI");
    const ring = [0, 1, 2].map((n) => [memory.at(RESULTS + 8 * n), memory.at(DATA + 64 * n), 64]);
    const results = async () => {
      await settle(k);
      const bytes = await memory.get(RESULTS, 24);
      return [0, 8, 16].map((at) => [bytes.readUInt32LE(at), bytes.readUInt32LE(at + 4)]);
    };
    await memory.put(RESULTS, new Uint8Array(24));
    await write(0x6024, 1 << 16);
    await write(0x508c, 2);
    await start(C2H, ring);
    expect(await results()).toEqual([
      [0x52b4_0000, 64],
      [0x52b4_0001, 36],
      [0, 0],
    ]);
    expect(await memory.get(DATA, 100)).toEqual(Buffer.from(packets[0]));
    await write(0x508c, 1);
    expect((await results())[2]).toEqual([0x52b4_0001, 1]);
  });

  test("needs lengths that are multiples of 64", async () => {
    const { k, memory, start } = await card({ stream: true }, "MSI");
    await start(C2H, [[memory.at(RESULTS), memory.at(DATA), 100]]);
    await settle(k);
    expect(await retainedRules(k)).toEqual(["bad-device-command"]);
  });
});

test.each([
  [{ channels: 5 }, "from 1 to 4"],
  [{ packets: [pattern(1)] }, "needs stream"],
  [{ stream: true, packets: ["text"] }, "Uint8Array"],
  [{ chanels: 2 }, "Did you mean"],
])("the options %j are refused", async (options, message) => {
  await expect(xdma(await manual(), options)).rejects.toThrow(message);
});
