// An agent that gets to one point of a request, says so, and stays there until it is killed.
import { connect, IoAllocationAction } from "dmad";

const [address, machine, point] = process.argv.slice(2);
const k = await connect({ address, machine, name: "victim" });
const [adapter, device] = await Promise.all(
  ["adapter", "device"].map(async (name) => (await k.awaitHandle({ name })).handle),
);
const { transferContext } = await k.initializeDmaTransferContext({ adapter });
await k.allocateAdapterChannelEx({
  adapter,
  device,
  transferContext,
  numberOfMapRegisters: 4,
  flags: point === "holds" ? 1 : 0,
  async executionRoutine() {
    if (point === "holds") return IoAllocationAction.KEEP_OBJECT;
    console.log("there");
    await new Promise(() => {});
  },
});
if (point !== "routine") console.log("there");
