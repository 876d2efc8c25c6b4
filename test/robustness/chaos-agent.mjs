// Races allocation against cancellation until its input ends, and reconnects when it is cut off.
// It prints `ran`, `true` or `false`, and `done`, each with a transfer context.
import { Code, connect, IoAllocationAction } from "dmad";
import { Random } from "../../dist/server/base/random.js";

const [address, seed] = process.argv.slice(2);
const random = new Random(Number(seed));
let finishing = false;
process.stdin.resume().on("end", () => {
  finishing = true;
});

async function round(k, adapter, device, event) {
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  const request = { adapter, device, transferContext };
  const say = (word) => console.log(`${word} ${transferContext}`);
  const dawdle = async () => {
    for (let n = random.below(4); n > 0; n--) await k.getDmaAdapterInfo({ adapter, version: 1 });
  };
  const numberOfMapRegisters = 1 + random.below(4);
  let mapRegisterBase;
  const allocation = k.allocateAdapterChannelEx({
    ...request,
    numberOfMapRegisters,
    async executionRoutine(k, granted) {
      say("ran");
      mapRegisterBase = granted.mapRegisterBase;
      await k.setEvent({ event });
      return IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS;
    },
  });
  const cancel = dawdle().then(() => k.cancelAdapterChannel(request));
  const [, { cancelled }] = await Promise.all([allocation, cancel]);
  say(cancelled);
  if (!cancelled) {
    // A lost routine leaves this waiting, and the test with it.
    await k.waitForEvent({ event });
    for (let n = 0; n < 3; n++) await dawdle();
    await k.freeMapRegisters({ adapter, mapRegisterBase, numberOfMapRegisters });
  }
  say("done");
}

while (!finishing) {
  let k;
  try {
    k = await connect(address);
    const [adapter, device] = await Promise.all(
      ["adapter", "device"].map(async (name) => (await k.awaitHandle({ name })).handle),
    );
    const { event } = await k.createEvent({ autoReset: true });
    while (!finishing) await round(k, adapter, device, event);
  } catch (error) {
    if (error.code !== Code.UNAVAILABLE) throw error;
  }
  await k?.close();
}
