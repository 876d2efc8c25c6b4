// What a request says it has moved. A request's offset, or its control code over 4, is twice a case,
// plus 1 to make that case's mistake.
#include "dma.h"

typedef struct { UCHAR Kind; ULONG Size; } PADDED;
typedef struct { ULONG Low : 3, Middle : 13, High : 16; } FIELDS;

static PDEVICE_OBJECT Self;
static PSCATTER_GATHER_LIST List;

static void OnList(PDEVICE_OBJECT device, PIRP Irp, PSCATTER_GATHER_LIST list, PVOID event) {
  (void)device, (void)Irp;
  List = list;
  KeSetEvent(event, 0, FALSE);
}

// Maps all of an MDL, of which the device moves `count` bytes.
static void Transfer(PMDL mdl, ULONG count, BOOLEAN toDevice) {
  KEVENT mapped;
  KIRQL irql;
  KeInitializeEvent(&mapped, NotificationEvent, FALSE);
  KeRaiseIrql(DISPATCH_LEVEL, &irql);
  OPS->GetScatterGatherList(Adapter, Self, mdl, MmGetMdlVirtualAddress(mdl), MmGetMdlByteCount(mdl), OnList, &mapped, toDevice);
  KeLowerIrql(irql);
  KeWaitForSingleObject(&mapped, Executive, KernelMode, FALSE, NULL);
  ULONG64 address = List->Elements[0].Address.QuadPart;
  if (count > 0 && toDevice) DeviceSum(address, count);
  // The pattern of unwritten memory is as good as any other data.
  if (count > 0 && !toDevice) DeviceFill(address, count, 0xCD);
  KeRaiseIrql(DISPATCH_LEVEL, &irql);
  OPS->PutScatterGatherList(Adapter, List, toDevice);
  KeLowerIrql(irql);
}

static ULONG Run(ULONG which, BOOLEAN broken, PIRP Irp) {
  PUCHAR system = Irp->AssociatedIrp.SystemBuffer;
  PMDL mdl = Irp->MdlAddress;
  switch (which) {
  case 0: {
    PADDED reply, kept;
    if (!broken) RtlZeroMemory(&reply, sizeof reply);
    reply.Kind = 1;
    reply.Size = 2;
    kept = reply;
    *(PADDED *)system = kept;
    return sizeof kept;
  }
  case 1: {
    FIELDS fields;
    fields.Low = 1;
    fields.Middle = 2;
    if (!broken) fields.High = 3;
    *(FIELDS *)system = fields;
    return sizeof fields;
  }
  case 2: return broken ? 16 : 4;
  case 3: {
    PUCHAR pool = ExAllocatePool2(POOL_FLAG_NON_PAGED | POOL_FLAG_UNINITIALIZED, 16, TAG);
    PUCHAR output = MmGetSystemAddressForMdlSafe(mdl, NormalPagePriority);
    RtlFillMemory(pool, 12, 1);
    for (ULONG i = 0; i < (broken ? 16u : 12u); i++) output[i] = pool[i];
    ExFreePool(pool);
    return 16;
  }
  case 4: Transfer(mdl, 6, FALSE); return broken ? 16 : 6;
  case 5: Transfer(mdl, broken ? 0 : 16, FALSE); return 16;
  case 6: Transfer(mdl, 6, TRUE); return broken ? 16 : 6;
  case 7: Transfer(mdl, broken ? 15 : 0, TRUE); return 16;
  case 8:
    Transfer(mdl, 12, TRUE);
    if (!broken) Log(Sum((PUCHAR)MmGetSystemAddressForMdlSafe(mdl, NormalPagePriority) + 12, 4));
    return 16;
  default: {
    PUCHAR pool = Pool(4);
    ULONG cut = PtrToUlong(pool);
    PUCHAR narrow = (PUCHAR)(ULONG_PTR)cut, wide = (PUCHAR)((ULONG_PTR)pool + (cut & 1));
    if (broken) narrow[1] = 1; /* narrow */
    wide[1] = 1;
    ExFreePool(pool);
    return 0;
  }
  }
}

static NTSTATUS Dispatch(PDEVICE_OBJECT device, PIRP Irp) {
  PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(Irp);
  ULONG code = stack->MajorFunction == IRP_MJ_DEVICE_CONTROL ? stack->Parameters.DeviceIoControl.IoControlCode >> 2
                                                             : stack->Parameters.Read.ByteOffset.LowPart;
  (void)device;
  Irp->IoStatus.Information = stack->MajorFunction == IRP_MJ_CREATE ? 0 : Run(code / 2, code % 2, Irp);
  Irp->IoStatus.Status = STATUS_SUCCESS;
  IoCompleteRequest(Irp, IO_NO_INCREMENT); /* complete */
  return STATUS_SUCCESS;
}

NTSTATUS DriverEntry(PDRIVER_OBJECT driver, PUNICODE_STRING path) {
  (void)path;
  GetAdapter(2, TRUE, 64);
  driver->MajorFunction[IRP_MJ_CREATE] = driver->MajorFunction[IRP_MJ_DEVICE_CONTROL] = Dispatch;
  driver->MajorFunction[IRP_MJ_READ] = driver->MajorFunction[IRP_MJ_WRITE] = Dispatch;
  NTSTATUS status = IoCreateDevice(driver, 0, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &Self);
  if (NT_SUCCESS(status)) Self->Flags |= DO_DIRECT_IO;
  return status;
}
