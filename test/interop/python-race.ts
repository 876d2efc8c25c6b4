// The TypeScript twins of the roles in python/race.py. In each round the allocator invites a cancel
// before it allocates, while it is queued, or after the grant. In the first three it waits for the
// answer, so those outcomes are certain. In the others it runs on, and the processes race.
import { DMA_SYNCHRONOUS_CALLBACK, IoAllocationAction, NtStatus } from "dmad";

const WINDOWS = 3;

export const roles = { allocator, canceller };

async function allocator(k, { adapter, device }, rounds) {
  const newContext = async () =>
    (await k.initializeDmaTransferContext({ adapter })).transferContext;
  const request = { adapter, device, numberOfMapRegisters: 1 };
  const holder = { ...request, transferContext: await newContext() };
  const { event } = await k.createEvent({ autoReset: true });
  const records = [];
  for (let round = 0; round < rounds; round++) {
    const transferContext = await newContext();
    const record = { status: undefined, routineCalls: 0 };
    const answer = () => k.awaitHandle({ name: `cancelled ${round}` });
    const invite = async (window) => {
      if (round % WINDOWS !== window) return;
      await k.publishHandle({ name: `context ${round}`, handle: transferContext });
      if (round < WINDOWS) await answer();
    };
    const executionRoutine = async (k) => {
      record.routineCalls++;
      await k.setEvent({ event });
      return IoAllocationAction.DEALLOCATE_OBJECT;
    };

    const held = await k.allocateAdapterChannelEx({ ...holder, flags: DMA_SYNCHRONOUS_CALLBACK });
    await invite(0);
    const own = await k.allocateAdapterChannelEx({ ...request, transferContext, executionRoutine });
    record.status = own.status;
    await invite(1);
    if (held.status === NtStatus.SUCCESS) await k.freeAdapterChannel({ adapter });
    await invite(2);
    if (!(await answer()).handle) await k.waitForEvent({ event });
    records.push(record);
  }
  return records;
}

async function canceller(k, handles, rounds) {
  const records = [];
  for (let round = 0; round < rounds; round++) {
    const { handle: transferContext } = await k.awaitHandle({ name: `context ${round}` });
    const { cancelled, reason } = await k.cancelAdapterChannel({ ...handles, transferContext });
    await k.publishHandle({ name: `cancelled ${round}`, handle: BigInt(cancelled) });
    records.push({ cancelled, reason });
  }
  return records;
}
