// A cancellable read. It ignores `hadRoutine`, which Microsoft forbids, so only schedules in which
// that does no harm are recorded.
import { NtStatus } from "dmad";
import { setUp } from "./rig.mjs";
export function correctDriver(allocator) {
  return async (k) => {
    const { cell } = await k.createCell({ name: "finished" });
    const rig = await setUp(k, allocator, (k) => finish(k, NtStatus.SUCCESS));
    const { ioRequest } = rig;
    // After an early cancel both the canceller and the start path may arrive here. One wins.
    async function finish(k, status) {
      if ((await k.interlockedExchange({ cell, value: 1 })).value === 1) return;
      await k.setCancelRoutine({ ioRequest });
      await rig.complete(k, status);
    }
    async function cancelRoutine(k) {
      // After FALSE the execution routine runs, and the interrupt finishes the request.
      if ((await k.cancelAdapterChannel(rig.request)).cancelled)
        await finish(k, NtStatus.CANCELLED);
    }
    return {
      threads: {
        start: async (k) => {
          const { cancelRequested } = await k.setCancelRoutine({ ioRequest, cancelRoutine });
          const status = cancelRequested ? NtStatus.CANCELLED : await rig.allocate(k);
          if (status !== NtStatus.SUCCESS) await finish(k, status);
        },
        cancel: (k) => k.cancelIoRequest({ ioRequest }),
        other: rig.other,
      },
    };
  };
}
export default correctDriver("AllocateAdapterChannelEx");
