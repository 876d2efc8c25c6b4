import { describe, expect, test } from "vitest";
import { chooseInterrupts } from "../../../client/driver/interrupt-choice.js";
import { machine } from "../../devices/support.js";
import { messageCard } from "../support/device.js";
import { stepsOf } from "../support/steps.js";

const c = await stepsOf("messages.c");

const BOUNDED = { reduction: "states", preemptionBound: 1 } as const;

function using(load) {
  c.state.hardware = async (k) => ({ ...(await messageCard(k)), ...load });
}

describe.each(["msi", "msi-x"])("with %s", (interrupts) => {
  test("each object has a message, in the order of their creation", async () => {
    using({ interrupts });
    expect((await c.passes({}, "", ["Info 2, Send 2"])).logs).toEqual([
      "signaled 1, vector 98, isr 2",
    ]);
  });

  test("an object beyond the messages that were granted is not connected", async () => {
    using({ interrupts, messages: 2 });
    expect((await c.passes({}, "", ["Info 2, Send 2"])).logs).toEqual([
      "signaled 0, vector 0, isr 0",
    ]);
    expect(await c.fails({}, "", ["Locked 2"])).toMatchObject({
      rule: "wdf-interrupt-not-connected",
    });
  });

  test.each([
    [undefined, 2, "signaled 1, vector 97, signaled 0, vector 0"],
    [1, 2, "signaled 0, vector 0, signaled 0, vector 0"],
    [undefined, 4, "signaled 1, vector 97, signaled 1, vector 98"],
  ])("with a limit of %s, a driver that filters asks for %i", async (messages, kept, log) => {
    using({ interrupts, messages });
    expect((await c.passes({ keeps: kept + 1 }, "restart", ["Info 1, Info 2"])).logs).toEqual([
      log,
    ]);
  });

  test("a driver that filters out every message gets the line", async () => {
    using({ interrupts });
    const [log] = (await c.passes({ keeps: 1 }, "", ["Info 0"])).logs;
    expect(log).toMatch(/^signaled 0, vector [1-9]/);
  });

  test("objects exclude each other only if they share a spin lock", async () => {
    using({ interrupts });
    await c.passes({ shared: 1 }, "", ["Send 1", "Locked 0"], BOUNDED);
    await c.passes({}, "", ["Send 1", "Locked 1"], BOUNDED);
    expect((await c.fails({}, "", ["Send 1", "Locked 0"])).text).toContain("InterlockedIncrement");
  });
});

test("objects made in EvtDevicePrepareHardware share the MSI descriptor, as far as it goes", async () => {
  using({ interrupts: "msi" });
  expect((await c.passes({ late: 1 }, "restart", ["Send 2"])).logs).toEqual(["isr 2"]);
  using({ interrupts: "msi", messages: 2 });
  expect(await c.fails({ late: 1 }, "", [])).toMatchObject({ rule: "wrong-interrupt-resource" });
});

test("a message on its way at a power-down does not reach a DPC that has no interrupt", async () => {
  using({ interrupts: "msi" });
  await c.passes({}, "", ["Send 1, sleep, wake"], BOUNDED);
});

test("neither does a line, unless the device asserts it after it has been disabled", async () => {
  const ASSERTS = 9;
  const asserting = (later: boolean) => (k) =>
    messageCard(k, {
      interrupting: ({ setting }) => setting === ASSERTS,
      async write(context, { offset, value }) {
        if (offset === 0 && later) await context.queueWork();
        else context.state.setting = offset === 0 ? ASSERTS : Number(value);
      },
      work({ state }) {
        state.setting = ASSERTS;
      },
    });
  c.state.hardware = asserting(false);
  await c.passes({ line: 1 }, "", ["Send 0, sleep, wake"], { reduction: "states" });
  c.state.hardware = asserting(true);
  const failure = await c.fails({ line: 1 }, "", ["Send 0, sleep, wake"]);
  expect(failure.text).toContain("WdfInterruptAcquireLock");
});

test("asking for an interrupt's facts in its ISR is a warning", async () => {
  using({ interrupts: "msi" });
  expect(await c.passes({ asks: 1 }, "", ["Send 0"])).toEqual({
    logs: ["isr 0, signaled 1, vector 96"],
    warnings: ["wdf-interrupt-call-at-device-irql"],
  });
});

describe.each([false, true])("in a sleep, with busPends %s, the device", (busPends) => {
  test("forgets what EvtDeviceD0Entry does not set again", async () => {
    using({ busPends });
    const after = async (options) => (await c.passes(options, "sleep, wake", ["Setting"])).logs;
    expect(await after({})).toEqual(["setting 0"]);
    expect(await after({ restores: 1 })).toEqual(["setting 7"]);
  });

  test("does not answer", async () => {
    using({ busPends });
    expect(await c.fails({}, "sleep", ["Setting"])).toMatchObject({
      rule: "register-access-powered-down",
    });
  });
});

test("a descriptor lasts as long as the hardware, which is longer than the IRP of the start", async () => {
  using({});
  expect((await c.passes({}, "", ["UseKept"])).logs).toEqual(["type 3"]);
  const afterwards = async (k, { loaded }) => {
    await loaded.surpriseRemove(k);
    await loaded.run(k, (thread) => thread.call("UseKept"));
  };
  expect(await c.fails({}, "", [afterwards])).toMatchObject({ rule: "use-after-free" });
});

describe("the choice of interrupts", () => {
  async function chosen(options, inf, capabilities) {
    const k = await machine();
    const { device } = await messageCard(k, capabilities && { capabilities });
    await chooseInterrupts(k, device, options, inf);
    const { kind, messages } = (await k.getDeviceResources({ device })).interrupt;
    return `${["line", "msi", "msi-x"][kind - 1]} ${messages}`;
  }
  const ENABLED = { messageInterrupts: true };

  test.each([
    [{}, undefined, undefined, "line 0"],
    [{}, { messageInterrupts: false }, undefined, "line 0"],
    [{}, ENABLED, undefined, "msi-x 4"],
    [{}, ENABLED, { msiMessages: 2 }, "msi 2"],
    [{}, ENABLED, {}, "line 0"],
    [{}, { ...ENABLED, messageLimit: 3 }, undefined, "msi-x 3"],
    [{ messages: 1 }, { ...ENABLED, messageLimit: 3 }, undefined, "msi-x 1"],
    [{ interrupts: "line" }, ENABLED, undefined, "line 0"],
    [{ interrupts: "msi" }, undefined, undefined, "msi 4"],
  ])("for %j, the INF %j and %j is %s", async (options, inf, capabilities, expected) => {
    expect(await chosen(options, inf, capabilities)).toBe(expected);
  });

  test.each([
    [{ interrupts: "msi-x" }, "It has: msi, line."],
    [{ interrupts: "MSI" }, 'must be "line", "msi" or "msi-x"'],
    [{ messages: 0 }, "from 1 up"],
    [{ interrupts: "line", messages: 2 }, "interrupts by its line"],
  ])("refuses %j", (options, message) =>
    expect(chosen(options, undefined, { msiMessages: 1 })).rejects.toThrow(message),
  );
});
