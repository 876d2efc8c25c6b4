// The cancel callback. Of it and the end of the transaction, the later completes the request.
#include "edu.h"

_Use_decl_annotations_
VOID EduCancel(WDFREQUEST Request) {
  PEDU_DEVICE device = EduGetDevice(WdfIoQueueGetDevice(WdfRequestGetIoQueue(Request)));

  device->Cancelled = TRUE;
  if (device->Status == STATUS_PENDING) {
    // After FALSE, EvtProgramDma has run or will. The DPC then sees Cancelled.
    if (!WdfDmaTransactionCancel(device->Transaction)) return;
    EduReleaseTransaction(device, STATUS_CANCELLED);
  }
  EduCompleteRequest(device);
}
