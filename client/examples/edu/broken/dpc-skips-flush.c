// BROKEN: the DPC flushes only a transfer that succeeded. One that a surprise removal cut short is
// still mapped when its channel is freed.
//
// This is the whole driver, with another dpc.c.
#include "../pnp.c"
#include "../request.c"
#include "../start.c"
#include "../cancel.c"
#include "../hardware.c"

_Use_decl_annotations_
VOID EduDpc(PKDPC Dpc, PVOID Context, PVOID Argument1, PVOID Argument2) {
  PEDU_DEVICE device = Context;
  PDMA_ADAPTER adapter = device->Adapter;

  UNREFERENCED_PARAMETER(Dpc);
  UNREFERENCED_PARAMETER(Argument1);
  UNREFERENCED_PARAMETER(Argument2);

  KeAcquireSpinLockAtDpcLevel(&device->Lock);
  PEDU_REQUEST request = device->Active;
  BOOLEAN gone = device->Gone;
  device->Active = NULL;
  KeReleaseSpinLockFromDpcLevel(&device->Lock);
  if (request == NULL) return;

  if (NT_SUCCESS(request->MapStatus) && !gone) {
    adapter->DmaOperations->FlushAdapterBuffersEx(adapter, request->Irp->MdlAddress,
                                                  request->MapRegisterBase, 0, request->Length,
                                                  request->WriteToDevice);
  }
  adapter->DmaOperations->FreeAdapterChannel(adapter);
  EduEndTransfer(request, gone ? STATUS_DEVICE_REMOVED : request->MapStatus);
}
