import { once } from "node:events";
import { connect as http2 } from "node:http2";
import { create } from "@bufbuild/protobuf";
import { Code } from "dmad";
import { expect, onTestFinished, test, vi } from "vitest";
import { encode, pathOf } from "../../client/protocol/wire.js";
import { AttachRequestSchema } from "../../gen/dma/v1/attach_pb.js";
import { DmaDevices } from "../../gen/dma/v1/devices_pb.js";
import { DmaKernel } from "../../gen/dma/v1/kernel_pb.js";
import { DmaMachines } from "../../gen/dma/v1/machines_pb.js";
import { DmaOperations } from "../../gen/dma/v1/operations_pb.js";
import { DEFAULT_LIMITS } from "../../server/base/limits.js";
import { agentOn, clientOf, rejection, serveHere } from "../support/serve.js";
import { callFrame, rawAgent, rawClient, rawUnary } from "../support/wire.js";

const MIB = 2 ** 20;

/** HTTP/2 itself, since grpc-js reads every unary response and writes messages one by one. */
function bareConnection(address) {
  const session = http2(`http://${address}`);
  onTestFinished(() => session.destroy());
  function send(method, ...messages) {
    const headers = {
      ":method": "POST",
      ":path": pathOf(method),
      "content-type": "application/grpc",
    };
    const framed = messages.flatMap((init) => {
      const bytes = encode(method.input, create(method.input, init));
      const prefix = Buffer.alloc(5);
      prefix.writeUInt32BE(bytes.length, 1);
      return [prefix, bytes];
    });
    return session
      .request(headers)
      .on("error", () => {})
      .end(Buffer.concat(framed));
  }
  return { session, send };
}

test("millions of empty elements are refused before they are decoded", async () => {
  const { address } = await serveHere();
  const elements = Buffer.alloc(6_000_000, Uint8Array.of(0x1a, 0));
  await expect(rawUnary(address, DmaDevices.method.startTransfer, elements)).rejects.toThrow(
    "--max-fields-per-message",
  );
});

test("a wrong wire type cannot hide fields from the count", async () => {
  const { address } = await serveHere();
  const elements = Buffer.alloc(600_000, Uint8Array.of(0x18, 0));
  await expect(rawUnary(address, DmaDevices.method.startTransfer, elements)).rejects.toMatchObject({
    code: Code.INVALID_ARGUMENT,
    details: expect.stringContaining("elements has the wrong wire type"),
  });
});

test("the default limits let the largest transfers through together", async () => {
  const k = await agentOn((await serveHere()).address);
  const start = (length) =>
    rejection(
      k.startTransfer({ elements: new Array(length).fill({ address: 2n ** 60n, length: 1 }) }),
    );
  const errors = await Promise.all([start(43_000), start(DEFAULT_LIMITS.mapRegisters)]);
  for (const { message } of errors) expect(message).toContain("the device is NULL");
});

test("a message too large for gRPC names the flag", async () => {
  const daemon = await clientOf((await serveHere()).address);
  const write = daemon.unary().writeBuffer({ mdl: 1n, data: new Uint8Array(7 * MIB) });
  await expect(write).rejects.toMatchObject({
    code: Code.RESOURCE_EXHAUSTED,
    message: expect.stringContaining("--max-data-bytes"),
  });
});

test("a machine is given only the start of a long message", async () => {
  const { address, registry } = await serveHere();
  const { machine } = registry.get("");
  const submit = vi.spyOn(machine, "submit");
  const returnRoutine = vi.spyOn(machine, "returnRoutine");
  const message = "x".repeat(MIB);
  const raw = await rawAgent(address);
  raw.send(callFrame(1, "assertThat", { message }), {
    case: "routineReturn",
    value: { error: message },
  });
  await raw.next();
  await rawUnary(address, DmaKernel.method.assertThat, { message });
  expect(submit.mock.calls.map(([, call]) => call.request.message.length)).toEqual([2000, 2000]);
  expect(returnRoutine.mock.calls[0][1].error).toHaveLength(2000);
});

test("blocked unary calls count against --max-blocked-bytes until their caller goes", async () => {
  const { address, registry } = await serveHere({ limits: { blockedBytes: 100 } });
  const { mdl } = await (await agentOn(address)).allocateBuffer({ length: 100 });
  const scheduler = registry.get("");
  const data = new Uint8Array(100);
  const caller = { thread: 1 };
  const client = rawClient(address);
  const { awaitHandle, writeBuffer } = DmaMachines.method;
  const { session, send } = bareConnection(address);
  send(awaitHandle, { caller, name: "never" });
  send(writeBuffer, { caller, mdl, data });
  await vi.waitUntil(() => scheduler.machine.unary.blockedCalls === 2, { timeout: 100_000 });
  await expect(rawUnary(client, writeBuffer, { mdl, data })).rejects.toThrow("--max-blocked-bytes");
  session.destroy();
  await vi.waitUntil(() => scheduler.machine.unary.blockedCalls === 0, { timeout: 100_000 });
  await expect(rawUnary(client, writeBuffer, { mdl, data })).resolves.toBeDefined();
});

test("a connection that leaves unary responses unread is refused until it reads them", async () => {
  const { address } = await serveHere({ limits: { unsentBytes: 2 * MIB } });
  const other = (await clientOf(address)).unary();
  const { mdl } = await other.allocateBuffer({ length: MIB });
  const { send } = bareConnection(address);
  async function read() {
    const stream = send(DmaMachines.method.readBuffer, { mdl, length: MIB });
    const [headers] = await once(stream, "response");
    return { stream, refusal: decodeURI(headers["grpc-message"] ?? "") };
  }
  const unread = [await read(), await read()];
  expect(unread.map(({ refusal }) => refusal)).toEqual(["", ""]);
  expect((await read()).refusal).toContain("--max-unsent-bytes");
  expect((await other.readBuffer({ mdl, length: MIB })).data).toHaveLength(MIB);
  await Promise.all(unread.map(({ stream }) => once(stream.resume(), "end")));
  expect((await read()).refusal).toBe("");
});

test("a connection is told how many streams it may open", async () => {
  const { address } = await serveHere({ limits: { agents: 10, callsInFlight: 20 } });
  const [settings] = await once(bareConnection(address).session, "remoteSettings");
  expect(settings.maxConcurrentStreams).toBe(10 + 20 + 1024);
});

test("a burst of small messages with slow calls gives way to others", async () => {
  const { address, registry } = await serveHere();
  const { machine } = registry.get("");
  // By this clock each call takes 6 ms.
  const submit = vi.spyOn(machine, "submit");
  const clock = vi.spyOn(performance, "now").mockImplementation(() => 6 * submit.mock.calls.length);
  onTestFinished(() => clock.mockRestore());
  const othersTurn = new Promise((resolve) =>
    machine.state.trace.onNext(() => setImmediate(() => resolve(submit.mock.calls.length))),
  );
  const frames = [{ case: "hello", value: {} }, ...new Array(100).fill(callFrame(1, "createCell"))];
  const messages = frames.map((frame) => create(AttachRequestSchema, { frames: [{ frame }] }));
  await once(
    bareConnection(address)
      .send(DmaOperations.method.attach, ...messages)
      .resume(),
    "end",
  );
  expect(await othersTurn).toBeLessThanOrEqual(2);
  expect(submit).toHaveBeenCalledTimes(100);
});
