// BROKEN: the DPC frees the channel under the device's lock. With a second request waiting, the HAL
// may run the execution routine inside that call, and it spins on the lock for ever.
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
  if (request == NULL) {
    KeReleaseSpinLockFromDpcLevel(&device->Lock);
    return;
  }

  if (NT_SUCCESS(request->MapStatus)) {
    adapter->DmaOperations->FlushAdapterBuffersEx(adapter, request->Irp->MdlAddress,
                                                  request->MapRegisterBase, 0, request->Length,
                                                  request->WriteToDevice);
  }
  adapter->DmaOperations->FreeAdapterChannel(adapter);
  KeReleaseSpinLockFromDpcLevel(&device->Lock);
  EduEndTransfer(request, gone ? STATUS_DEVICE_REMOVED : request->MapStatus);
}
