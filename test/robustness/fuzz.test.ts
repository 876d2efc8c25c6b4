import { once } from "node:events";
import { create, fromBinary } from "@bufbuild/protobuf";
import { Code, Scheduler, Severity } from "dmad";
import fc from "fast-check";
import { expect, test } from "vitest";
import { callMethods } from "../../client/protocol/methods.js";
import { asIs, encode, pathOf } from "../../client/protocol/wire.js";
import { AgentFrameSchema, AttachRequestSchema } from "../../gen/dma/v1/attach_pb.js";
import { DmaExplorer } from "../../gen/dma/v1/explorer_pb.js";
import { DmaMachines } from "../../gen/dma/v1/machines_pb.js";
import { PRESETS } from "../../server/machine/presets.js";
import { SERVICES } from "../../server/rpc/services.js";
import { description } from "../support/allocation.js";
import { serveHere } from "../support/serve.js";
import { callFrame, rawClient, rawStream, rawUnary } from "../support/wire.js";
import { Heard, messageOf, mostly } from "./arbitrary-requests.js";

const RUNS = Number(process.env.FUZZ_RUNS ?? 100);
const parameters = { numRuns: RUNS, seed: Number(process.env.FUZZ_SEED ?? 1) };
const options = { timeout: 120_000 + 1000 * RUNS };
const { createMachine, deleteMachine, listMachines, readTrace } = DmaMachines.method;
const { explore } = DmaExplorer.method;

const callOf = (name) =>
  messageOf(callMethods.get(name).input).map((init) => callFrame(1, name, init));
const frameOf = (name) =>
  messageOf(AgentFrameSchema.field[name].message).map((value) => ({ case: name, value }));
const anyCall = fc.oneof(...[...callMethods.keys()].map(callOf));
const transferCall = fc.oneof(
  ...[...callMethods.keys()]
    .filter((name) =>
      /Channel|Transfer|ScatterGather|flush|freeAdapter|freeMap|takeStep/.test(name),
    )
    .map(callOf),
);
const NEED_LIVE_HANDLES = [
  "removeQueuedDpc",
  "setTimer",
  "cancelTimer",
  "releaseSemaphore",
  "waitForObjects",
  "queueWorkItem",
  "acquireInterruptLock",
  "setInterruptLine",
];
const liveHandleCall = fc.oneof(...NEED_LIVE_HANDLES.map(callOf));
const moves = (...frames) =>
  fc.array(
    fc.record({
      agent: fc.nat(1),
      unary: mostly(15, fc.constant(false), fc.constant(true)),
      frame: mostly(
        60,
        fc.oneof(...frames),
        fc.oneof(...["hello", "goodbye", "done"].map(frameOf)),
      ),
    }),
    { maxLength: 120, size: "max" },
  );

const latest = (name) => (heard) => heard.pick(name, 0, 0n);
const [device, adapter, transferContext, mdl, mapRegisterBase] = [
  "device",
  "adapter",
  "transferContext",
  "mdl",
  "mapRegisterBase",
].map(latest);

/** One of each object, and the first `depth` calls of a transfer. */
function setUp([overrides, depth]) {
  const transfer = [
    callFrame(1, "allocateAdapterChannelEx", {
      adapter,
      device,
      transferContext,
      numberOfMapRegisters: 2,
      flags: 1,
    }),
    callFrame(1, "mapTransferEx", {
      adapter,
      mapRegisterBase,
      mdl,
      length: 4096,
      scatterGatherBufferLength: 4096,
    }),
  ];
  return [
    ...["createDevice", "createCell", "createSpinLock", "createEvent", "createIoRequest"].map(
      (name) => callFrame(1, name),
    ),
    ...["createTimer", "createSemaphore", "createMutex", "createWorkItem"].map((name) =>
      callFrame(1, name),
    ),
    callFrame(1, "createDpc", { deferredRoutine: { id: 1n } }),
    callFrame(1, "ioGetDmaAdapter", { device, description: { ...description, ...overrides } }),
    callFrame(1, "getDmaDomain", { adapter }),
    callFrame(1, "allocateCommonBufferVector", {
      adapter,
      highAddress: 2n ** 32n - 1n,
      numberOfElements: 2,
      sizeOfElements: 4096n,
    }),
    callFrame(1, "allocateCommonBuffer", { adapter, length: 4096 }),
    callFrame(1, "allocateBuffer", { length: 65_536n }),
    callFrame(1, "initializeDmaTransferContext", { adapter }),
    ...transfer.slice(0, depth),
  ].map((frame) => ({ agent: 0, frame }));
}
const descriptions = fc.constantFrom(
  {},
  { dmaAddressWidth: 32 },
  { scatterGather: false },
  { version: 2, dma32BitAddresses: true },
  { master: false, scatterGather: false },
  { master: false, scatterGather: false, autoInitialize: true },
);
const starts = fc.tuple(descriptions, fc.nat(2));

/** Our own daemon, and the ways to send it something and check what comes back. */
async function target() {
  const daemon = await serveHere({ limits: { memoryBytes: 2 ** 24, fieldsPerMessage: 1000 } });
  const client = rawClient(daemon.address);
  const succeeded = new Set();
  const tolerate = ({ code, details, message }) => {
    expect(code, details ?? message).toBeTypeOf("number");
    expect([Code.INTERNAL, Code.UNKNOWN, Code.UNAVAILABLE], details ?? message).not.toContain(code);
  };
  const open = (method, init) => {
    const bytes =
      init instanceof Uint8Array
        ? Buffer.from(init)
        : encode(method.input, create(method.input, init));
    const decode = (answer) => fromBinary(method.output, answer);
    const call = client
      .makeServerStreamRequest(pathOf(method), asIs, decode, bytes)
      .on("error", () => {});
    return { call, ended: new Promise((resolve) => call.on("status", resolve)) };
  };

  async function play(machine, script) {
    const heard = new Heard();
    const streams = [];
    const unaryEnds = [];
    async function send(stream, frames) {
      // An empty frame is answered at once, so what comes before its answer is all there is.
      stream.send(...frames, { case: undefined });
      for (;;) {
        const { case: kind, value } = await stream.next();
        if (kind === "error" && value.message.startsWith("A frame is empty")) return;
        const { case: name, value: answer } =
          kind === "result" ? value.response : { case: kind, value };
        if (name === "error") tolerate(answer);
        else if (kind === "result" && !answer.status && !answer.findings.some(isError))
          succeeded.add(name);
        heard.learn(answer);
      }
    }
    for (const { agent, unary, frame } of script) {
      const resolved = heard.resolve(frame);
      if (unary && frame.case === "call") {
        const { case: name, value } = resolved.value.request;
        const caller = { ...value.caller, machine, agent };
        unaryEnds.push(
          rawUnary(client, callMethods.get(name), { ...value, caller }).then(
            () => ({ code: 0 }),
            (error) => error,
          ),
        );
        await rawUnary(client, listMachines);
        continue;
      }
      const hello = streams[agent] ? [] : [{ case: "hello", value: { machine, name: `${agent}` } }];
      streams[agent] ??= rawStream(client);
      await send(streams[agent], [...hello, resolved]).catch((error) => {
        if (error.code === undefined) throw error;
        tolerate(error);
        streams[agent] = undefined;
      });
    }
    const trace = open(readTrace, { machine });
    trace.call.resume();
    tolerate(await trace.ended);
    await rawUnary(client, deleteMachine, { machine }).catch(tolerate);
    for (const end of [...unaryEnds, ...streams.map((stream) => stream?.ended)])
      if (end) tolerate(await end);
  }

  const check = (...args) => {
    const run = args.pop();
    const property = fc.asyncProperty(...args, async (...values) => {
      daemon.records.length = 0;
      await run(...values);
      expect(daemon.records.filter(({ level }) => level >= 50)).toEqual([]);
    });
    return fc.assert(property, parameters);
  };
  return { client, succeeded, tolerate, open, play, check };
}

/** A daemon that refused everything would pass every other check. */
const expectAccepted = (count) => expect(count).toBeGreaterThan(RUNS / 10);
const isError = ({ severity }) => severity === Severity.ERROR;

test("no calls and frames make a machine fail", options, async () => {
  const { client, succeeded, play, check } = await target();
  await check(
    fc.constantFrom(...PRESETS.keys()),
    fc.constantFrom(Scheduler.FREE, Scheduler.MANUAL),
    starts,
    moves(
      anyCall,
      anyCall,
      anyCall,
      transferCall,
      transferCall,
      liveHandleCall,
      frameOf("routineReturn"),
    ),
    async (preset, scheduler, start, script) => {
      const profile = { scheduler, haltOnError: false };
      const { machine } = await rawUnary(client, createMachine, { preset, profile });
      await play(machine, [...setUp(start), ...script]);
    },
  );
  // Otherwise the generator has stopped getting past the argument checks.
  expect(succeeded.size).toBeGreaterThan(0.75 * callMethods.size);
  expect(NEED_LIVE_HANDLES.filter((name) => !succeeded.has(name))).toEqual([]);
});

test("no profile makes a machine fail", options, async () => {
  const { client, succeeded, tolerate, play, check } = await target();
  let machines = 0;
  await check(
    messageOf(createMachine.input),
    starts,
    moves(transferCall),
    async (request, start, script) => {
      const init = new Heard().resolve(request);
      if (init.profile)
        init.profile.faults = init.profile.faults.map((fault) => ({ ...fault, device: 0n }));
      const made = await rawUnary(client, createMachine, init).catch(tolerate);
      if (!made) return;
      machines++;
      await play(made.machine, [...setUp(start), ...script.slice(0, 30)]);
    },
  );
  expectAccepted(machines);
  expect([...succeeded]).toContain("mapTransferEx");
});

test("no request or frames make the explorer fail", options, async () => {
  const { succeeded, tolerate, open, play, check } = await target();
  let explorations = 0;
  const request = fc.oneof(
    messageOf(explore.input),
    fc.record({ agents: fc.nat(2), reduction: fc.nat(2), keepGoing: fc.boolean() }),
  );
  await check(
    request,
    moves(anyCall, frameOf("done"), frameOf("done"), frameOf("routineReturn")),
    async (init, script) => {
      const { call, ended } = open(explore, new Heard().resolve(init));
      const [first] = await once(call, "data").catch(() => []);
      if (first) {
        explorations++;
        await play(first.update.value, script.slice(0, 40));
      }
      tolerate(await ended);
    },
  );
  expectAccepted(explorations);
  expect(succeeded.size).toBeGreaterThan(0);
});

test("malformed bytes are refused or understood", options, async () => {
  const { client, tolerate, open, check } = await target();
  const methods = SERVICES.flatMap((service) => service.methods).filter(
    ({ methodKind }) => methodKind === "unary",
  );
  const codes = { stream: [], unary: [] };
  const damaged = fc
    .tuple(anyCall, fc.nat(), fc.nat(255), fc.boolean(), fc.constantFrom(1, 1, 200))
    .map(([frame, at, byte, cut, copies]) => {
      const frames = new Array(copies).fill({ frame: new Heard().resolve(frame) });
      const bytes = encode(AttachRequestSchema, create(AttachRequestSchema, { frames }));
      bytes[at % bytes.length] = byte;
      return cut ? bytes.subarray(0, at % bytes.length) : bytes;
    });
  await check(
    fc.constantFrom(...methods),
    fc.oneof(fc.uint8Array(), damaged),
    async (method, bytes) => {
      const stream = rawStream(client);
      stream.send({ case: "hello", value: {} });
      stream.call.end(Buffer.from(bytes));
      tolerate(await stream.ended);
      codes.stream.push((await stream.ended).code);
      const unary = open(method, bytes);
      unary.call.resume();
      await rawUnary(client, listMachines);
      // This ends a call that happens to block.
      await rawUnary(client, deleteMachine);
      tolerate(await unary.ended);
      codes.unary.push((await unary.ended).code);
    },
  );
  for (const ends of Object.values(codes)) {
    expect(ends).toContain(0);
    expect(ends).toContain(Code.INVALID_ARGUMENT);
  }
});
