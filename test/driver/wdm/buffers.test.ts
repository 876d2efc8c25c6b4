import type { Scenario } from "dmad";
import { compileDriver, type IoResult } from "dmad/driver";
import { explore } from "dmad/testing";
import { expect, test } from "vitest";
import { METHOD_BUFFERED, METHOD_NEITHER, METHOD_OUT_DIRECT } from "../../../gen/wdm/layouts.js";
import { failureOf, fixturePath, lineOf } from "../support/fixture.js";

let device = 0n;
let logged: bigint | undefined;
let result: IoResult | undefined;

const driver = await compileDriver({
  sources: [fixturePath("buffers.c")],
  registry: { depth: 12 },
  functions: {
    Log: (_, value: bigint) => {
      logged = value;
    },
    Expect: ({ k }, condition: number) =>
      condition || k.assertThat({ condition: false, message: "Expect" }),
    DeviceFill: async ({ k }, address: bigint, length: number, value: number) => {
      await k.deviceWrite({ device, address, data: new Uint8Array(length).fill(value) });
    },
  },
});

const sends =
  (method: number, cases: number[]): Scenario =>
  async (k) => {
    ({ device } = await k.createDevice());
    const loaded = await driver.load(k, { device });
    const file = await loaded.open(k);
    return {
      threads: {
        async app(k) {
          for (const which of cases)
            result = await file.ioctl(k, { code: 4 * which + method, outputLength: 4 });
        },
      },
      check: (k) => loaded.unload(k),
    };
  };

test.each([METHOD_BUFFERED, METHOD_OUT_DIRECT])(
  "a short transfer reaches the application, and must end before its request (method %i)",
  async (method) => {
    await explore({ reduction: "dpor" }, sends(method, [0]));
    expect(result?.data).toEqual(Uint8Array.of(7, 7));
    expect(await failureOf({}, sends(method, [1]))).toMatchObject({
      rule: "request-completed-while-mapped",
      line: lineOf("buffers.c", "complete"),
    });
  },
);

test.each([
  ["after its completion", METHOD_OUT_DIRECT, [2], "irp-used-after-completion", "late"],
  ["unlocked at DISPATCH_LEVEL", METHOD_NEITHER, [3], "user-buffer-not-locked", "raised"],
  ["by its user address", METHOD_OUT_DIRECT, [8], "user-address-out-of-context", "raised"],
  ["once it is unlocked again", METHOD_NEITHER, [4, 6, 5], "user-buffer-not-locked", "raised"],
])("a request's buffer cannot be touched %s", async (_, method, cases, rule, comment) => {
  expect(await failureOf({}, sends(method, cases))).toMatchObject({
    rule,
    line: lineOf("buffers.c", comment),
  });
});

test("a driver may keep a buffer locked beyond its request, but not for ever", async () => {
  const report = await explore({}, sends(METHOD_NEITHER, [4, 5, 6]));
  expect(report).toMatchObject({ verdict: "exhausted" });
  expect(await failureOf({}, sends(METHOD_NEITHER, [4]))).toMatchObject({ rule: "memory-leak" });
});

test.each([
  ["of direct I/O", METHOD_OUT_DIRECT, [9]],
  ["of a partial MDL, beyond its request,", METHOD_NEITHER, [7, 5, 6]],
])("the system address %s is good at DISPATCH_LEVEL", async (_, method, cases) => {
  const report = await explore({ reduction: "dpor" }, sends(method, cases));
  expect(report).toMatchObject({ verdict: "exhausted" });
});

test("a test supplies registry values, of the sizes that the registry has", async () => {
  await explore({}, sends(0, []));
  expect(logged).toBe(12n);
  await expect(compileDriver({ sources: [], registry: { Depth: 2 ** 32 } })).rejects.toThrow(
    "registry.Depth must be an integer of 32 bits",
  );
});
