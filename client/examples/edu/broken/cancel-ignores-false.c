// BROKEN: the cancel routine ends the request whatever CancelAdapterChannel says. After FALSE the
// execution routine still runs, on a request that has been freed.
//
// This is the whole driver, with another cancel.c.
#include "../pnp.c"
#include "../request.c"
#include "../start.c"
#include "../hardware.c"
#include "../dpc.c"

_Use_decl_annotations_
VOID EduCancel(PDEVICE_OBJECT DeviceObject, PIRP Irp) {
  PEDU_REQUEST request = EDU_IRP_REQUEST(Irp);
  PDMA_ADAPTER adapter = request->Device->Adapter;

  IoReleaseCancelSpinLock(Irp->CancelIrql);

  adapter->DmaOperations->CancelAdapterChannel(adapter, DeviceObject, request->TransferContext);
  EduEndTransfer(request, STATUS_CANCELLED);
  EduDereferenceRequest(request, 1);
}
