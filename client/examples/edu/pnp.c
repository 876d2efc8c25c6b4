// Loading, starting and removing the device.
#include "edu.h"

// {5B1D7C42-8E0A-4F6B-9C35-2D7E41A6F093}
static const GUID EduInterfaceGuid = {
    0x5b1d7c42, 0x8e0a, 0x4f6b, {0x9c, 0x35, 0x2d, 0x7e, 0x41, 0xa6, 0xf0, 0x93}};

DRIVER_ADD_DEVICE EduAddDevice;
DRIVER_UNLOAD EduUnload;
_Dispatch_type_(IRP_MJ_CREATE) _Dispatch_type_(IRP_MJ_CLOSE) DRIVER_DISPATCH EduCreateClose;
_Dispatch_type_(IRP_MJ_PNP) DRIVER_DISPATCH EduPnp;
_Dispatch_type_(IRP_MJ_POWER) _Dispatch_type_(IRP_MJ_SYSTEM_CONTROL) DRIVER_DISPATCH EduPassDown;

#ifdef ALLOC_PRAGMA
#pragma alloc_text(INIT, DriverEntry)
#pragma alloc_text(PAGE, EduAddDevice)
#pragma alloc_text(PAGE, EduUnload)
#pragma alloc_text(PAGE, EduCreateClose)
#pragma alloc_text(PAGE, EduPnp)
#endif

_Use_decl_annotations_
NTSTATUS DriverEntry(PDRIVER_OBJECT DriverObject, PUNICODE_STRING RegistryPath) {
  UNREFERENCED_PARAMETER(RegistryPath);

  DriverObject->DriverExtension->AddDevice = EduAddDevice;
  DriverObject->DriverUnload = EduUnload;
  DriverObject->MajorFunction[IRP_MJ_CREATE] = EduCreateClose;
  DriverObject->MajorFunction[IRP_MJ_CLOSE] = EduCreateClose;
  DriverObject->MajorFunction[IRP_MJ_READ] = EduReadWrite;
  DriverObject->MajorFunction[IRP_MJ_WRITE] = EduReadWrite;
  DriverObject->MajorFunction[IRP_MJ_PNP] = EduPnp;
  DriverObject->MajorFunction[IRP_MJ_POWER] = EduPassDown;
  DriverObject->MajorFunction[IRP_MJ_SYSTEM_CONTROL] = EduPassDown;
  return STATUS_SUCCESS;
}

_Use_decl_annotations_
VOID EduUnload(PDRIVER_OBJECT DriverObject) {
  UNREFERENCED_PARAMETER(DriverObject);
  PAGED_CODE();
}

_Use_decl_annotations_
NTSTATUS EduAddDevice(PDRIVER_OBJECT DriverObject, PDEVICE_OBJECT Pdo) {
  PDEVICE_OBJECT self;

  PAGED_CODE();
  NTSTATUS status = IoCreateDevice(DriverObject, sizeof(EDU_DEVICE), NULL, FILE_DEVICE_UNKNOWN,
                                   FILE_DEVICE_SECURE_OPEN, FALSE, &self);
  if (!NT_SUCCESS(status)) return status;

  PEDU_DEVICE device = self->DeviceExtension;
  device->Self = self;
  device->Pdo = Pdo;
  IoInitializeRemoveLock(&device->RemoveLock, EDU_POOL_TAG, 0, 0);
  KeInitializeSpinLock(&device->Lock);
  KeInitializeDpc(&device->Dpc, EduDpc, device);

  status = IoRegisterDeviceInterface(Pdo, &EduInterfaceGuid, NULL, &device->InterfaceName);
  if (NT_SUCCESS(status)) {
    device->Lower = IoAttachDeviceToDeviceStack(self, Pdo);
    if (device->Lower != NULL) {
      self->Flags |= DO_DIRECT_IO | DO_POWER_PAGABLE;
      self->Flags &= ~DO_DEVICE_INITIALIZING;
      return STATUS_SUCCESS;
    }
    RtlFreeUnicodeString(&device->InterfaceName);
    status = STATUS_NO_SUCH_DEVICE;
  }
  IoDeleteDevice(self);
  return status;
}

_Use_decl_annotations_
NTSTATUS EduCompleteIrp(PIRP Irp, NTSTATUS Status, ULONG_PTR Information) {
  Irp->IoStatus.Status = Status;
  Irp->IoStatus.Information = Information;
  IoCompleteRequest(Irp, IO_NO_INCREMENT);
  return Status;
}

_Use_decl_annotations_
NTSTATUS EduCreateClose(PDEVICE_OBJECT DeviceObject, PIRP Irp) {
  UNREFERENCED_PARAMETER(DeviceObject);
  PAGED_CODE();
  return EduCompleteIrp(Irp, STATUS_SUCCESS, 0);
}

_Use_decl_annotations_
NTSTATUS EduPassDown(PDEVICE_OBJECT DeviceObject, PIRP Irp) {
  PEDU_DEVICE device = DeviceObject->DeviceExtension;

  NTSTATUS status = IoAcquireRemoveLock(&device->RemoveLock, Irp);
  if (!NT_SUCCESS(status)) return EduCompleteIrp(Irp, status, 0);
  IoSkipCurrentIrpStackLocation(Irp);
  status = IoCallDriver(device->Lower, Irp);
  IoReleaseRemoveLock(&device->RemoveLock, Irp);
  return status;
}

// If this fails, the removal that follows releases what it has taken.
static NTSTATUS EduStartDevice(PEDU_DEVICE Device, PCM_RESOURCE_LIST Resources) {
  if (Resources == NULL) return STATUS_DEVICE_CONFIGURATION_ERROR;
  PCM_PARTIAL_RESOURCE_LIST list = &Resources->List[0].PartialResourceList;
  PCM_PARTIAL_RESOURCE_DESCRIPTOR memory = list->PartialDescriptors;
  PCM_PARTIAL_RESOURCE_DESCRIPTOR end = memory + list->Count;
  while (memory < end && memory->Type != CmResourceTypeMemory) memory++;
  if (memory == end || memory->u.Memory.Length < sizeof(EDU_REGISTERS))
    return STATUS_DEVICE_CONFIGURATION_ERROR;

  Device->Registers =
      MmMapIoSpaceEx(memory->u.Memory.Start, sizeof(EDU_REGISTERS), PAGE_READWRITE | PAGE_NOCACHE);
  if (Device->Registers == NULL) return STATUS_INSUFFICIENT_RESOURCES;

  // The device has no scatter/gather, so the HAL makes each transfer one run of logical addresses.
  DEVICE_DESCRIPTION description;
  RtlZeroMemory(&description, sizeof(description));
  description.Version = DEVICE_DESCRIPTION_VERSION3;
  description.Master = TRUE;
  description.InterfaceType = PCIBus;
  description.DmaAddressWidth = EDU_DMA_ADDRESS_BITS;
  description.MaximumLength = EDU_BUFFER_BYTES;
  Device->Adapter = IoGetDmaAdapter(Device->Pdo, &description, &Device->MapRegisterLimit);
  if (Device->Adapter == NULL) return STATUS_INSUFFICIENT_RESOURCES;

  IO_CONNECT_INTERRUPT_PARAMETERS connection;
  RtlZeroMemory(&connection, sizeof(connection));
  connection.Version = CONNECT_LINE_BASED;
  connection.LineBased.PhysicalDeviceObject = Device->Pdo;
  connection.LineBased.InterruptObject = &Device->Interrupt;
  connection.LineBased.ServiceRoutine = EduInterrupt;
  connection.LineBased.ServiceContext = Device;
  NTSTATUS status = IoConnectInterruptEx(&connection);
  if (!NT_SUCCESS(status)) {
    Device->Interrupt = NULL;
    return status;
  }
  return IoSetDeviceInterfaceState(&Device->InterfaceName, TRUE);
}

// No interrupt will come now. The DPC ends the active request in its place, and that passes the
// adapter to each waiting request in turn, which ends the same way.
static VOID EduDeviceGone(PEDU_DEVICE Device) {
  KIRQL irql;

  KeAcquireSpinLock(&Device->Lock, &irql);
  Device->Gone = TRUE;
  KeReleaseSpinLock(&Device->Lock, irql);
  KeInsertQueueDpc(&Device->Dpc, NULL, NULL);
}

// Every request has ended.
static VOID EduReleaseHardware(PEDU_DEVICE Device) {
  if (Device->Interrupt != NULL) {
    IO_DISCONNECT_INTERRUPT_PARAMETERS connection;
    connection.Version = CONNECT_LINE_BASED;
    connection.ConnectionContext.InterruptObject = Device->Interrupt;
    IoDisconnectInterruptEx(&connection);
  }
  KeFlushQueuedDpcs();
  if (Device->Adapter != NULL) Device->Adapter->DmaOperations->PutDmaAdapter(Device->Adapter);
  if (Device->Registers != NULL) MmUnmapIoSpace(Device->Registers, sizeof(EDU_REGISTERS));
}

static NTSTATUS EduRemoveDevice(PEDU_DEVICE Device, PIRP Irp) {
  NTSTATUS status = IoAcquireRemoveLock(&Device->RemoveLock, Irp);
  if (!NT_SUCCESS(status)) return EduCompleteIrp(Irp, status, 0);
  (VOID) IoSetDeviceInterfaceState(&Device->InterfaceName, FALSE);
  IoReleaseRemoveLockAndWait(&Device->RemoveLock, Irp);
  EduReleaseHardware(Device);

  Irp->IoStatus.Status = STATUS_SUCCESS;
  IoSkipCurrentIrpStackLocation(Irp);
  status = IoCallDriver(Device->Lower, Irp);
  IoDetachDevice(Device->Lower);
  RtlFreeUnicodeString(&Device->InterfaceName);
  IoDeleteDevice(Device->Self);
  return status;
}

_Use_decl_annotations_
NTSTATUS EduPnp(PDEVICE_OBJECT DeviceObject, PIRP Irp) {
  PEDU_DEVICE device = DeviceObject->DeviceExtension;
  PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(Irp);
  NTSTATUS status = STATUS_UNSUCCESSFUL;

  PAGED_CODE();
  switch (stack->MinorFunction) {
  case IRP_MN_START_DEVICE:
    if (IoForwardIrpSynchronously(device->Lower, Irp)) status = Irp->IoStatus.Status;
    if (NT_SUCCESS(status))
      status = EduStartDevice(device, stack->Parameters.StartDevice.AllocatedResourcesTranslated);
    return EduCompleteIrp(Irp, status, 0);

  case IRP_MN_QUERY_STOP_DEVICE:
    // The driver cannot hold requests back, so it keeps its resources until it is removed.
    return EduCompleteIrp(Irp, STATUS_UNSUCCESSFUL, 0);

  case IRP_MN_SURPRISE_REMOVAL:
    (VOID) IoSetDeviceInterfaceState(&device->InterfaceName, FALSE);
    EduDeviceGone(device);
    Irp->IoStatus.Status = STATUS_SUCCESS;
    break;

  case IRP_MN_QUERY_REMOVE_DEVICE:
  case IRP_MN_CANCEL_REMOVE_DEVICE:
  case IRP_MN_CANCEL_STOP_DEVICE:
    Irp->IoStatus.Status = STATUS_SUCCESS;
    break;

  case IRP_MN_REMOVE_DEVICE:
    return EduRemoveDevice(device, Irp);
  }
  return EduPassDown(DeviceObject, Irp);
}
