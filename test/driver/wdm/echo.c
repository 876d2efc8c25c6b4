// A small legacy driver for the tests of `dmad check`. A read of 13 bytes is completed twice.
#include <ntddk.h>

void NobodySupplies(void);
static LONG Reads;

void NeverCalled(void) { NobodySupplies(); }

static NTSTATUS Dispatch(PDEVICE_OBJECT device, PIRP Irp)
{
    PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(Irp);
    ULONG length = stack->MajorFunction == IRP_MJ_READ ? stack->Parameters.Read.Length : 0;
    UNREFERENCED_PARAMETER(device);
    if (length > 0) Reads++; /* count */
    if (length == 13) DbgPrint("unlucky \033[2J%lu\n", length); /* print */
    IoCompleteRequest(Irp, IO_NO_INCREMENT); /* first */
    if (length == 13) IoCompleteRequest(Irp, IO_NO_INCREMENT); /* second */
    return STATUS_SUCCESS;
}

static void Unload(PDRIVER_OBJECT driver) { IoDeleteDevice(driver->DeviceObject); }

NTSTATUS DriverEntry(PDRIVER_OBJECT driver, PUNICODE_STRING path)
{
    UNICODE_STRING name = RTL_CONSTANT_STRING(L"\\Device\\Echo");
    PDEVICE_OBJECT device;
    UNREFERENCED_PARAMETER(path);
    driver->MajorFunction[IRP_MJ_CREATE] = driver->MajorFunction[IRP_MJ_READ] = Dispatch;
    driver->DriverUnload = Unload;
    return IoCreateDevice(driver, 0, &name, FILE_DEVICE_UNKNOWN, 0, FALSE, &device);
}
