// Ways to get a trace, shared with the page's tests.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DMA_SYNCHRONOUS_CALLBACK, dial, IoAllocationAction, Scheduler } from "dmad";
import { startDaemon } from "dmad/testing";
import { onTestFinished } from "vitest";
import { dmad, root, scratch } from "../support/cli.js";

/** Written by the first release. Never regenerate it: it stands for the files that users have kept. */
export const VERSION_1 = join(root, "test", "fixtures", "trace-version-1.jsonl");
export const version1Text = readFileSync(VERSION_1, "utf8");

export const HOSTILE = '</script><img src=x onerror="document.title=1">\u001b[2J\u009b31m\u202e\n';
export const HOSTILE_AS_TEXT =
  '</script><img src=x onerror="document.title=1">\\u001b[2J\\u009b31m\\u202e\\u000a';

export function saved(content) {
  const path = scratch("trace.jsonl");
  writeFileSync(path, content);
  return path;
}

export function records(text) {
  return text
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
}

/** A trace file with these events, numbered from 1. */
export function savedEvents(events, machine = "made up") {
  const header = { format: "dmad-trace", version: 1, machine };
  const numbered = events.map((event, at) => ({
    sequence: String(at + 1),
    kind: "EVENT_KIND_CALL",
    ...event,
  }));
  return saved([header, ...numbered].map((record) => JSON.stringify(record)).join("\n"));
}

/** An agent on a manually scheduled machine of a new daemon, and the command line aimed at it. */
export async function liveMachine({
  machine = "bench",
  name = "driver",
  args = [],
  preset = "default",
  profile = {},
} = {}) {
  const served = await startDaemon({ args });
  const daemon = await dial(served.address);
  onTestFinished(async () => {
    daemon.close();
    await served.stop();
  });
  await daemon.createMachine({
    name: machine,
    preset,
    profile: { scheduler: Scheduler.MANUAL, mapRegisters: 8, ...profile },
  });
  const k = await daemon.attach({ machine, name });
  const flags = ["--address", served.address, "--machine", machine];
  const run = (...words) => dmad([...words, ...flags]);
  const save = async () => saved((await run("trace", "--json")).stdout);
  return { k, daemon, flags, run, save };
}

/** A cancel in each window: #6 early, #11 queued, #12 again, #16 granted and #20 called. */
export async function cancelInEveryWindow(k) {
  const { device } = await k.createDevice();
  const description = { version: 3, master: true, dmaAddressWidth: 64, maximumLength: 4096 };
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  const context = async (transferContext = 0n) =>
    (await k.initializeDmaTransferContext({ adapter, transferContext })).transferContext;
  const holder = { adapter, device, transferContext: await context(), numberOfMapRegisters: 1 };
  const request = { adapter, device, transferContext: await context() };
  const allocate = () =>
    k.allocateAdapterChannelEx({
      ...request,
      numberOfMapRegisters: 2,
      executionRoutine: () => IoAllocationAction.KEEP_OBJECT,
    });

  await k.cancelAdapterChannel(request);
  await allocate();

  await context(request.transferContext);
  await k.allocateAdapterChannelEx({ ...holder, flags: DMA_SYNCHRONOUS_CALLBACK });
  await allocate();
  await k.cancelAdapterChannel(request);
  await k.cancelAdapterChannel(request);

  await context(request.transferContext);
  await allocate();
  await k.freeAdapterChannel({ adapter });
  await k.cancelAdapterChannel(request);
  await k.takeStep();
  // The routine's return is the 19th event. It travels apart from this thread's calls.
  while ((await k.getStatus()).sequence < 19n);
  await k.cancelAdapterChannel(request);
  await k.freeAdapterChannel({ adapter });
}

/** The main thread holds a lock from #3 to #5, and another waits for it from #4. */
export async function contendForLock(k, name) {
  const { lock } = await k.createSpinLock({ name });
  await k.acquireSpinLock({ lock });
  const waiter = k.thread();
  const acquired = waiter.acquireSpinLock({ lock });
  await k.releaseSpinLock({ lock });
  await acquired;
  await waiter.releaseSpinLock({ lock });
}
