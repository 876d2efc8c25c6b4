// Two reads at once update a counter with no lock. Only a switch between its load and its store fails.
#include <ntddk.h>

static LONG Reads;
static LONG Completed;

static NTSTATUS Complete(PDEVICE_OBJECT Device, PIRP Irp) {
  UNREFERENCED_PARAMETER(Device);
  Irp->IoStatus.Status = STATUS_SUCCESS;
  Irp->IoStatus.Information = 0;
  IoCompleteRequest(Irp, IO_NO_INCREMENT);
  return STATUS_SUCCESS;
}

static NTSTATUS Read(PDEVICE_OBJECT Device, PIRP Irp) {
  LONG before = Reads;
  Reads = before + 1;
  InterlockedIncrement(&Completed);
  return Complete(Device, Irp);
}

static VOID Unload(PDRIVER_OBJECT Driver) {
  NT_ASSERT(Reads == Completed);
  IoDeleteDevice(Driver->DeviceObject);
}

NTSTATUS DriverEntry(PDRIVER_OBJECT Driver, PUNICODE_STRING Path) {
  PDEVICE_OBJECT device;
  UNREFERENCED_PARAMETER(Path);
  NTSTATUS status = IoCreateDevice(Driver, 0, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &device);
  if (!NT_SUCCESS(status)) return status;
  device->Flags |= DO_BUFFERED_IO;
  Driver->MajorFunction[IRP_MJ_CREATE] = Complete;
  Driver->MajorFunction[IRP_MJ_CLOSE] = Complete;
  Driver->MajorFunction[IRP_MJ_READ] = Read;
  Driver->DriverUnload = Unload;
  return STATUS_SUCCESS;
}
