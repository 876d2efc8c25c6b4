// The baselines' server: it decodes each message and encodes ready-made answers.
import { create } from "@bufbuild/protobuf";
import { Server, ServerCredentials } from "@grpc/grpc-js";
import { daemonFrame, framesWriter, OPTIONS, pathOf, reader, rpcs, writer } from "./bare.mjs";

const routine = { id: 100_000n };
const dequeued = { cancelled: true, reason: 2 };
const result = (name, value) =>
  daemonFrame({ case: "result", value: { id: 100_000, response: { case: name, value } } });
const adapterControl = {
  adapter: 102n,
  device: 101n,
  transferContext: 10_004n,
  mapRegisterBase: 100_005n,
  numberOfMapRegisters: 1,
};
const answers = {
  initializeDmaTransferContext: [
    result("initializeDmaTransferContext", { transferContext: 10_004n }),
  ],
  allocateAdapterChannelEx: [result("allocateAdapterChannelEx", {})],
  cancelAdapterChannel: [
    daemonFrame({ case: "routineDropped", value: routine }),
    result("cancelAdapterChannel", dequeued),
  ],
  routineReturn: [
    daemonFrame({
      case: "routineCall",
      value: { thread: 2 ** 31, routine, kind: { case: "adapterControl", value: adapterControl } },
    }),
  ],
};

const define = (method, streams) => ({
  path: pathOf(method),
  requestStream: streams,
  responseStream: streams,
  requestDeserialize: reader(method.input),
  responseSerialize: (streams ? framesWriter : writer)(method.output),
});
const cancelled = create(rpcs.cancelAdapterChannel.output, dequeued);

const server = new Server(OPTIONS);
server.addService(
  { attach: define(rpcs.attach, true), cancel: define(rpcs.cancelAdapterChannel, false) },
  {
    cancel: (_, respond) => respond(null, cancelled),
    attach(call) {
      call.on("data", (message) => {
        const frames = [];
        for (const { frame } of message.frames)
          frames.push(...answers[frame.value.request?.case ?? frame.case]);
        call.write(frames);
      });
      call.on("end", () => call.end());
    },
  },
);
server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_, port) =>
  process.send(`127.0.0.1:${port}`),
);
process.on("disconnect", () => process.exit());
