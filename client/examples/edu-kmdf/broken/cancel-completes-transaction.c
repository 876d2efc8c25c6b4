// BROKEN: after TRUE the cancel callback completes the transaction, as Microsoft's page on cancelling
// says to. But the cancel has ended it already. This shows only if it had to wait for the adapter.
//
// This is the whole driver, with another cancel.c.
#include "../device.c"
#include "../request.c"
#include "../finish.c"
#include "../hardware.c"
#include "../dpc.c"

_Use_decl_annotations_
VOID EduCancel(WDFREQUEST Request) {
  PEDU_DEVICE device = EduGetDevice(WdfIoQueueGetDevice(WdfRequestGetIoQueue(Request)));
  NTSTATUS status;

  device->Cancelled = TRUE;
  if (device->Status == STATUS_PENDING) {
    if (!WdfDmaTransactionCancel(device->Transaction)) return;
    WdfDmaTransactionDmaCompletedFinal(device->Transaction, 0, &status);
    EduReleaseTransaction(device, STATUS_CANCELLED);
  }
  EduCompleteRequest(device);
}
