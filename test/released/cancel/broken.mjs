// Drivers that pass on a test machine, where nothing waits. Run one with:
//   dmad explore test/released/cancel/broken.mjs --export completesWhateverCancelReturned
import { NtStatus } from "dmad";
import { setUp } from "./rig.mjs";

async function completeIfCancelled(k, rig) {
  if ((await k.cancelAdapterChannel(rig.request)).cancelled)
    await rig.complete(k, NtStatus.CANCELLED);
}
export const completesWhateverCancelReturned = async (k) => {
  const rig = await setUp(k, "GetScatterGatherListEx");
  const cancel = async (k) => {
    await k.cancelAdapterChannel(rig.request);
    // Bug: after FALSE the routine still runs, and the device writes into a completed request.
    await rig.complete(k, NtStatus.CANCELLED);
  };
  return { threads: { start: (k) => rig.allocate(k), cancel, other: rig.other } };
};
export const freesRegistersAfterTrue = async (k) => {
  const rig = await setUp(k, "AllocateAdapterChannelEx");
  const cancel = async (k) => {
    if (!(await k.cancelAdapterChannel(rig.request)).cancelled) return;
    // Bug: TRUE means that nothing was allocated. This frees nothing, or another driver's channel.
    await k.freeAdapterChannel(rig.request);
    await rig.complete(k, NtStatus.CANCELLED);
  };
  return { threads: { start: (k) => rig.allocate(k), cancel, other: rig.other } };
};
export const ignoresStatusCancelled = async (k) => {
  const rig = await setUp(k, "AllocateAdapterChannelEx");
  const { lock } = await k.createSpinLock({ name: "queue" });
  const { cell } = await k.createCell({ name: "submitted" });
  const start = async (k) => {
    await k.acquireSpinLock({ lock });
    // Bug: this driver leaves an early cancel to the start path, which never looks at the status.
    await rig.allocate(k);
    await k.writeCell({ cell, value: 1 });
    await k.releaseSpinLock({ lock });
  };
  const cancel = async (k) => {
    await k.acquireSpinLock({ lock });
    const { cancelled } = await k.cancelAdapterChannel(rig.request);
    const submitted = (await k.readCell({ cell })).value === 1;
    await k.releaseSpinLock({ lock });
    if (cancelled && submitted) await rig.complete(k, NtStatus.CANCELLED);
  };
  return { threads: { start, cancel, other: rig.other } };
};
export const reinitialisesTheContext = async (k) => {
  const rig = await setUp(k, "BuildScatterGatherListEx");
  const start = async (k) => {
    // Bug: a cancel can have arrived by now. This erases it, after its caller was told TRUE.
    await k.initializeDmaTransferContext(rig.request);
    await rig.allocate(k);
  };
  return { threads: { start, cancel: (k) => completeIfCancelled(k, rig), other: rig.other } };
};
export const waitsForCancelledRoutine = async (k) => {
  const rig = await setUp(k, "AllocateAdapterChannelEx");
  const { event } = await k.createEvent({ name: "routine ran" });
  const start = async (k) => {
    if ((await rig.allocate(k, (k) => k.setEvent({ event }))) !== NtStatus.SUCCESS) return;
    // Bug: SUCCESS only means queued. A request that is cancelled there never calls its routine.
    await k.waitForEvent({ event });
  };
  return { threads: { start, cancel: (k) => completeIfCancelled(k, rig), other: rig.other } };
};
export const putsListWhileDeviceRuns = async (k) => {
  const rig = await setUp(k, "GetScatterGatherListEx");
  const { cell } = await k.createCell({ name: "abort" });
  const abortIfAsked = async (k) => {
    // Bug: the routine has started the device, which goes on writing to what this unmaps.
    if ((await k.readCell({ cell })).value === 1) await rig.release(k);
  };
  const cancel = async (k) => {
    await k.writeCell({ cell, value: 1 });
    await completeIfCancelled(k, rig);
  };
  return { threads: { start: (k) => rig.allocate(k, abortIfAsked), cancel, other: rig.other } };
};
/** Right by the reference page. Run it with --profile kmdf and it hangs. */
export const trustsEarlyCancelToReturnTrue = async (k) => {
  const { event } = await k.createEvent({ name: "completed" });
  const finish = async (k, status) => {
    await rig.complete(k, status);
    await k.setEvent({ event });
  };
  const rig = await setUp(k, "AllocateAdapterChannelEx", (k) => finish(k, NtStatus.SUCCESS));
  const start = async (k) => {
    // It takes STATUS_CANCELLED to mean that a canceller was told TRUE, and finishes the request.
    await rig.allocate(k);
    await k.waitForEvent({ event });
  };
  const cancel = async (k) => {
    if ((await k.cancelAdapterChannel(rig.request)).cancelled) await finish(k, NtStatus.CANCELLED);
  };
  return { threads: { start, cancel, other: rig.other } };
};
