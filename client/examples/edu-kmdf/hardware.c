// Starting a fragment, and hearing that it is done or never will be.
#include "edu.h"

_Use_decl_annotations_
BOOLEAN EduProgramDma(WDFDMATRANSACTION Transaction, WDFDEVICE Handle, WDFCONTEXT Context,
                      WDF_DMA_DIRECTION Direction, PSCATTER_GATHER_LIST List) {
  PEDU_DEVICE device = Context;
  PEDU_REGISTERS registers = device->Registers;
  BOOLEAN write = Direction == WdfDmaDirectionWriteToDevice;
  // The list of a packet profile has one element.
  ULONG64 memory = (ULONG64)List->Elements[0].Address.QuadPart;
  ULONG64 buffer = EDU_BUFFER_ADDRESS + WdfDmaTransactionGetBytesTransferred(Transaction);

  UNREFERENCED_PARAMETER(Handle);
  WdfSpinLockAcquire(device->Lock);
  device->Programmed = TRUE;
  if (device->Gone) {
    WdfInterruptQueueDpcForIsr(device->Interrupt);
  } else {
    WRITE_REGISTER_ULONG64(&registers->DmaSource, write ? memory : buffer);
    WRITE_REGISTER_ULONG64(&registers->DmaDestination, write ? buffer : memory);
    WRITE_REGISTER_ULONG64(&registers->DmaCount, List->Elements[0].Length);
    WRITE_REGISTER_ULONG64(&registers->DmaCommand, EDU_COMMAND_START | EDU_COMMAND_INTERRUPT |
                                                       (write ? 0 : EDU_COMMAND_TO_MEMORY));
  }
  WdfSpinLockRelease(device->Lock);
  return TRUE;
}

_Use_decl_annotations_
BOOLEAN EduInterrupt(WDFINTERRUPT Interrupt, ULONG MessageId) {
  PEDU_REGISTERS registers = EduGetDevice(WdfInterruptGetDevice(Interrupt))->Registers;
  ULONG causes = READ_REGISTER_ULONG(&registers->InterruptStatus);

  UNREFERENCED_PARAMETER(MessageId);
  // The line is shared, and a device that has gone reads as all ones.
  if (causes == 0 || causes == MAXULONG) return FALSE;
  WRITE_REGISTER_ULONG(&registers->InterruptAcknowledge, causes);
  if (causes & EDU_INTERRUPT_DMA) WdfInterruptQueueDpcForIsr(Interrupt);
  return TRUE;
}

// No interrupt will come for a fragment that is under way, so the DPC has to be asked for.
_Use_decl_annotations_
VOID EduSurpriseRemoval(WDFDEVICE Handle) {
  PEDU_DEVICE device = EduGetDevice(Handle);

  WdfSpinLockAcquire(device->Lock);
  device->Gone = TRUE;
  if (device->Programmed) WdfInterruptQueueDpcForIsr(device->Interrupt);
  WdfSpinLockRelease(device->Lock);
}
