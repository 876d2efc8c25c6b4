// Who may touch a request's buffer, and until when. A control code is a case and a method.
#include "dma.h"

static PDEVICE_OBJECT Self;
static PSCATTER_GATHER_LIST List;
static PMDL Kept, Part;
static PUCHAR Ring;

static void OnList(PDEVICE_OBJECT device, PIRP Irp, PSCATTER_GATHER_LIST list, PVOID event) {
  (void)device, (void)Irp;
  List = list;
  DeviceFill(list->Elements[0].Address.QuadPart, 2, 7);
  KeSetEvent(event, 0, FALSE);
}

// Maps the first two bytes, which the device fills.
static void Transfer(PMDL mdl, BOOLEAN puts) {
  KEVENT mapped;
  KIRQL irql;
  KeInitializeEvent(&mapped, NotificationEvent, FALSE);
  KeRaiseIrql(DISPATCH_LEVEL, &irql);
  OPS->GetScatterGatherList(Adapter, Self, mdl, MmGetMdlVirtualAddress(mdl), 2, OnList, &mapped, FALSE);
  KeLowerIrql(irql);
  KeWaitForSingleObject(&mapped, Executive, KernelMode, FALSE, NULL);
  KeRaiseIrql(DISPATCH_LEVEL, &irql);
  if (puts) OPS->PutScatterGatherList(Adapter, List, FALSE);
  KeLowerIrql(irql);
}

static void StoreRaised(PUCHAR to) {
  KIRQL irql;
  KeRaiseIrql(DISPATCH_LEVEL, &irql);
  *to = 1; /* raised */
  KeLowerIrql(irql);
}

static void Keep(PVOID buffer) {
  Kept = IoAllocateMdl(buffer, 4, FALSE, FALSE, NULL);
  __try {
    MmProbeAndLockPages(Kept, UserMode, IoWriteAccess);
  } __except (EXCEPTION_EXECUTE_HANDLER) {
    Expect(FALSE);
  }
}

static NTSTATUS Control(PDEVICE_OBJECT device, PIRP Irp) {
  ULONG which = IoGetCurrentIrpStackLocation(Irp)->Parameters.DeviceIoControl.IoControlCode >> 2;
  PUCHAR late = NULL;
  PMDL own = NULL;
  (void)device;
  switch (which) {
  case 0:
  case 1:
    if (!Irp->MdlAddress) own = Describe(Irp->AssociatedIrp.SystemBuffer, 4);
    Transfer(own ? own : Irp->MdlAddress, which == 0);
    break;
  case 2: late = MmGetSystemAddressForMdlSafe(Irp->MdlAddress, NormalPagePriority); break;
  case 3: StoreRaised(Irp->UserBuffer); break;
  case 4:
    Keep(Irp->UserBuffer);
    Ring = MmGetSystemAddressForMdlSafe(Kept, NormalPagePriority);
    break;
  case 5: StoreRaised(Ring); break;
  case 6:
    if (Part) IoFreeMdl(Part);
    MmUnlockPages(Kept);
    IoFreeMdl(Kept);
    break;
  case 7:
    Keep(Irp->UserBuffer);
    Part = IoAllocateMdl(Irp->UserBuffer, 2, FALSE, FALSE, NULL);
    IoBuildPartialMdl(Kept, Part, Irp->UserBuffer, 2);
    Ring = MmGetSystemAddressForMdlSafe(Part, NormalPagePriority);
    break;
  case 8: StoreRaised(MmGetMdlVirtualAddress(Irp->MdlAddress)); break;
  case 9: StoreRaised(MmGetSystemAddressForMdlSafe(Irp->MdlAddress, NormalPagePriority)); break;
  }
  Irp->IoStatus.Status = STATUS_SUCCESS;
  Irp->IoStatus.Information = 2;
  IoCompleteRequest(Irp, IO_NO_INCREMENT); /* complete */
  if (late) *late = 1;                     /* late */
  if (own) IoFreeMdl(own);
  return STATUS_SUCCESS;
}

static NTSTATUS Succeed(PDEVICE_OBJECT device, PIRP Irp) {
  (void)device;
  Expect(ExGetPreviousMode() == UserMode);
  Irp->IoStatus.Status = STATUS_SUCCESS;
  IoCompleteRequest(Irp, IO_NO_INCREMENT);
  return STATUS_SUCCESS;
}

static void Unload(PDRIVER_OBJECT driver) {
  Expect(ExGetPreviousMode() == KernelMode);
  OPS->PutDmaAdapter(Adapter);
  IoDeleteDevice(driver->DeviceObject);
}

NTSTATUS DriverEntry(PDRIVER_OBJECT driver, PUNICODE_STRING path) {
  ULONG depth = 0;
  RTL_QUERY_REGISTRY_TABLE table[2] = {{.Flags = RTL_QUERY_REGISTRY_DIRECT, .Name = L"Depth", .EntryContext = &depth}};
  Expect(ExGetPreviousMode() == KernelMode);
  RtlQueryRegistryValues(RTL_REGISTRY_ABSOLUTE, path->Buffer, table, NULL, NULL);
  Log(depth);
  GetAdapter(2, TRUE, 64);
  driver->MajorFunction[IRP_MJ_CREATE] = Succeed;
  driver->MajorFunction[IRP_MJ_DEVICE_CONTROL] = Control;
  driver->DriverUnload = Unload;
  return IoCreateDevice(driver, 0, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &Self);
}
