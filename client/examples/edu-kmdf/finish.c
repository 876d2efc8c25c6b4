// The end of a transaction whose request was marked cancelable.
#include "edu.h"

_Use_decl_annotations_
VOID EduFinish(PEDU_DEVICE Device, NTSTATUS Status) {
  EduReleaseTransaction(Device, Status);
  // STATUS_CANCELLED says that the cancel callback is on its way, and it still needs the request.
  if (Device->Cancelled || WdfRequestUnmarkCancelable(Device->Request) != STATUS_CANCELLED) {
    EduCompleteRequest(Device);
  }
}
