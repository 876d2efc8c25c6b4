import { writeFileSync } from "node:fs";
import { connect, dial } from "dmad";
import { startDaemon } from "dmad/testing";
import { expect, onTestFinished, test } from "vitest";
import { statusText } from "../../server/report/status-text.js";
import { dmad, scratch } from "../support/cli.js";
import { bench, KEEP, SYNC } from "../support/hardware.js";

async function serve(...args) {
  const daemon = await startDaemon({ args });
  onTestFinished(() => daemon.stop());
  return daemon.address;
}

test("dmad status shows the profile from a file, who holds and who waits", async () => {
  const file = scratch("profile.json");
  writeFileSync(file, "\ufeff{ mapRegisters: 0x8, dialect: 'kmdf', }\r\n", "utf16le");
  const address = await serve("--profile", file);
  const k = await connect({ address, machine: "default", name: "nic" });
  const { device } = await k.createDevice();
  const description = { version: 3, master: true, dmaAddressWidth: 32, maximumLength: 65_536 };
  for (const flags of [SYNC, 0]) {
    const { adapter } = await k.ioGetDmaAdapter({ device, description });
    const context = await k.initializeDmaTransferContext({ adapter });
    const request = { adapter, device, ...context, numberOfMapRegisters: 6, flags };
    await k.allocateAdapterChannelEx({
      ...request,
      executionRoutine: flags ? undefined : () => KEEP,
    });
  }
  const [text, json] = await Promise.all([
    dmad(["status", "--address", address]),
    dmad(["status", "--address", address, "--json"]),
  ]);
  await k.close();

  expect([text.code, json.code]).toEqual([0, 0]);
  for (const words of [
    "Map registers: 2 of 8 free",
    "dialect=kmdf",
    "102 of device 101: held by AllocateAdapterChannelEx at #5",
    "AllocateAdapterChannelEx at #5 (nic) holds adapter 102 and 6 map registers.",
    "it needs 6 and 2 are free. Held: 6 by AllocateAdapterChannelEx at #5 (nic).",
  ]) {
    expect(text.stdout).toContain(words);
  }
  expect(JSON.parse(json.stdout)).toMatchObject({
    machine: "default",
    profile: { mapRegisters: 8, dialect: "DIALECT_KMDF" },
    freeMapRegisters: 2,
    waitingRequests: 1,
    requests: [{ holdsMapRegisters: 6 }, { waitsFor: "RESOURCE_MAP_REGISTERS", agent: "nic" }],
    otherMachines: [],
  });
});

test("dmad status names other machines, until they are deleted", async () => {
  const address = await serve("--profile", "starved");
  const daemon = await dial(address);
  onTestFinished(() => daemon.close());
  const status = (...args) => dmad(["status", "--address", address, ...args]);
  await daemon.createMachine({ name: "second" });
  expect((await status()).stdout).toMatch(/16 of 16 free.*Other machines.*second/s);
  await daemon.deleteMachine("second");
  expect(await status("--machine", "second")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("second"),
  });
});

test("dmad serve exits with 2 for a bad profile, naming the key and the file", async () => {
  const file = scratch("profile.json");
  writeFileSync(file, "{ mapRegs: 8 }");
  const { code, stdout, stderr } = await dmad([
    "serve",
    "--listen",
    "127.0.0.1:0",
    "--profile",
    file,
  ]);
  expect([code, stdout]).toEqual([2, ""]);
  expect(stderr).toContain(`${file}: unknown key "mapRegs"`);
});

test("the status explains waits for an adapter, a channel and an event, and lists findings", async () => {
  const b = await bench({ profile: { systemDmaChannels: 1 }, description: { master: false } });
  await b.channel(1);
  for (const driver of [b, await b.another()]) {
    await b.k.allocateAdapterChannel({ ...driver, executionRoutine: () => KEEP });
  }
  const { event } = await b.k.createEvent({ name: "done" });
  const waiting = b.k.thread().waitForEvent({ event });
  await b.k.putDmaAdapter();
  const text = statusText(await b.k.getStatus(), []);
  await b.k.setEvent({ event });
  await waiting;
  expect(text).toMatch(
    /waits for adapter 102, held by AllocateAdapterChannelEx at #\d+ \(driver\)/,
  );
  expect(text).toContain("holds adapter 202 and waits for a channel of the system DMA controller");
  expect(text).toContain('waits for event "done"');
  for (const setting of ["windows_version=11", "scheduler=manual", "framework_dialect=kmdf"])
    expect(text).toContain(setting);
  expect(text).toMatch(/Findings\n.*null-adapter/);
});
