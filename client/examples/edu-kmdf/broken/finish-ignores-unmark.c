// BROKEN: the request is completed although its cancel callback is on its way.
//
// This is the whole driver, with another finish.c.
#include "../device.c"
#include "../request.c"
#include "../cancel.c"
#include "../hardware.c"
#include "../dpc.c"

_Use_decl_annotations_
VOID EduFinish(PEDU_DEVICE Device, NTSTATUS Status) {
  EduReleaseTransaction(Device, Status);
  if (!Device->Cancelled) WdfRequestUnmarkCancelable(Device->Request);
  EduCompleteRequest(Device);
}
