// Cancelling a request that may be about to wait for the adapter, waiting for it, or using it.
#include "edu.h"

_Use_decl_annotations_
VOID EduCancel(PDEVICE_OBJECT DeviceObject, PIRP Irp) {
  PEDU_REQUEST request = EDU_IRP_REQUEST(Irp);
  PDMA_ADAPTER adapter = request->Device->Adapter;

  IoReleaseCancelSpinLock(Irp->CancelIrql);

  // After TRUE the execution routine never runs, so the transfer ends here. After FALSE it is the
  // DPC that ends it, or the dispatch routine if the allocation fails.
  if (adapter->DmaOperations->CancelAdapterChannel(adapter, DeviceObject, request->TransferContext))
    EduEndTransfer(request, STATUS_CANCELLED);
  EduDereferenceRequest(request, 1);
}
