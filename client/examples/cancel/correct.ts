// A cancellable read that is right in every ordering, and in both dialects.
import { NtStatus, type Scenario, type Thread } from "dmad";
import { type Allocator, setUp } from "./rig.js";

export function correctDriver(allocator: Allocator): Scenario {
  return async (k) => {
    // The transfer and the cancel routine each hold a reference, and the last to let go completes
    // the request. So it is never completed while a canceller is about to call the routine.
    const references = await k.createCell({ name: "references", value: 2 });
    // STATUS_PENDING until the transfer has ended, one way or the other.
    const outcome = await k.createCell({ name: "outcome", value: NtStatus.PENDING });
    const rig = await setUp(k, allocator, (k) => endTransfer(k, NtStatus.SUCCESS));
    const { ioRequest } = rig;

    async function letGo(k: Thread, count: number): Promise<void> {
      if ((await k.interlockedAdd({ ...references, value: -count })).value > 0) return;
      await rig.complete(k, (await k.readCell(outcome)).value);
    }

    // After an early cancel both the cancel routine and the start path may arrive here. One wins.
    async function endTransfer(k: Thread, status: NtStatus): Promise<void> {
      const exchange = { ...outcome, value: status, comparand: NtStatus.PENDING };
      if ((await k.interlockedCompareExchange(exchange)).value !== NtStatus.PENDING) return;
      // If the routine is gone, a canceller has taken it, and it lets go of its own reference.
      const { hadRoutine } = await k.setCancelRoutine({ ioRequest });
      await letGo(k, hadRoutine ? 2 : 1);
    }

    async function cancelRoutine(k: Thread): Promise<void> {
      // After FALSE the execution routine runs, and the interrupt ends the transfer.
      if ((await k.cancelAdapterChannel(rig.request)).cancelled)
        await endTransfer(k, NtStatus.CANCELLED);
      await letGo(k, 1);
    }

    return {
      threads: {
        start: async (k) => {
          const { cancelRequested } = await k.setCancelRoutine({ ioRequest, cancelRoutine });
          const status = cancelRequested ? NtStatus.CANCELLED : await rig.allocate(k);
          if (status !== NtStatus.SUCCESS) await endTransfer(k, status);
        },
        cancel: (k) => k.cancelIoRequest({ ioRequest }),
        other: rig.other,
      },
    };
  };
}

export default correctDriver("AllocateAdapterChannelEx");
