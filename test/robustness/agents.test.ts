import { Code, DMA_SYNCHRONOUS_CALLBACK } from "dmad";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { attachAgent } from "../../client/agent.js";
import { embeddedLink } from "../../server/testing/embedded-link.js";
import { newAdapter, newContext, untilStatus } from "../support/allocation.js";
import { start } from "../support/cli.js";
import { agentOn, serveHere } from "../support/serve.js";
import { callFrame, rawAgent } from "../support/wire.js";

const MIB = 2 ** 20;
const READS = 200;

describe("an agent that stops reading", () => {
  /** It takes four registers, then asks for far more than any buffer on the way can hold. */
  async function stopsReading(options) {
    const daemon = await serveHere(options);
    const k = await agentOn(daemon.address);
    const request = await newContext(k, await newAdapter(k));
    const { mdl } = await k.allocateBuffer({ length: MIB });
    const { cell } = await k.createCell();
    const raw = await rawAgent(daemon.address, { name: "deaf" });
    raw.call.pause();
    const flags = DMA_SYNCHRONOUS_CALLBACK;
    raw.send(
      callFrame(0, "allocateAdapterChannelEx", { ...request, numberOfMapRegisters: 4, flags }),
      ...Array.from({ length: READS }, (_, n) => [
        callFrame(2 * n + 1, "interlockedAdd", { cell, value: 1 }),
        callFrame(2 * n + 2, "readBuffer", { mdl, length: MIB }),
      ]).flat(),
    );
    const begun = async () => (await k.readCell({ cell })).value;
    return { ...daemon, k, raw, begun };
  }

  test("is paused while others go on, and loses nothing when it reads again", async () => {
    const { raw, begun } = await stopsReading({ stallMs: 0 });
    while ((await begun()) === 0);
    // Unpaused, each of these round trips would give it a turn for one read at least.
    for (let n = 0; n < READS; n++) expect(await begun()).toBeLessThan(READS / 2);
    raw.call.resume();
    for (let id = 0; id <= 2 * READS; id++) expect((await raw.next()).value.id).toBe(id);
  });

  test("is dropped after --stall-ms, and what it held comes back", async () => {
    const { k, raw, begun, logged } = await stopsReading({ stallMs: 50 });
    expect((await logged({ msg: "agent lost", agent: "deaf" })).cause).toContain("--stall-ms");
    expect(await begun()).toBeLessThan(READS / 2);
    expect(await k.getStatus()).toMatchObject({ freeMapRegisters: 1024, agents: [{}] });
    raw.call.resume();
    expect(await raw.ended).toMatchObject({
      code: Code.RESOURCE_EXHAUSTED,
      details: expect.stringContaining("--stall-ms"),
    });
  });
});

describe.skipIf(process.platform === "win32")("a frozen agent", () => {
  const HOLDER = `
    import { connect } from "dmad";
    const k = await connect({ address: process.argv[1], name: "frozen" });
    const { device } = await k.createDevice();
    const description = { version: 3, master: true, dmaAddressWidth: 32, maximumLength: 65536 };
    const { adapter } = await k.ioGetDmaAdapter({ device, description });
    const { transferContext } = await k.initializeDmaTransferContext({ adapter });
    await k.allocateAdapterChannelEx({ adapter, device, transferContext, numberOfMapRegisters: 4, flags: 1 });
    console.log("holding");
    await k.awaitHandle({ name: "thawed" });
    await k.close();`;
  const KEEPALIVE_MS = 15_000;

  /** The daemon's timers are fake, so that no load can make it drop the agent too early. */
  async function freeze(keepaliveMs) {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval"] });
    const daemon = await serveHere({ keepaliveMs });
    onTestFinished(() => void vi.useRealTimers());
    const k = await attachAgent({ machine: "", open: embeddedLink(daemon.registry) }, {});
    const holder = start(process.execPath, ["--input-type=module", "-e", HOLDER, daemon.address]);
    await holder.printed(/holding/);
    holder.child.kill("SIGSTOP");
    async function pass(periods) {
      for (let n = 0; n < periods; n++) {
        await vi.advanceTimersByTimeAsync(KEEPALIVE_MS);
        await new Promise(setImmediate);
      }
    }
    expect((await k.getStatus()).freeMapRegisters).toBe(1020);
    return { k, holder, pass };
  }

  test("is found by keepalive, and told when it wakes", async () => {
    const { k, holder, pass } = await freeze(KEEPALIVE_MS);
    while ((await k.getStatus()).agents.length > 1) await pass(1);
    expect((await k.getStatus()).freeMapRegisters).toBe(1024);
    holder.child.kill("SIGCONT");
    expect((await holder.finished).stderr).toContain("Lost the daemon");
  });

  test("keeps what it holds when keepalive is off", async () => {
    const { k, holder, pass } = await freeze(0);
    await pass(1000);
    expect(await k.getStatus()).toMatchObject({ freeMapRegisters: 1020, agents: [{}, {}] });
    holder.child.kill("SIGCONT");
    await k.publishHandle({ name: "thawed" });
    expect((await holder.finished).code).toBe(0);
    await untilStatus(k, ({ agents }) => agents.length === 1);
  });
});
