// The end of a fragment.
#include "edu.h"

_Use_decl_annotations_
VOID EduDpc(WDFINTERRUPT Interrupt, WDFOBJECT Handle) {
  PEDU_DEVICE device = EduGetDevice(Handle);
  NTSTATUS status;

  UNREFERENCED_PARAMETER(Interrupt);
  WdfSpinLockAcquire(device->Lock);
  BOOLEAN programmed = device->Programmed;
  BOOLEAN gone = device->Gone;
  device->Programmed = FALSE;
  // DmaCompleted may call EvtProgramDma, which takes this lock.
  WdfSpinLockRelease(device->Lock);
  if (!programmed) return;

  if (gone || device->Cancelled) {
    WdfDmaTransactionDmaCompletedFinal(device->Transaction, 0, &status);
    EduFinish(device, gone ? STATUS_DEVICE_REMOVED : STATUS_CANCELLED);
  } else if (WdfDmaTransactionDmaCompleted(device->Transaction, &status)) {
    EduFinish(device, status);
  }
}
