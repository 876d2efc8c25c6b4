// Rules from Microsoft's pages and verifiers. Each mistake is a variant of wdm/io.c, which passes without it.
import { expect, test } from "vitest";
import * as nt from "../../../gen/wdm/layouts.js";
import { type Body, calls, fails, line, passes, read } from "../support/io-driver.js";

const write: Body = (k, { file }) => file.write(k, { data: Uint8Array.of(1) });
const control =
  (method: number): Body =>
  (k, { file }) =>
    file.ioctl(k, { code: 0x222000 | method, input: Uint8Array.of(1), outputLength: 1 });
const sleep: Body = (k, { loaded }) => loaded.sleep(k);
const flush = calls("SendFlush");

test.each<[string, string, string, Body]>([
  ["direct", "returns too much", "information-exceeds-buffer", read],
  ["neither", "returns too much", "information-exceeds-buffer", read],
  ["", "returns too much", "information-exceeds-buffer", write],
  ["", "returns too much", "information-exceeds-buffer", control(nt.METHOD_OUT_DIRECT)],
  ["", "sends raised", "kernel-call-at-high-irql", flush],
  ["", "does not send", "completion-routine-not-sent", flush],
  ["", "pageable completion", "pageable-completion-routine", flush],
])("%s %s is %s", async (twin, mistake, rule, body) => {
  expect((await passes(twin, [body])).warnings).toEqual({});
  expect(await fails(`${twin}, ${mistake}`, [body])).toMatchObject({ rule });
});

test.each<[string, string, string, Body]>([
  ["", "builds raised", "call-above-documented-irql", flush],
  ["pnp", "names the lower device", "completion-for-another-device", flush],
  ["pnp", "keeps the interface", "bus-interface-unbalanced", calls("UseBusInterface")],
  ["pnp", "uses it afterwards", "bus-interface-unbalanced", calls("UseBusInterface")],
  ["pnp, remove lock", "closes the lock early", "remove-lock-closed-early", read],
  ["pnp", "keeps the power IRP", "power-irp-pointer-kept", sleep],
])("%s %s is the warning %s", async (twin, mistake, rule, body) => {
  expect((await passes(twin, [body])).warnings).toEqual({});
  expect(Object.keys((await passes(`${twin}, ${mistake}`, [body])).warnings)).toEqual([rule]);
});

test("a bus interface that is kept is shown where the driver got it", async () => {
  const report = await passes("pnp, keeps the interface", [calls("UseBusInterface")]);
  const frames = report.warningExamples?.[0]?.stacks[0]?.frames;
  expect(frames?.at(-1)?.line).toBe(line("gets the interface"));
});

test("the bus interface reaches configuration space up to a device's IRQL", async () => {
  const [bodies, load] = [[calls("UseBusInterface")], { edu: true } as const];
  expect((await passes("pnp, reads as an ISR", bodies, { load })).verdict).toBe("exhausted");
  for (const mistake of ["reads at HIGH_LEVEL", "reads as an ISR, reads the ROM"])
    expect(await fails(`pnp, ${mistake}`, bodies, { load })).toMatchObject({
      rule: "kernel-call-at-high-irql",
    });
});

test("a direct request may report the size that it needs", async () => {
  const report = await passes("returns too much, asks for more", [control(nt.METHOD_OUT_DIRECT)]);
  expect(report.verdict).toBe("exhausted");
});

test("a StartIo that starts the next packet must be deferred", async () => {
  expect((await passes("starts packets, deferred", [read])).warnings).toEqual({});
  expect(Object.keys((await passes("starts packets", [read])).warnings)).toEqual([
    "start-io-recursion",
  ]);
});

test("an unload must flush the DPC that it has left queued", async () => {
  const unload: Body = (k, { loaded }) => loaded.unload(k);
  expect((await passes("queues a DPC, flushes it", [unload])).verdict).toBe("exhausted");
  expect(await fails("queues a DPC", [unload])).toMatchObject({ rule: "active-at-unload" });
});
