// BROKEN: the cancel routine counts on the DPC to end the request. After TRUE there is no DPC, so a
// request that was waiting for the adapter never completes.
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
  EduDereferenceRequest(request, 1);
}
