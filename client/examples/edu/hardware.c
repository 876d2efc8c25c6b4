// Starting a transfer, and hearing that it is done.
#include "edu.h"

static NTSTATUS EduMapAndStart(PEDU_DEVICE Device, PEDU_REQUEST Request) {
  union {
    SCATTER_GATHER_LIST List;
    UCHAR Bytes[sizeof(SCATTER_GATHER_LIST) + sizeof(SCATTER_GATHER_ELEMENT)];
  } run;
  PEDU_REGISTERS registers = Device->Registers;
  BOOLEAN write = Request->WriteToDevice;

  // If the HAL maps less than was asked, that is how much the request transfers.
  NTSTATUS status = Device->Adapter->DmaOperations->MapTransferEx(
      Device->Adapter, Request->Irp->MdlAddress, Request->MapRegisterBase, 0, 0, &Request->Length,
      write, &run.List, sizeof(run), NULL, NULL);
  if (!NT_SUCCESS(status)) return status;

  ULONG64 memory = (ULONG64)run.List.Elements[0].Address.QuadPart;
  WRITE_REGISTER_ULONG64(&registers->DmaSource, write ? memory : EDU_BUFFER_ADDRESS);
  WRITE_REGISTER_ULONG64(&registers->DmaDestination, write ? EDU_BUFFER_ADDRESS : memory);
  WRITE_REGISTER_ULONG64(&registers->DmaCount, Request->Length);
  WRITE_REGISTER_ULONG64(&registers->DmaCommand, EDU_COMMAND_START | EDU_COMMAND_INTERRUPT |
                                                     (write ? 0 : EDU_COMMAND_TO_MEMORY));
  return STATUS_SUCCESS;
}

// The execution routine. Even a request that cannot start ends in the DPC, so that the adapter is
// always free before the request lets go of the remove lock.
_Use_decl_annotations_
IO_ALLOCATION_ACTION EduProgramDma(PDEVICE_OBJECT DeviceObject, PIRP Irp, PVOID MapRegisterBase,
                                   PVOID Context) {
  PEDU_DEVICE device = DeviceObject->DeviceExtension;
  PEDU_REQUEST request = Context;

  UNREFERENCED_PARAMETER(Irp);
  KeAcquireSpinLockAtDpcLevel(&device->Lock);
  device->Active = request;
  request->MapRegisterBase = MapRegisterBase;
  request->MapStatus = device->Gone ? STATUS_DEVICE_REMOVED : EduMapAndStart(device, request);
  if (!NT_SUCCESS(request->MapStatus)) KeInsertQueueDpc(&device->Dpc, NULL, NULL);
  KeReleaseSpinLockFromDpcLevel(&device->Lock);
  return KeepObject;
}

_Use_decl_annotations_
BOOLEAN EduInterrupt(PKINTERRUPT Interrupt, PVOID Context) {
  PEDU_DEVICE device = Context;
  ULONG causes = READ_REGISTER_ULONG(&device->Registers->InterruptStatus);

  UNREFERENCED_PARAMETER(Interrupt);
  // The line is shared, and a device that has gone reads as all ones.
  if (causes == 0 || causes == MAXULONG) return FALSE;
  WRITE_REGISTER_ULONG(&device->Registers->InterruptAcknowledge, causes);
  if (causes & EDU_INTERRUPT_DMA) KeInsertQueueDpc(&device->Dpc, NULL, NULL);
  return TRUE;
}
