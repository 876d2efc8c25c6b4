// An application's addresses, and the mappings of pages. `Is` chooses what a request does.
#include "dma.h"

BOOLEAN Is(const char *name);

static PDEVICE_OBJECT Self;

static void Store(PUCHAR to) {
  *to = 1; /* store */
}

static void Neither(PUCHAR buffer) {
  if (Is("probes outside")) ProbeForWrite(buffer, 4, 1); /* probe */
  __try {
    if (Is("probes nothing")) ProbeForWrite(buffer, 0, 1);
    else ProbeForWrite(buffer, 4, 1);
    buffer[0] = 1; /* inside */
    RtlCopyMemory(buffer + 1, "abc", 3);
    Store(buffer);
  } __except (EXCEPTION_EXECUTE_HANDLER) {
    Log(GetExceptionCode());
    return;
  }
  if (Is("stores after")) buffer[0] = 1; /* after */
  if (Is("calls after")) Store(buffer);
}

// This __try calls nothing, so clang leaves little of it.
static void StoreSafely(PUCHAR to) {
  __try {
    *to = 1;
  } __except (EXCEPTION_EXECUTE_HANDLER) {
  }
}

static void StoreWithFinally(PUCHAR to) {
  __try {
    Store(to);
  } __finally {
    Log(0);
  }
}

static void Lock(PUCHAR buffer) {
  PMDL mdl = IoAllocateMdl(buffer, 4, FALSE, FALSE, NULL);
  if (Is("locks outside")) MmProbeAndLockPages(mdl, UserMode, IoWriteAccess); /* outside */
  KPROCESSOR_MODE mode = Is("trusts") ? KernelMode : UserMode;
  LOCK_OPERATION operation = Is("locks for reading") ? IoReadAccess : IoWriteAccess;
  __try {
    MmProbeAndLockPages(mdl, mode, operation); /* lock */
  } __except (EXCEPTION_EXECUTE_HANDLER) {
  }
  PUCHAR mapped = MmGetSystemAddressForMdlSafe(mdl, Is("maps for reading") ? MdlMappingNoWrite : 0);
  if (Is("unmaps")) MmUnmapLockedPages(mapped, mdl);
  Store(mapped);
  StoreSafely(buffer);
  MmUnlockPages(mdl);
  IoFreeMdl(mdl);
}

static void OnList(PDEVICE_OBJECT device, PIRP irp, PSCATTER_GATHER_LIST list, PVOID event) {
  (void)device, (void)irp;
  Log(list->NumberOfElements);
  if (!Is("gets nothing")) DeviceFill(list->Elements[0].Address.QuadPart, 1, 7);
  OPS->PutScatterGatherList(Adapter, list, FALSE);
  KeSetEvent(event, 0, FALSE);
}

static void Receive(PMDL mdl) {
  KEVENT put;
  KIRQL irql;
  KeInitializeEvent(&put, NotificationEvent, FALSE);
  KeRaiseIrql(DISPATCH_LEVEL, &irql);
  OPS->GetScatterGatherList(Adapter, Self, mdl, MmGetMdlVirtualAddress(mdl), 4, OnList, &put, FALSE); /* map */
  KeLowerIrql(irql);
  KeWaitForSingleObject(&put, Executive, KernelMode, FALSE, NULL);
}

static void UsePages(void) {
  PHYSICAL_ADDRESS low = {.QuadPart = 0}, high = {.QuadPart = -1};
  PMDL mdl = MmAllocatePagesForMdl(low, high, low, PAGE_SIZE);
  PUCHAR mapped = MmGetSystemAddressForMdlSafe(mdl, NormalPagePriority);
  Store(mapped);
  MmUnmapLockedPages(mapped, mdl);
  Receive(mdl);
  if (!Is("keeps the address")) mapped = MmGetSystemAddressForMdlSafe(mdl, NormalPagePriority);
  Store(mapped);
  MmUnmapLockedPages(mapped, mdl);
  MmFreePagesFromMdl(mdl);
  ExFreePool(mdl);
}

static void MapRam(void) {
  PHYSICAL_ADDRESS high = {.QuadPart = -1};
  PUCHAR memory = Is("pageable") ? ExAllocatePool2(POOL_FLAG_PAGED, PAGE_SIZE, 'tseT')
                                 : MmAllocateContiguousMemory(2 * PAGE_SIZE, high);
  PHYSICAL_ADDRESS physical = MmGetPhysicalAddress(memory + 8);
  if (Is("frees first")) MmFreeContiguousMemory(memory);
  SIZE_T length = Is("maps too much") ? 2 * PAGE_SIZE : Is("pageable") ? 8 : PAGE_SIZE;
  PUCHAR view = MmMapIoSpace(physical, length, MmCached); /* ram */
  Store(view);
  Expect(memory[8] == 1);
  if (!Is("keeps it")) MmUnmapIoSpace(view, length);
  MmFreeContiguousMemory(memory);
}

static NTSTATUS Dispatch(PDEVICE_OBJECT device, PIRP Irp) {
  UCHAR major = IoGetCurrentIrpStackLocation(Irp)->MajorFunction;
  PMDL mdl = Irp->MdlAddress;
  (void)device;
  if (major != IRP_MJ_CREATE) {
    if (Is("neither")) Neither(Irp->UserBuffer);
    if (Is("safely")) StoreSafely(Irp->UserBuffer);
    if (Is("finally")) StoreWithFinally(Irp->UserBuffer);
    if (Is("lock")) Lock(Irp->UserBuffer);
    if (Is("direct")) Store(MmGetSystemAddressForMdlSafe(mdl, NormalPagePriority));
    if (Is("buffered")) Store(Irp->AssociatedIrp.SystemBuffer);
    if (Is("receive")) Receive(mdl);
    if (Is("offset")) Log(MmGetMdlByteOffset(mdl));
    if (Is("pages")) UsePages();
    if (Is("ram")) MapRam();
    Irp->IoStatus.Information = Is("reports nothing") || Is("pages") || Is("ram") ? 0 : 1;
  }
  Irp->IoStatus.Status = STATUS_SUCCESS;
  IoCompleteRequest(Irp, IO_NO_INCREMENT); /* complete */
  return STATUS_SUCCESS;
}

static void Unload(PDRIVER_OBJECT driver) {
  OPS->PutDmaAdapter(Adapter);
  IoDeleteDevice(driver->DeviceObject);
}

NTSTATUS DriverEntry(PDRIVER_OBJECT driver, PUNICODE_STRING path) {
  (void)path;
  GetAdapter(2, TRUE, Is("bounces") ? 32 : 64);
  driver->MajorFunction[IRP_MJ_CREATE] = driver->MajorFunction[IRP_MJ_DEVICE_CONTROL] = Dispatch;
  driver->MajorFunction[IRP_MJ_READ] = driver->MajorFunction[IRP_MJ_WRITE] = Dispatch;
  driver->DriverUnload = Unload;
  NTSTATUS status = IoCreateDevice(driver, 0, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &Self);
  Self->Flags |= DO_DIRECT_IO;
  return status;
}
