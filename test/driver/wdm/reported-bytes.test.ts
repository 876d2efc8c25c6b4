import type { Scenario } from "dmad";
import { compileDriver } from "dmad/driver";
import { explore } from "dmad/testing";
import { expect, test } from "vitest";
import { METHOD_BUFFERED, METHOD_OUT_DIRECT } from "../../../gen/wdm/layouts.js";
import { failureOf, fixturePath, lineOf } from "../support/fixture.js";

let device = 0n;

const driver = await compileDriver({
  sources: [fixturePath("reported-bytes.c")],
  functions: {
    Log: () => {},
    Expect: ({ k }, condition: number) =>
      condition || k.assertThat({ condition: false, message: "Expect" }),
    DeviceFill: async ({ k }, address: bigint, length: number, value: number) => {
      await k.deviceWrite({ device, address, data: new Uint8Array(length).fill(value) });
    },
    DeviceSum: async ({ k }, address: bigint, length: number) =>
      (await k.deviceRead({ device, address, length })).data.reduce((sum, byte) => sum + byte, 0),
  },
});

const control = (method: number) => (file, k, which: number) =>
  file.ioctl(k, { code: 4 * which + method, input: new Uint8Array(4), outputLength: 16 });
const [buffered, direct] = [control(METHOD_BUFFERED), control(METHOD_OUT_DIRECT)];
const read = (file, k, which: number) => file.read(k, { length: 16, offset: BigInt(which) });
const write = (file, k, which: number) =>
  file.write(k, { data: new Uint8Array(16), offset: BigInt(which) });

async function expectOnlyBroken(which: number, send, failure: object, profile = {}) {
  const sends =
    (broken: number): Scenario =>
    async (k) => {
      ({ device } = await k.createDevice());
      const file = await (await driver.load(k, { device })).open(k);
      return { threads: { app: (k) => send(file, k, 2 * which + broken) } };
    };
  expect(await explore({ profile }, sends(0))).toMatchObject({ verdict: "exhausted" });
  expect(await failureOf({ profile }, sends(1))).toMatchObject(failure);
}

const atCompletion = (rule: string, words: string) => ({
  rule,
  message: expect.stringContaining(words),
  line: lineOf("reported-bytes.c", "complete"),
});

test.each([
  ["a structure's padding", 0, buffered, "the 3 bytes at offset 1"],
  ["a bit-field that was not set", 1, buffered, "the 2 bytes at offset 2"],
  ["a system buffer beyond its input", 2, buffered, "the 12 bytes at offset 4"],
  ["pool that replaces the application's own bytes", 3, direct, "the 4 bytes at offset 12"],
])("%s may not reach the application", (_, which, send, words) =>
  expectOnlyBroken(which, send, atCompletion("unwritten-bytes-returned", words)),
);

test.each([{}, { bounceEverything: true }, { nonCoherentCache: true }])(
  "a request reports no more than its device has moved, with %o",
  async (profile) => {
    const unwritten = (words: string) => atCompletion("unwritten-bytes-returned", words);
    await expectOnlyBroken(4, read, unwritten("the 10 bytes at offset 6"), profile);
    await expectOnlyBroken(5, read, unwritten("the 16 bytes at offset 0"), profile);
    await expectOnlyBroken(6, write, atCompletion("write-data-not-sent", "at most 6"), profile);
  },
);

test.each([
  ["its model fetches nothing", 7, "at most 15"],
  ["the driver reads the rest itself", 8, "at most 12"],
])("a write is not blamed if %s", (_, which, words) =>
  expectOnlyBroken(which, write, atCompletion("write-data-not-sent", words)),
);

test("a pointer may be cut to 32 bits, but not be used then", () =>
  expectOnlyBroken(9, buffered, {
    rule: "truncated-pointer",
    line: lineOf("reported-bytes.c", "narrow"),
  }));
