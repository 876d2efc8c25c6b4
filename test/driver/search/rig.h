// The Plug and Play part of the drivers that try the search: one device, its registers, a 64-bit
// scatter/gather adapter and its interrupt. The file that includes this defines the four hooks.
#pragma once

#include <ntddk.h>

#define POOL_TAG 'giRT'
#define MAX_TRANSFER_BYTES (16 << 20)

#define CHECK(Condition) ((Condition) ? (VOID)0 : KeBugCheckEx(0xE2, __LINE__, 0, 0, 0))
#define GET(Offset) READ_REGISTER_ULONG((PULONG)(Registers + (Offset)))
#define PUT(Offset, Value) WRITE_REGISTER_ULONG((PULONG)(Registers + (Offset)), (Value))
#define PUT64(Offset, Value) WRITE_REGISTER_ULONG64((PULONG64)(Registers + (Offset)), (Value))
#define DMA(Routine, ...) Adapter->DmaOperations->Routine(Adapter, __VA_ARGS__)

static PDEVICE_OBJECT Self, Pdo, Lower;
static PUCHAR Registers;
static ULONG RegisterBytes, MapRegisters;
static PDMA_ADAPTER Adapter;
static PKINTERRUPT Interrupt;

// Sets the driver's own entry points.
static VOID Initialize(PDRIVER_OBJECT Driver);
// Runs with the registers and the adapter, before the interrupt is connected.
static VOID Start(VOID);
// Runs once the interrupt is disconnected and no DPC is left.
static VOID Stop(VOID);
static KSERVICE_ROUTINE Service;

static NTSTATUS Complete(PIRP Irp, NTSTATUS Status, ULONG_PTR Information) {
  Irp->IoStatus.Status = Status;
  Irp->IoStatus.Information = Information;
  IoCompleteRequest(Irp, IO_NO_INCREMENT);
  return Status;
}

static NTSTATUS Succeed(PDEVICE_OBJECT Device, PIRP Irp) {
  UNREFERENCED_PARAMETER(Device);
  return Complete(Irp, STATUS_SUCCESS, 0);
}

static NTSTATUS PassDown(PDEVICE_OBJECT Device, PIRP Irp) {
  UNREFERENCED_PARAMETER(Device);
  IoSkipCurrentIrpStackLocation(Irp);
  return IoCallDriver(Lower, Irp);
}

static VOID TakeHardware(PCM_RESOURCE_LIST Resources) {
  PCM_PARTIAL_RESOURCE_DESCRIPTOR memory = Resources->List[0].PartialResourceList.PartialDescriptors;
  DEVICE_DESCRIPTION description = {.Version = DEVICE_DESCRIPTION_VERSION3,
                                    .Master = TRUE,
                                    .ScatterGather = TRUE,
                                    .InterfaceType = PCIBus,
                                    .DmaAddressWidth = 64,
                                    .MaximumLength = MAX_TRANSFER_BYTES};
  IO_CONNECT_INTERRUPT_PARAMETERS connection = {.Version = CONNECT_LINE_BASED};

  while (memory->Type != CmResourceTypeMemory) memory++;
  RegisterBytes = memory->u.Memory.Length;
  Registers = MmMapIoSpaceEx(memory->u.Memory.Start, RegisterBytes, PAGE_READWRITE | PAGE_NOCACHE);
  Adapter = IoGetDmaAdapter(Pdo, &description, &MapRegisters);
  CHECK(Registers != NULL && Adapter != NULL);
  Start();
  connection.LineBased.PhysicalDeviceObject = Pdo;
  connection.LineBased.InterruptObject = &Interrupt;
  connection.LineBased.ServiceRoutine = Service;
  CHECK(NT_SUCCESS(IoConnectInterruptEx(&connection)));
}

static VOID ReleaseHardware(VOID) {
  IoDisconnectInterrupt(Interrupt);
  KeFlushQueuedDpcs();
  Stop();
  Adapter->DmaOperations->PutDmaAdapter(Adapter);
  MmUnmapIoSpace(Registers, RegisterBytes);
}

static NTSTATUS Pnp(PDEVICE_OBJECT Device, PIRP Irp) {
  PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(Irp);
  NTSTATUS status;

  switch (stack->MinorFunction) {
  case IRP_MN_START_DEVICE:
    CHECK(IoForwardIrpSynchronously(Lower, Irp));
    TakeHardware(stack->Parameters.StartDevice.AllocatedResourcesTranslated);
    return Complete(Irp, STATUS_SUCCESS, 0);
  case IRP_MN_QUERY_STOP_DEVICE:
    return Complete(Irp, STATUS_UNSUCCESSFUL, 0);
  case IRP_MN_REMOVE_DEVICE:
    ReleaseHardware();
    Irp->IoStatus.Status = STATUS_SUCCESS;
    status = PassDown(Device, Irp);
    IoDetachDevice(Lower);
    IoDeleteDevice(Device);
    return status;
  case IRP_MN_QUERY_REMOVE_DEVICE:
  case IRP_MN_CANCEL_REMOVE_DEVICE:
  case IRP_MN_CANCEL_STOP_DEVICE:
  case IRP_MN_SURPRISE_REMOVAL:
    Irp->IoStatus.Status = STATUS_SUCCESS;
    break;
  }
  return PassDown(Device, Irp);
}

static NTSTATUS AddDevice(PDRIVER_OBJECT Driver, PDEVICE_OBJECT Physical) {
  NTSTATUS status = IoCreateDevice(Driver, 0, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &Self);

  if (!NT_SUCCESS(status)) return status;
  Pdo = Physical;
  Lower = IoAttachDeviceToDeviceStack(Self, Pdo);
  Self->Flags |= DO_DIRECT_IO | DO_POWER_PAGABLE;
  Self->Flags &= ~DO_DEVICE_INITIALIZING;
  return STATUS_SUCCESS;
}

static VOID Unload(PDRIVER_OBJECT Driver) { UNREFERENCED_PARAMETER(Driver); }

NTSTATUS DriverEntry(PDRIVER_OBJECT Driver, PUNICODE_STRING Path) {
  UNREFERENCED_PARAMETER(Path);
  Driver->DriverExtension->AddDevice = AddDevice;
  Driver->DriverUnload = Unload;
  Driver->MajorFunction[IRP_MJ_CREATE] = Driver->MajorFunction[IRP_MJ_CLOSE] = Succeed;
  Driver->MajorFunction[IRP_MJ_PNP] = Pnp;
  Driver->MajorFunction[IRP_MJ_POWER] = Driver->MajorFunction[IRP_MJ_SYSTEM_CONTROL] = PassDown;
  Initialize(Driver);
  return STATUS_SUCCESS;
}
