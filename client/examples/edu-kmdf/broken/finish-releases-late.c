// BROKEN: when a cancel callback is on its way, the transaction is left for it to release. The
// callback then cancels a transaction that has ended, and KMDF follows a NULL pointer.
//
// This is the whole driver, with another finish.c.
#include "../device.c"
#include "../request.c"
#include "../cancel.c"
#include "../hardware.c"
#include "../dpc.c"

_Use_decl_annotations_
VOID EduFinish(PEDU_DEVICE Device, NTSTATUS Status) {
  if (Device->Cancelled || WdfRequestUnmarkCancelable(Device->Request) != STATUS_CANCELLED) {
    EduReleaseTransaction(Device, Status);
    EduCompleteRequest(Device);
  }
}
