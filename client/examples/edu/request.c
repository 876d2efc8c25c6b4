// The life of a read or a write, from its dispatch to its completion.
#include "edu.h"

_Use_decl_annotations_
NTSTATUS EduReadWrite(PDEVICE_OBJECT DeviceObject, PIRP Irp) {
  PEDU_DEVICE device = DeviceObject->DeviceExtension;
  PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(Irp);
  BOOLEAN write = stack->MajorFunction == IRP_MJ_WRITE;
  ULONG length = write ? stack->Parameters.Write.Length : stack->Parameters.Read.Length;

  if (length == 0) return EduCompleteIrp(Irp, STATUS_SUCCESS, 0);
  if (length > EDU_BUFFER_BYTES) return EduCompleteIrp(Irp, STATUS_INVALID_BUFFER_SIZE, 0);
  NTSTATUS status = IoAcquireRemoveLock(&device->RemoveLock, Irp);
  if (!NT_SUCCESS(status)) return EduCompleteIrp(Irp, status, 0);

  PEDU_REQUEST request = ExAllocatePool2(POOL_FLAG_NON_PAGED, sizeof(EDU_REQUEST), EDU_POOL_TAG);
  if (request == NULL) {
    status = EduCompleteIrp(Irp, STATUS_INSUFFICIENT_RESOURCES, 0);
    IoReleaseRemoveLock(&device->RemoveLock, Irp);
    return status;
  }
  request->Device = device;
  request->Irp = Irp;
  request->Length = length;
  request->WriteToDevice = write;
  request->References = 3;
  request->Status = STATUS_PENDING;
  EDU_IRP_REQUEST(Irp) = request;

  IoMarkIrpPending(Irp);
  EduStartRequest(request);
  return STATUS_PENDING;
}

// A cancel that comes before the allocation can bring both the cancel routine and the dispatch
// routine here. The first one counts.
_Use_decl_annotations_
VOID EduEndTransfer(PEDU_REQUEST Request, NTSTATUS Status) {
  if (InterlockedCompareExchange(&Request->Status, Status, STATUS_PENDING) != STATUS_PENDING)
    return;

  // If the cancel routine was still set it will never run, so its reference goes too.
  EduDereferenceRequest(Request, IoSetCancelRoutine(Request->Irp, NULL) != NULL ? 2 : 1);
}

_Use_decl_annotations_
VOID EduDereferenceRequest(PEDU_REQUEST Request, LONG Count) {
  if (InterlockedExchangeAdd(&Request->References, -Count) != Count) return;

  PEDU_DEVICE device = Request->Device;
  PIRP irp = Request->Irp;
  NTSTATUS status = Request->Status;
  ULONG transferred = NT_SUCCESS(status) ? Request->Length : 0;
  ExFreePoolWithTag(Request, EDU_POOL_TAG);
  EduCompleteIrp(irp, status, transferred);
  IoReleaseRemoveLock(&device->RemoveLock, irp);
}
