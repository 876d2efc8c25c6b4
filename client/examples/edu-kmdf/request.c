// Starting a request, and the two steps of its end.
#include "edu.h"

static VOID EduStart(WDFQUEUE Queue, WDFREQUEST Request, size_t Length,
                     WDF_DMA_DIRECTION Direction) {
  PEDU_DEVICE device = EduGetDevice(WdfIoQueueGetDevice(Queue));

  if (Length > EDU_BUFFER_BYTES) {
    WdfRequestComplete(Request, STATUS_INVALID_BUFFER_SIZE);
    return;
  }
  device->Request = Request;
  device->Cancelled = FALSE;
  device->Status = STATUS_PENDING;

  NTSTATUS status = WdfDmaTransactionInitializeUsingRequest(device->Transaction, Request,
                                                            EduProgramDma, Direction);
  if (NT_SUCCESS(status)) status = WdfRequestMarkCancelableEx(Request, EduCancel);
  if (!NT_SUCCESS(status)) {
    EduReleaseTransaction(device, status);
    EduCompleteRequest(device);
    return;
  }
  status = WdfDmaTransactionExecute(device->Transaction, device);
  if (!NT_SUCCESS(status)) EduFinish(device, status);
}

_Use_decl_annotations_
VOID EduRead(WDFQUEUE Queue, WDFREQUEST Request, size_t Length) {
  EduStart(Queue, Request, Length, WdfDmaDirectionReadFromDevice);
}

_Use_decl_annotations_
VOID EduWrite(WDFQUEUE Queue, WDFREQUEST Request, size_t Length) {
  EduStart(Queue, Request, Length, WdfDmaDirectionWriteToDevice);
}

_Use_decl_annotations_
VOID EduReleaseTransaction(PEDU_DEVICE Device, NTSTATUS Status) {
  Device->Status = Status;
  Device->Transferred = WdfDmaTransactionGetBytesTransferred(Device->Transaction);
  WdfDmaTransactionRelease(Device->Transaction);
}

_Use_decl_annotations_
VOID EduCompleteRequest(PEDU_DEVICE Device) {
  WdfRequestCompleteWithInformation(Device->Request, Device->Status,
                                    NT_SUCCESS(Device->Status) ? Device->Transferred : 0);
}
