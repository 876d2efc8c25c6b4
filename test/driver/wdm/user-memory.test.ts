// Each mistake is a variant of user-memory.c, which passes without it.
import type { Scenario, Thread } from "dmad";
import { compileDriver, type DriverFile } from "dmad/driver";
import { explore } from "dmad/testing";
import { expect, test } from "vitest";
import * as nt from "../../../gen/wdm/layouts.js";
import { textAt } from "../support/c-source.js";
import { failureOf, fixturePath, lineOf } from "../support/fixture.js";

let device = 0n;
let variants: string[] = [];
let log: number[] = [];

const driver = await compileDriver({
  sources: [fixturePath("user-memory.c")],
  functions: {
    Is: async (thread, name: number) => variants.includes(await textAt(thread, name)),
    Log: (_, value: bigint) => void log.push(Number(value)),
    Expect: ({ k }, condition: number) =>
      condition || k.assertThat({ condition: false, message: "Expect" }),
    DeviceFill: async ({ k }, address: bigint, length: number, value: number) => {
      await k.deviceWrite({ device, address, data: new Uint8Array(length).fill(value) });
    },
  },
});

type Request = (k: Thread, file: DriverFile) => Promise<unknown>;
const read: Request = (k, file) => file.read(k, { length: 4 });
const write: Request = (k, file) => file.write(k, { data: new Uint8Array(4) });
const control =
  (method: number, input = new Uint8Array()): Request =>
  (k, file) =>
    file.ioctl(k, { code: 0x222000 | method, input, outputLength: 4 });
const neither = control(nt.METHOD_NEITHER);

function sends(variant: string, request: Request): Scenario {
  variants = variant.split(", ");
  log = [];
  return async (k) => {
    ({ device } = await k.createDevice());
    const loaded = await driver.load(k, { device });
    const file = await loaded.open(k);
    return { threads: { app: (k) => request(k, file) }, check: (k) => loaded.unload(k) };
  };
}

async function warningsOf(variant: string, request: Request): Promise<string[]> {
  return Object.keys((await explore({}, sends(variant, request))).warnings);
}

async function expectFailure(variant: string, request: Request, rule: string, comment: string) {
  const line = lineOf("user-memory.c", comment);
  expect(await failureOf({}, sends(variant, request))).toMatchObject({ rule, line });
}

test.each<[string, string, string, string, Request]>([
  ["neither", "probes nothing", "user-buffer-not-probed", "inside", neither],
  ["neither", "probes outside", "user-buffer-outside-try", "probe", neither],
  ["neither", "stores after", "user-buffer-outside-try", "after", neither],
  ["neither", "calls after", "user-buffer-outside-try", "store", neither],
  ["safely", "finally", "user-buffer-outside-try", "store", read],
  ["lock", "trusts", "user-buffer-not-probed", "lock", neither],
  ["lock", "locks outside", "user-buffer-outside-try", "outside", neither],
  ["lock", "unmaps", "user-buffer-outside-try", "store", neither],
  ["lock", "locks for reading", "user-pages-read-only", "store", neither],
  ["lock", "maps for reading", "user-pages-read-only", "store", neither],
  ["pages", "keeps the address", "mapping-used-after-unmap", "store", read],
  ["receive", "reports nothing", "read-data-not-reported", "complete", read],
  ["receive, bounces", "reports nothing", "read-data-not-reported", "complete", read],
  ["ram", "frees first", "not-a-device-address", "ram", read],
  ["ram", "maps too much", "not-a-device-address", "ram", read],
  ["ram", "pageable", "not-a-device-address", "ram", read],
  ["ram", "keeps it", "memory-leak", "ram", read],
])("%s, %s is %s", async (twin, mistake, rule, comment, request) => {
  expect(await warningsOf(twin, request)).toEqual([]);
  await expectFailure(`${twin}, ${mistake}`, request, rule, comment);
});

test.each([
  ["direct", "store"],
  ["receive", "map"],
])("%s may write only to the buffers that are output", async (variant, comment) => {
  for (const request of [read, control(nt.METHOD_OUT_DIRECT)])
    expect(await warningsOf(variant, request)).toEqual([]);
  for (const request of [write, control(nt.METHOD_IN_DIRECT)])
    await expectFailure(variant, request, "user-pages-read-only", comment);
});

test.each<[string, Request]>([
  ["buffered", control(nt.METHOD_BUFFERED, Uint8Array.of(9))],
  ["direct", control(nt.METHOD_OUT_DIRECT)],
  ["receive", control(nt.METHOD_OUT_DIRECT)],
  ["neither", neither],
  ["direct", read],
])("%s output that is not reported is a warning", async (variant, request) => {
  expect(await warningsOf(variant, request)).toEqual([]);
  expect(await warningsOf(`${variant}, reports nothing`, request)).toEqual(["output-not-reported"]);
});

test.each<[string, Request]>([
  ["", control(nt.METHOD_BUFFERED, Uint8Array.of(9))],
  ["", (k, file) => file.ioctl(k, { code: nt.METHOD_IN_DIRECT, output: Uint8Array.of(9) })],
  ["receive, gets nothing", read],
  ["receive, gets nothing, bounces", read],
])("a request with no output may report none (%s)", async (variant, request) => {
  expect(await warningsOf(`${variant}, reports nothing`, request)).toEqual([]);
});

test("pageOffset makes a small buffer cross a page", async () => {
  const pageOffset = 4094;
  await warningsOf("receive, offset", (k, file) => file.read(k, { length: 4, pageOffset }));
  expect(log.slice(0, 2)).toEqual([2, pageOffset]);
  const data = new Uint8Array(8192);
  await warningsOf("offset", (k, file) => file.write(k, { data, pageOffset: 1 }));
  expect(log[0]).toBe(1);
  const code = nt.METHOD_OUT_DIRECT;
  await warningsOf("offset", (k, file) => file.ioctl(k, { code, outputLength: 1, pageOffset: 3 }));
  expect(log[0]).toBe(3);
});

test.each([-1, 0.5, 4096])("a pageOffset of %d is refused", async (pageOffset) => {
  await expect(
    warningsOf("", (k, file) => file.read(k, { length: 4, pageOffset })),
  ).rejects.toThrow("pageOffset must be a whole number from 0 to 4095");
});

test("a bad pointer makes the probe raise its exception", async () => {
  const bad =
    (code: number): Request =>
    (k, file) =>
      file.ioctl(k, { code, outputLength: 4, badPointer: "output" });
  expect(await warningsOf("neither", bad(nt.METHOD_NEITHER))).toEqual([]);
  expect((log[0] as number) >>> 0).toBe(nt.STATUS_ACCESS_VIOLATION);
  await expectFailure(
    "neither, probes nothing",
    bad(nt.METHOD_NEITHER),
    "user-buffer-not-probed",
    "inside",
  );
  await expect(warningsOf("", bad(nt.METHOD_BUFFERED))).rejects.toThrow(
    "needs a code of METHOD_NEITHER",
  );
});
