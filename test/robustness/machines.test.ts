import { Code } from "dmad";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { agentOn, clientOf, rejection, serveHere } from "../support/serve.js";

describe("a machine", () => {
  const IDLE_MS = 1000;

  async function serveOnFakeClock(machineIdleMs) {
    vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
    onTestFinished(() => void vi.useRealTimers());
    const served = await serveHere({ machineIdleMs });
    const daemon = await clientOf(served.address);
    for (const name of ["abandoned", "attached", "called"]) await daemon.createMachine({ name });
    return { ...served, daemon };
  }

  test("expires once it has had no agent and no call for --machine-idle-ms", async () => {
    const { daemon, logged } = await serveOnFakeClock(IDLE_MS);
    const k = await daemon.attach({ machine: "attached" });
    vi.advanceTimersByTime(IDLE_MS);
    expect(await daemon.listMachines()).toContain("abandoned");
    await daemon.unary("called").getStatus();
    vi.advanceTimersByTime(IDLE_MS / 4);
    expect(await daemon.listMachines()).toEqual(["default", "attached", "called"]);
    await logged({ msg: "machine expired", machine: "abandoned" });
    await expect(daemon.unary("abandoned").getStatus()).rejects.toThrow("expired");
    await k.close();
    vi.advanceTimersByTime(2 * IDLE_MS);
    expect(await daemon.listMachines()).toEqual(["default"]);
  });

  test("never expires when that is 0", async () => {
    const { daemon } = await serveOnFakeClock(0);
    vi.advanceTimersByTime(1e8);
    expect(await daemon.listMachines()).toHaveLength(4);
  });
});

describe("a bug", () => {
  async function twoMachines() {
    const served = await serveHere();
    const { address, registry } = served;
    const k = await agentOn({ address, profile: {} });
    const other = await agentOn({ address, profile: {} });
    return { ...served, k, other, machine: registry.get(k.machine).machine };
  }
  const planted = () => {
    throw new TypeError("planted");
  };

  test("inside one machine fails that machine alone", async () => {
    const { k, other, machine, logged } = await twoMachines();
    const { event } = await k.createEvent();
    const blocked = rejection(k.thread().waitForEvent({ event }));
    vi.spyOn(machine.state.handles, "add").mockImplementationOnce(planted);
    const errors = [
      await rejection(k.createCell()),
      await blocked,
      await rejection(k.createCell()),
    ];
    for (const { code, message } of errors) {
      expect(code).toBe(Code.INTERNAL);
      expect(message).toBe(`A bug in dmad halted machine "${k.machine}": planted`);
    }
    expect((await k.getStatus()).halted).toContain("planted");
    expect((await logged({ level: 50, machine: k.machine })).err.stack).toContain("planted");
    expect(await other.createCell()).toHaveProperty("cell");
  });

  test("that makes an answer unencodable fails that call or stream alone", async () => {
    const { address, k, other, machine } = await twoMachines();
    vi.spyOn(machine.state.arbiter, "freeRegisters", "get").mockReturnValue(-1);
    for (const caller of [(await clientOf(address)).unary(k.machine), k])
      await expect(caller.getStatus()).rejects.toMatchObject({ code: Code.INTERNAL });
    expect(await other.createCell()).toHaveProperty("cell");
  });

  test("in an agent's departure still ends its stream", async () => {
    const { k, other, machine, logged } = await twoMachines();
    vi.spyOn(machine, "detach").mockImplementationOnce(planted);
    await k.close();
    expect((await logged({ msg: "a handler failed" })).err.message).toBe("planted");
    expect(await other.createCell()).toHaveProperty("cell");
  });
});
