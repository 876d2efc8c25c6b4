import { create, fromBinary } from "@bufbuild/protobuf";
import { CancelReason, Code, dial, IoAllocationAction, NtStatus } from "dmad";
import { expect, onTestFinished, test } from "vitest";
import { callMethods } from "../../client/protocol/methods.js";
import { Outbox } from "../../client/protocol/outbox.js";
import { asIs, encode, pathOf } from "../../client/protocol/wire.js";
import { AttachResponseSchema } from "../../gen/dma/v1/attach_pb.js";
import { CallSchema, ResultSchema } from "../../gen/dma/v1/calls_pb.js";
import { DmaKernel } from "../../gen/dma/v1/kernel_pb.js";
import { DmaOperations } from "../../gen/dma/v1/operations_pb.js";
import { hold, newAdapter, newContext, untilStatus } from "../support/allocation.js";
import { useDaemon } from "../support/daemon.js";
import { callFrame, rawAgent, rawClient, rawStream, rawUnary } from "../support/wire.js";

const daemon = useDaemon();
const { allocateAdapterChannelEx, cancelAdapterChannel } = DmaOperations.method;
const routineReturn = (thread, action = IoAllocationAction.DEALLOCATE_OBJECT) => ({
  case: "routineReturn",
  value: { thread, action },
});

async function setUp() {
  const k = await daemon.machine();
  const { machine } = k;
  const request = {
    ...(await newContext(k, await newAdapter(k))),
    numberOfMapRegisters: 1,
    executionRoutine: { id: 7n, context: 2n ** 64n - 1n },
  };
  return { k, machine, request, stream: await rawAgent(daemon.address, { machine }) };
}

test("every RPC that is addressed to a machine is a call frame too, with a caller and findings", () => {
  const names = [...callMethods.keys()].sort();
  expect(CallSchema.oneofs[0].fields.map(({ localName }) => localName).sort()).toEqual(names);
  for (const [name, { input, output }] of callMethods) {
    expect([CallSchema.field[name].message, ResultSchema.field[name].message]).toEqual([
      input,
      output,
    ]);
    expect(output.field.findings.message.name).toBe("Finding");
  }
});

test("every call gives the same answer as a unary RPC and as a frame", async () => {
  const [viaUnary, viaStream] = [await daemon.machine(), await daemon.machine()];
  const handles = {};
  for (const k of [viaUnary, viaStream]) {
    Object.assign(handles, await newContext(k, await newAdapter(k)), {
      length: 64,
      timeoutMs: 0,
      name: "n",
    });
    const { mdl } = await k.allocateBuffer({ length: 4096 });
    const [{ cell }, { lock }, { event }, { ioRequest }] = await Promise.all([
      k.createCell(),
      k.createSpinLock(),
      k.createEvent(),
      k.createIoRequest(),
    ]);
    Object.assign(handles, { mdl, cell, lock, event, ioRequest });
  }
  const client = rawClient(daemon.address);
  const stream = await rawAgent(client, { machine: viaStream.machine, name: "a" });
  const { agent } = await rawAgent(client, { machine: viaUnary.machine, name: "a" });
  // Those that end an object go last, so that the others have something to work on.
  const ends = ([name]) => Number(/^(put|free|delete)/.test(name));
  for (const [name, method] of [...callMethods].sort((a, b) => ends(a) - ends(b))) {
    const fields = Object.fromEntries(
      method.input.fields
        .filter(({ localName }) => localName in handles)
        .map(({ localName, scalar }) => [
          localName,
          localName === "length" && scalar === 4 ? 64n : handles[localName],
        ]),
    );
    stream.send(callFrame(1, name, fields));
    const { response } = (await stream.next()).value;
    const unary = await rawUnary(client, method, {
      ...fields,
      caller: { machine: viaUnary.machine, agent },
    }).catch(({ code, details }) => ({ code, message: details }));
    expect(response.value, name).toMatchObject(
      name === "getStatus" ? { ...unary, machine: viaStream.machine } : unary,
    );
  }
});

test("a unary call's routine goes to the stream that it names, and a canceller needs no stream", async () => {
  const { k, machine, request, stream } = await setUp();
  await expect(
    rawUnary(daemon.address, allocateAdapterChannelEx, { ...request, caller: { machine } }),
  ).rejects.toMatchObject({
    code: Code.INVALID_ARGUMENT,
    details: expect.stringContaining("caller.agent"),
  });
  await rawUnary(daemon.address, allocateAdapterChannelEx, {
    ...request,
    caller: { machine, agent: stream.agent },
  });
  const { value: call } = await stream.next();
  expect(call).toMatchObject({
    routine: request.executionRoutine,
    kind: { case: "adapterControl" },
  });
  expect(
    await rawUnary(daemon.address, cancelAdapterChannel, { ...request, caller: { machine } }),
  ).toMatchObject({ reason: CancelReason.ALREADY_CALLED });
  stream.send(routineReturn(call.thread));
  expect((await untilStatus(k, ({ requests }) => requests.length === 0)).totalFindings).toBe(0n);
});

test("a synchronous routine comes on the caller's thread, makes calls, and its return precedes the result", async () => {
  const { request, stream } = await setUp();
  const caller = { thread: 42 };
  stream.send(callFrame(1, "allocateAdapterChannelEx", { ...request, caller, flags: 1 }));
  expect(await stream.next()).toMatchObject({ case: "routineCall", value: { thread: 42 } });
  stream.send(callFrame(2, "createCell", { caller }), routineReturn(42));
  expect([await stream.next(), await stream.next()]).toMatchObject([
    { value: { id: 2 } },
    { value: { id: 1, response: { value: { status: NtStatus.SUCCESS } } } },
  ]);
});

test("a gRPC cancellation ends a wait, and is never a CancelAdapterChannel", async () => {
  const { k, machine, request, stream } = await setUp();
  const client = rawClient(daemon.address);
  const begin = (method, init) =>
    client.makeUnaryRequest(
      pathOf(method),
      asIs,
      asIs,
      encode(method.input, create(method.input, init)),
      () => {},
    );
  const allocation = begin(allocateAdapterChannelEx, {
    ...request,
    flags: 1,
    caller: { machine, agent: stream.agent },
  });
  const { thread } = (await stream.next()).value;
  const { lock } = await k.createSpinLock();
  await k.acquireSpinLock({ lock });
  const acquisition = begin(DmaKernel.method.acquireSpinLock, { lock, caller: { machine } });
  await untilStatus(k, ({ blockedThreads }) => blockedThreads.length === 1);
  allocation.cancel();
  acquisition.cancel();
  await untilStatus(k, ({ blockedThreads }) => blockedThreads.length === 0);

  await k.releaseSpinLock({ lock });
  expect((await k.tryAcquireSpinLock({ lock })).acquired).toBe(true);
  stream.send(routineReturn(thread, IoAllocationAction.KEEP_OBJECT), callFrame(1, "getStatus"));
  expect((await stream.next()).value.response.value.requests).toMatchObject([
    { holdsAdapter: true },
  ]);
});

test("the daemon answers the frames of one message in one message, in order", async () => {
  const { stream } = await setUp();
  const sizes = [];
  stream.call.on("data", (bytes) =>
    sizes.push(fromBinary(AttachResponseSchema, bytes).frames.length),
  );
  const ids = Array.from({ length: 20 }, (_, id) => id);
  // A stream that has used up its turn gives way, so a busy machine may split an answer. Not each time.
  for (let attempt = 0; attempt < 50 && !sizes.includes(ids.length); attempt++) {
    stream.send(...ids.map((id) => callFrame(id, "createCell")));
    for (const id of ids) expect((await stream.next()).value.id).toBe(id);
  }
  expect(sizes).toContain(ids.length);
});

test("an outbox gathers one turn of the event loop, promises and all", async () => {
  const messages = [];
  const outbox = new Outbox((frames) => messages.push(frames));
  outbox.add(1, 0);
  await Promise.resolve();
  outbox.add(2, 0);
  await new Promise(setImmediate);
  outbox.add(3, 0);
  await new Promise(setImmediate);
  expect(messages).toEqual([[1, 2], [3]]);
});

test.each([
  ["a frame before hello", callFrame(1, "createCell"), Code.INVALID_ARGUMENT, "must be hello"],
  [
    "a hello for no machine",
    { case: "hello", value: { machine: "nowhere" } },
    Code.NOT_FOUND,
    'no machine "nowhere"',
  ],
])("%s ends that stream, with the cause", async (_, frame, code, words) => {
  const stream = rawStream(daemon.address);
  stream.send(frame);
  expect(await stream.ended).toEqual({ code, details: expect.stringContaining(words) });
});

test.each([
  ["a routine_return that nobody asked for", routineReturn(0), "runs no routine"],
  ["a second hello", { case: "hello", value: {} }, "hello once"],
  ["a done outside an exploration", { case: "done", value: {} }, "only the explorer"],
  ["an empty frame", { case: undefined }, "empty"],
])("%s gets an error frame, changes nothing, and the stream goes on", async (_, frame, words) => {
  const { k, request, stream } = await setUp();
  await hold(k, request);
  stream.send(callFrame(1, "allocateAdapterChannelEx", request));
  await stream.next();
  const before = await k.getStatus();
  stream.send(frame, callFrame(2, "getStatus"));
  expect(await stream.next()).toMatchObject({
    case: "error",
    value: { code: Code.INVALID_ARGUMENT, message: expect.stringContaining(words) },
  });
  expect((await stream.next()).value.response.value).toEqual(before);
});

test("machines are made, listed, isolated and deleted", async () => {
  const connection = await dial(daemon.address);
  onTestFinished(() => connection.close());
  const { profile } = await connection.createMachine({
    name: "mine",
    preset: "kmdf",
    profile: { mapRegisters: 3 },
  });
  expect(profile).toMatchObject({ mapRegisters: 3, dialect: 2, iommu: false });
  await expect(connection.createMachine({ name: "mine" })).rejects.toMatchObject({
    code: Code.ALREADY_EXISTS,
  });
  const k = await connection.attach({ machine: "mine" });
  const { cell } = await k.createCell({ value: 5 });
  expect((await connection.unary("mine").readCell({ cell })).value).toBe(5);
  await expect(connection.unary().readCell({ cell })).rejects.toThrow("never issued");

  const waiting = expect(k.awaitHandle({ name: "never" })).rejects.toMatchObject({
    code: Code.NOT_FOUND,
  });
  await connection.deleteMachine("mine");
  await waiting;
  await connection.deleteMachine("default");
  expect(await connection.listMachines()).toEqual(["default"]);
});
