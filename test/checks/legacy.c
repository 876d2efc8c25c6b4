// A small legacy driver for the tests of the checks.
// A read takes a map register for each page. A write is refused. Control requests are held until they
// are cancelled, start a timer, or probe the application's buffer. Each BUG is one mistake.
#include <ntddk.h>

#define IOCTL_START_TIMER 0x222004
#define IOCTL_PROBE 0x22200B

enum { IGNORES_LIMIT = 1, ASSUMES_ALIGNED, FORGETS_TO_COMPLETE, FORGETS_TO_FLUSH };

static KTIMER Timer;
static KDPC Dpc;
static PLONG Ticked;
static PDMA_ADAPTER Adapter;
static ULONG Limit;

static NTSTATUS Complete(PIRP irp, NTSTATUS status) {
  irp->IoStatus.Status = status;
  irp->IoStatus.Information = 0;
  IoCompleteRequest(irp, IO_NO_INCREMENT);
  return status;
}

static NTSTATUS Succeed(PDEVICE_OBJECT device, PIRP irp) {
  UNREFERENCED_PARAMETER(device);
  return Complete(irp, STATUS_SUCCESS);
}

static NTSTATUS Read(PDEVICE_OBJECT device, PIRP irp) {
  DECLSPEC_ALIGN(16) UCHAR context[DMA_TRANSFER_CONTEXT_SIZE_V1];
  PDMA_OPERATIONS operations = Adapter->DmaOperations;
  PMDL mdl = irp->MdlAddress;
  PVOID base;
  KIRQL irql;

  if (!mdl) return Complete(irp, STATUS_SUCCESS);
  ULONG pages = ADDRESS_AND_SIZE_TO_SPAN_PAGES(MmGetMdlVirtualAddress(mdl), MmGetMdlByteCount(mdl));
  ULONG room = BUG == ASSUMES_ALIGNED ? BYTES_TO_PAGES(MmGetMdlByteCount(mdl)) : pages;
  PUCHAR table = ExAllocatePool2(POOL_FLAG_NON_PAGED, room, 'tseT');
  if (!table) return Complete(irp, STATUS_INSUFFICIENT_RESOURCES);
  table[pages - 1] = 1;
  ExFreePool(table);

  if (BUG != IGNORES_LIMIT) pages = min(pages, Limit);
  KeRaiseIrql(DISPATCH_LEVEL, &irql);
  operations->InitializeDmaTransferContext(Adapter, context);
  NTSTATUS status = operations->AllocateAdapterChannelEx(
      Adapter, device, context, pages, DMA_SYNCHRONOUS_CALLBACK, NULL, NULL, &base);
  if (NT_SUCCESS(status)) operations->FreeAdapterObject(Adapter, DeallocateObject);
  KeLowerIrql(irql);
  return Complete(irp, status);
}

static VOID Cancel(PDEVICE_OBJECT device, PIRP irp) {
  UNREFERENCED_PARAMETER(device);
  IoReleaseCancelSpinLock(irp->CancelIrql);
  Complete(irp, STATUS_CANCELLED);
}

static NTSTATUS Hold(PIRP irp) {
  KIRQL irql;

  IoMarkIrpPending(irp);
  IoAcquireCancelSpinLock(&irql);
  BOOLEAN cancelled = irp->Cancel;
  if (!cancelled) IoSetCancelRoutine(irp, Cancel);
  IoReleaseCancelSpinLock(irql);
  if (cancelled) Complete(irp, STATUS_CANCELLED);
  return STATUS_PENDING;
}

static VOID Tick(PKDPC dpc, PVOID context, PVOID first, PVOID second) {
  UNREFERENCED_PARAMETER(dpc);
  UNREFERENCED_PARAMETER(context);
  UNREFERENCED_PARAMETER(first);
  UNREFERENCED_PARAMETER(second);
  InterlockedExchange(Ticked, 1);
}

static NTSTATUS Control(PDEVICE_OBJECT device, PIRP irp) {
  PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(irp);

  UNREFERENCED_PARAMETER(device);
  switch (stack->Parameters.DeviceIoControl.IoControlCode) {
  case IOCTL_START_TIMER:
    KeSetTimerEx(&Timer, (LARGE_INTEGER){.QuadPart = -10000}, 1, &Dpc);
    return Complete(irp, STATUS_SUCCESS);
  case IOCTL_PROBE:
    __try {
      ProbeForRead(stack->Parameters.DeviceIoControl.Type3InputBuffer,
                   stack->Parameters.DeviceIoControl.InputBufferLength, 1);
    } __except (EXCEPTION_EXECUTE_HANDLER) {
      if (BUG == FORGETS_TO_COMPLETE) return STATUS_ACCESS_VIOLATION;
      return Complete(irp, STATUS_ACCESS_VIOLATION);
    }
    return Complete(irp, STATUS_SUCCESS);
  }
  return Hold(irp);
}

static VOID Unload(PDRIVER_OBJECT driver) {
  KeCancelTimer(&Timer);
  if (BUG != FORGETS_TO_FLUSH) KeFlushQueuedDpcs();
  ExFreePool(Ticked);
  Adapter->DmaOperations->PutDmaAdapter(Adapter);
  IoDeleteDevice(driver->DeviceObject);
}

NTSTATUS DriverEntry(PDRIVER_OBJECT driver, PUNICODE_STRING path) {
  DEVICE_DESCRIPTION description = {.Version = DEVICE_DESCRIPTION_VERSION3,
                                    .Master = TRUE,
                                    .InterfaceType = PCIBus,
                                    .DmaAddressWidth = 32,
                                    .MaximumLength = 0x10000};
  PDEVICE_OBJECT device;

  UNREFERENCED_PARAMETER(path);
  driver->MajorFunction[IRP_MJ_CREATE] = driver->MajorFunction[IRP_MJ_CLOSE] = Succeed;
  driver->MajorFunction[IRP_MJ_READ] = Read;
  driver->MajorFunction[IRP_MJ_DEVICE_CONTROL] = Control;
  driver->DriverUnload = Unload;
  NTSTATUS status = IoCreateDevice(driver, 0, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &device);
  if (!NT_SUCCESS(status)) return status;
  device->Flags |= DO_DIRECT_IO;
  KeInitializeTimer(&Timer);
  KeInitializeDpc(&Dpc, Tick, NULL);
  Ticked = ExAllocatePool2(POOL_FLAG_NON_PAGED, sizeof(LONG), 'tseT');
  Adapter = Ticked ? IoGetDmaAdapter(device, &description, &Limit) : NULL;
  if (Adapter) return STATUS_SUCCESS;
  if (Ticked) ExFreePool(Ticked);
  IoDeleteDevice(device);
  return STATUS_INSUFFICIENT_RESOURCES;
}
