// BROKEN: the cancel callback completes the request whatever WdfDmaTransactionCancel says. After
// FALSE the device is using its buffer.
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

  device->Cancelled = TRUE;
  if (device->Status == STATUS_PENDING && WdfDmaTransactionCancel(device->Transaction)) {
    EduReleaseTransaction(device, STATUS_CANCELLED);
  }
  WdfRequestComplete(Request, STATUS_CANCELLED);
}
