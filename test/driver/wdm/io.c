// One driver for the tests of the I/O manager. Is("name") tells which variant a test has asked for.
#include <ntddk.h>
#include <wdmguid.h>

int Is(const char *name);
void Log(ULONG64 value);
void Expect(int condition);
void NobodySupplies(void);

#define TAG 'tseT'

typedef struct {
    PDEVICE_OBJECT Lower;
    UNICODE_STRING Interface;
    KSPIN_LOCK Lock;
    PIRP Held;
    IO_CSQ Csq;
    IO_CSQ_IRP_CONTEXT Context;
    LIST_ENTRY Queue;
} EXTENSION;

PDEVICE_OBJECT Device;
static EXTENSION *Ext;
static PUNICODE_STRING SavedPath;
static UNICODE_STRING Name = RTL_CONSTANT_STRING(L"\\Device\\Test");
static UNICODE_STRING Link = RTL_CONSTANT_STRING(L"\\DosDevices\\TestLink");

DRIVER_INITIALIZE DriverEntry;
void Discarded(void);
#pragma alloc_text(INIT, Discarded)
void Discarded(void) {}

#pragma data_seg("INIT")
static LONG AtEntry = 1;
#pragma data_seg()

void SignalAndWait(void);
#pragma alloc_text(PAGE, SignalAndWait)
void SignalAndWait(void)
{
    KEVENT event;
    KeInitializeEvent(&event, NotificationEvent, FALSE);
    KeSetEvent(&event, IO_NO_INCREMENT, (BOOLEAN)Is("waits next"));
    KeWaitForSingleObject(&event, Executive, KernelMode, FALSE, NULL);
}

void NeverCalled(void) { NobodySupplies(); }

static NTSTATUS Finish(PIRP Irp, NTSTATUS status, ULONG_PTR information)
{
    Irp->IoStatus.Status = status;
    Irp->IoStatus.Information = information;
    IoCompleteRequest(Irp, IO_NO_INCREMENT); /* complete */
    return status;
}

// One request at a time, with a cancel routine of the driver's own.

static void CancelHeld(PDEVICE_OBJECT device, PIRP Irp)
{
    KIRQL irql;
    Expect(device == Device && Irp->Cancel && Irp->CancelRoutine == NULL);
    if (Is("keeps the cancel lock")) return;
    IoReleaseCancelSpinLock(Irp->CancelIrql);
    KeAcquireSpinLock(&Ext->Lock, &irql);
    Ext->Held = NULL;
    KeReleaseSpinLock(&Ext->Lock, irql);
    Finish(Irp, STATUS_CANCELLED, 0);
}

static NTSTATUS Hold(PIRP Irp)
{
    KIRQL irql;
    BOOLEAN cancelled;
    if (!Is("never marks")) IoMarkIrpPending(Irp);
    KeAcquireSpinLock(&Ext->Lock, &irql);
    if (Is("stores the routine")) Irp->CancelRoutine = CancelHeld;
    IoSetCancelRoutine(Irp, CancelHeld);
    cancelled = !Is("ignores the flag") && Irp->Cancel && IoSetCancelRoutine(Irp, NULL) == CancelHeld;
    if (!cancelled) Ext->Held = Irp;
    KeReleaseSpinLock(&Ext->Lock, irql);
    if (cancelled) Finish(Irp, STATUS_CANCELLED, 0);
    return STATUS_PENDING;
}

void FinishHeld(void)
{
    KIRQL irql;
    PIRP Irp;
    KeAcquireSpinLock(&Ext->Lock, &irql);
    Irp = Ext->Held;
    if (Irp && !IoSetCancelRoutine(Irp, NULL) && !Is("ignores the exchange")) Irp = NULL;
    Ext->Held = NULL;
    KeReleaseSpinLock(&Ext->Lock, irql);
    if (Irp) Finish(Irp, STATUS_SUCCESS, 0);
}

// A cancel-safe queue.

static NTSTATUS Insert(PIO_CSQ csq, PIRP Irp, PVOID refuse)
{
    UNREFERENCED_PARAMETER(csq);
    if (refuse) return STATUS_DEVICE_BUSY;
    InsertTailList(&Ext->Queue, &Irp->Tail.Overlay.ListEntry);
    if (Is("overwrites the context")) Irp->Tail.Overlay.DriverContext[3] = NULL;
    return STATUS_SUCCESS;
}

static void Remove(PIO_CSQ csq, PIRP Irp)
{
    UNREFERENCED_PARAMETER(csq);
    RemoveEntryList(&Irp->Tail.Overlay.ListEntry);
}

static PIRP Peek(PIO_CSQ csq, PIRP Irp, PVOID context)
{
    PLIST_ENTRY next = Irp ? Irp->Tail.Overlay.ListEntry.Flink : Ext->Queue.Flink;
    Expect(csq == &Ext->Csq && context == NULL);
    return next == &Ext->Queue ? NULL : CONTAINING_RECORD(next, IRP, Tail.Overlay.ListEntry);
}

static void Lock(PIO_CSQ csq, PKIRQL irql) { (void)csq; KeAcquireSpinLock(&Ext->Lock, irql); }
static void Unlock(PIO_CSQ csq, KIRQL irql) { (void)csq; KeReleaseSpinLock(&Ext->Lock, irql); }
static void Cancelled(PIO_CSQ csq, PIRP Irp) { (void)csq; Finish(Irp, STATUS_CANCELLED, 0); }

void FinishQueued(void)
{
    PIRP Irp = Is("by context") ? IoCsqRemoveIrp(&Ext->Csq, &Ext->Context)
                                : IoCsqRemoveNextIrp(&Ext->Csq, NULL);
    if (Irp) Finish(Irp, STATUS_SUCCESS, 0);
}

// StartIo.

static void CancelPacket(PDEVICE_OBJECT device, PIRP Irp)
{
    BOOLEAN queued = KeRemoveEntryDeviceQueue(&device->DeviceQueue, &Irp->Tail.Overlay.DeviceQueueEntry);
    IoReleaseCancelSpinLock(Irp->CancelIrql);
    Expect(queued);
    Finish(Irp, STATUS_CANCELLED, 0);
}

static void StartIo(PDEVICE_OBJECT device, PIRP Irp)
{
    static int depth;
    Expect(KeGetCurrentIrql() == DISPATCH_LEVEL && device->CurrentIrp == Irp);
    if (Is("deferred")) Expect(depth++ == 0);
    IoStartNextPacket(device, TRUE);
    if (Is("starts the next twice")) IoStartNextPacket(device, TRUE);
    if (Is("deferred")) depth--;
    Finish(Irp, STATUS_SUCCESS, 0);
}

void UseDeviceQueue(void)
{
    KDEVICE_QUEUE queue;
    KDEVICE_QUEUE_ENTRY first, low, middle, high;
    KIRQL irql;
    KeInitializeDeviceQueue(&queue);
    KeRaiseIrql(DISPATCH_LEVEL, &irql);
    Expect(!KeInsertDeviceQueue(&queue, &first));
    Expect(KeInsertByKeyDeviceQueue(&queue, &high, 9) && KeInsertByKeyDeviceQueue(&queue, &low, 1));
    Expect(KeInsertByKeyDeviceQueue(&queue, &middle, 5));
    if (Is("corrupts the queue")) middle.DeviceListEntry.Blink = NULL;
    Expect(KeRemoveByKeyDeviceQueue(&queue, 4) == &middle && KeRemoveByKeyDeviceQueue(&queue, 10) == &low);
    Expect(KeRemoveDeviceQueue(&queue) == &high && KeRemoveDeviceQueue(&queue) == NULL && !queue.Busy);
    KeLowerIrql(irql);
}

// Requests.

static NTSTATUS Read(PDEVICE_OBJECT device, PIRP Irp)
{
    ULONG length = IoGetCurrentIrpStackLocation(Irp)->Parameters.Read.Length;
    PUCHAR buffer = Irp->AssociatedIrp.SystemBuffer;
    if (Is("holds")) return Hold(Irp);
    if (Is("queues")) {
        NTSTATUS status = IoCsqInsertIrpEx(&Ext->Csq, Irp, Is("by context") ? &Ext->Context : NULL,
                                           Is("refuses") ? Irp : NULL);
        return NT_SUCCESS(status) ? STATUS_PENDING : Finish(Irp, status, 0);
    }
    if (Is("starts packets")) {
        IoMarkIrpPending(Irp);
        IoStartPacket(device, Irp, NULL, CancelPacket);
        return STATUS_PENDING;
    }
    if (Is("direct")) buffer = MmGetSystemAddressForMdlSafe(Irp->MdlAddress, NormalPagePriority);
    if (Is("neither")) buffer = Irp->UserBuffer;
    __try {
        for (ULONG i = 0; i < length + Is("overruns"); i++) buffer[i] = (UCHAR)(i + 1); /* fill */
    } __except (EXCEPTION_EXECUTE_HANDLER) {
        return Finish(Irp, GetExceptionCode(), 0);
    }
    if (Is("forgets")) return STATUS_SUCCESS;
    if (Is("marks")) IoMarkIrpPending(Irp);
    if (Is("completes with pending")) return Finish(Irp, STATUS_PENDING, 0);
    Finish(Irp, STATUS_SUCCESS, length + Is("returns too much"));
    if (Is("completes twice")) IoCompleteRequest(Irp, IO_NO_INCREMENT); /* twice */
    if (Is("reads the IRP late")) return Irp->IoStatus.Status; /* late IRP */
    if (Is("writes the buffer late")) buffer[0] = 0; /* late buffer */
    if (Is("returns pending")) return STATUS_PENDING;
    return Is("returns another status") ? STATUS_UNSUCCESSFUL : STATUS_SUCCESS;
}

static NTSTATUS Write(PDEVICE_OBJECT device, PIRP Irp)
{
    PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(Irp);
    UNREFERENCED_PARAMETER(device);
    Log(stack->Parameters.Write.ByteOffset.QuadPart);
    Log(*(PUCHAR)Irp->AssociatedIrp.SystemBuffer);
    return Finish(Irp, STATUS_SUCCESS, stack->Parameters.Write.Length + Is("returns too much"));
}

// Answers with the input's first byte plus the output's length.
static NTSTATUS Control(PDEVICE_OBJECT device, PIRP Irp)
{
    PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(Irp);
    ULONG method = METHOD_FROM_CTL_CODE(stack->Parameters.DeviceIoControl.IoControlCode);
    PUCHAR input = Irp->AssociatedIrp.SystemBuffer, output = input;
    UNREFERENCED_PARAMETER(device);
    if (method == METHOD_NEITHER) {
        input = stack->Parameters.DeviceIoControl.Type3InputBuffer;
        output = Irp->UserBuffer;
    } else if (method != METHOD_BUFFERED) {
        output = MmGetSystemAddressForMdlSafe(Irp->MdlAddress, NormalPagePriority);
    }
    __try {
        if (method == METHOD_NEITHER) ProbeForRead(input, 1, 1), ProbeForWrite(output, 1, 1);
        if (method == METHOD_IN_DIRECT) Log(output[0]);
        else output[0] = (UCHAR)(input[0] + stack->Parameters.DeviceIoControl.OutputBufferLength);
    } __except (EXCEPTION_EXECUTE_HANDLER) {
        return Finish(Irp, GetExceptionCode(), 0);
    }
    return Finish(Irp, Is("asks for more") ? STATUS_BUFFER_OVERFLOW : STATUS_SUCCESS, Is("returns too much") ? 9 : 1);
}

static PFILE_OBJECT File;
void DropFile(void) { Log(99); ObDereferenceObject(File); }

static NTSTATUS OpenOrClose(PDEVICE_OBJECT device, PIRP Irp)
{
    PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(Irp);
    UNREFERENCED_PARAMETER(device);
    if (Is("logs files")) Log(stack->MajorFunction + 0x100 * stack->FileObject->FileName.Length);
    if (stack->MajorFunction == IRP_MJ_CREATE && Is("holds the file")) ObReferenceObject(File = stack->FileObject);
    if (stack->MajorFunction == IRP_MJ_CLEANUP && Is("holds")) FinishHeld();
    return Finish(Irp, Is("refuses to open") ? STATUS_ACCESS_DENIED : STATUS_SUCCESS, 0);
}

// IRPs of the driver's own.

static NTSTATUS TakeBack(PDEVICE_OBJECT device, PIRP Irp, PVOID context)
{
    UNREFERENCED_PARAMETER(device);
    if (Irp->PendingReturned) KeSetEvent(context, IO_NO_INCREMENT, FALSE);
    return Is("lets its IRP go") ? STATUS_SUCCESS : STATUS_MORE_PROCESSING_REQUIRED;
}

void SendOwnIrps(void)
{
    KEVENT event;
    IO_STATUS_BLOCK result;
    UCHAR input = 5, output[2] = {0};
    PIRP Irp;
    KeInitializeEvent(&event, NotificationEvent, FALSE);
    Irp = IoBuildDeviceIoControlRequest(0x222000, Device, &input, 1, output, 2, FALSE, &event, &result);
    Expect(IoCallDriver(Device, Irp) == STATUS_SUCCESS && KeReadStateEvent(&event));
    Expect(output[0] == 7 && result.Information == 1);
    Irp = IoBuildSynchronousFsdRequest(IRP_MJ_READ, Device, output, 2, NULL, &event, &result);
    Expect(IoCallDriver(Device, Irp) == STATUS_SUCCESS && output[1] == 2 && result.Information == 2);

    Irp = IoAllocateIrp(Device->StackSize - Is("too few locations"), FALSE);
    for (int i = 0; i < 2; i++) {
        if (!Is("too few locations")) IoGetNextIrpStackLocation(Irp)->MajorFunction = IRP_MJ_FLUSH_BUFFERS;
        IoSetCompletionRoutineEx(Device, Irp, TakeBack, &event, TRUE, TRUE, TRUE);
        Expect(IoCallDriver(Device, Irp) == STATUS_INVALID_DEVICE_REQUEST);
        IoReuseIrp(Irp, STATUS_SUCCESS);
    }
    if (!Is("leaks its IRP")) IoFreeIrp(Irp);
}

NTSTATUS PagedCompletion(PDEVICE_OBJECT device, PIRP Irp, PVOID context);
#pragma alloc_text(PAGE, PagedCompletion)
NTSTATUS PagedCompletion(PDEVICE_OBJECT device, PIRP Irp, PVOID context) { return TakeBack(device, Irp, context); }

void SendFlush(void)
{
    KIRQL irql;
    PIRP Irp;
    KeRaiseIrql(Is("builds raised") ? DISPATCH_LEVEL : APC_LEVEL, &irql);
    Irp = IoBuildAsynchronousFsdRequest(IRP_MJ_FLUSH_BUFFERS, Device, NULL, 0, NULL, NULL);
    KeLowerIrql(irql);
    IoSetCompletionRoutineEx(Is("names the lower device") ? Ext->Lower : Device, Irp,
                             Is("pageable completion") ? PagedCompletion : TakeBack, NULL, TRUE, TRUE, TRUE);
    KeRaiseIrql(Is("sends raised") ? DISPATCH_LEVEL : APC_LEVEL, &irql);
    if (!Is("does not send")) IoCallDriver(Device, Irp);
    KeLowerIrql(irql);
    IoFreeIrp(Irp);
}

void CancelOwnIrp(void)
{
    KEVENT event;
    PIRP Irp = IoAllocateIrp(Device->StackSize, FALSE);
    KeInitializeEvent(&event, NotificationEvent, FALSE);
    IoGetNextIrpStackLocation(Irp)->MajorFunction = IRP_MJ_READ;
    IoSetCompletionRoutine(Irp, TakeBack, &event, FALSE, FALSE, TRUE);
    Expect(IoCallDriver(Device, Irp) == STATUS_PENDING && !Irp->Cancel);
    if (Is("frees it early")) IoFreeIrp(Irp);
    Expect(IoCancelIrp(Irp) && KeReadStateEvent(&event) && Irp->IoStatus.Status == STATUS_CANCELLED);
    IoFreeIrp(Irp);
}

// Pool.

void UsePool(void)
{
    KIRQL irql;
    NPAGED_LOOKASIDE_LIST list;
    PUCHAR entry, zeroed = ExAllocatePool2(Is("no pool flag") ? 0 : POOL_FLAG_NON_PAGED, Is("no bytes") ? 0 : 8, TAG);
    PUCHAR paged;
    if (!zeroed && !Is("trusts the pool")) return;
    Expect(zeroed[7] == 0); /* zeroed */
    ExFreePoolWithTag(zeroed, Is("another tag") ? 'rhtO' : TAG);
    paged = ExAllocatePoolWithTag(PagedPool, 8, TAG); /* paged */
    if (!paged) return;
    Expect(paged[0] != 0);
    KeRaiseIrql(DISPATCH_LEVEL, &irql);
    if (Is("touches paged pool")) paged[0] = 1; /* touch */
    if (Is("frees paged pool")) ExFreePool(paged); /* free */
    if (Is("allocates paged pool")) ExAllocatePoolZero(PagedPool, 8, TAG); /* allocate */
    KeLowerIrql(irql);
    if (!Is("leaks pool")) ExFreePool(paged);

    paged = ExAllocatePoolWithTag(Is("must succeed") ? NonPagedPoolMustSucceed : NonPagedPoolNx, 8,
                                  Is("no tag") ? 0 : Is("big tag") ? ' GIB' : Is("blank tag") ? '    ' : ' 1  ');
    if (paged) ExFreePool(paged);

    ExInitializeNPagedLookasideList(&list, NULL, NULL, 0, 24, TAG, 0);
    entry = ExAllocateFromNPagedLookasideList(&list);
    if (entry) entry[23] = 1, ExFreeToNPagedLookasideList(&list, entry);
    if (!Is("keeps the list")) ExDeleteNPagedLookasideList(&list);
}

void RaiseForPool(void)
{
    __try {
        ExFreePool(ExAllocatePoolWithQuotaTag(NonPagedPoolNx, 8, TAG));
        Log(0);
    } __except (EXCEPTION_EXECUTE_HANDLER) {
        Log((ULONG)GetExceptionCode());
    }
}

// PnP and power.

static NTSTATUS PassDown(PIRP Irp)
{
    IoSkipCurrentIrpStackLocation(Irp);
    return IoCallDriver(Ext->Lower, Irp);
}

static BOOLEAN Failed;
static IO_REMOVE_LOCK RemoveLock;

void Invalidate(void)
{
    Failed = (BOOLEAN)Is("fails later");
    IoInvalidateDeviceState(Ext->Lower);
}

static NTSTATUS Pnp(PDEVICE_OBJECT device, PIRP Irp)
{
    UCHAR minor = IoGetCurrentIrpStackLocation(Irp)->MinorFunction;
    NTSTATUS status;
    if (Is("logs PnP")) Log(minor);
    if (minor == IRP_MN_START_DEVICE) {
        if (Is("starts alone")) return Finish(Irp, STATUS_SUCCESS, 0);
        if (Is("passes down cancelable")) IoSetCancelRoutine(Irp, CancelHeld);
        if (Is("does not wait")) {
            PassDown(Irp);
            return Irp->IoStatus.Status; /* passed down */
        }
        IoForwardIrpSynchronously(Ext->Lower, Irp);
        IoSetDeviceInterfaceState(&Ext->Interface, TRUE);
        return Finish(Irp, Is("fails to start") ? STATUS_DEVICE_NOT_READY : Irp->IoStatus.Status, 0);
    }
    if (minor == IRP_MN_FILTER_RESOURCE_REQUIREMENTS && Is("clears Information"))
        Irp->IoStatus.Information = 0;
    if (minor == IRP_MN_QUERY_REMOVE_DEVICE && Is("vetoes")) return Finish(Irp, STATUS_UNSUCCESSFUL, 0);
    if (minor == IRP_MN_STOP_DEVICE && Is("fails to stop")) return Finish(Irp, STATUS_UNSUCCESSFUL, 0);
    if (minor == IRP_MN_SURPRISE_REMOVAL && Is("fails the removal")) return Finish(Irp, STATUS_UNSUCCESSFUL, 0);
    if (minor == IRP_MN_SURPRISE_REMOVAL && Is("detaches early")) IoDetachDevice(Ext->Lower); /* detaches early */
    if (minor == IRP_MN_QUERY_CAPABILITIES && Is("swallows")) return Finish(Irp, Irp->IoStatus.Status, 0);
    if (minor == (Is("closes the lock early") ? IRP_MN_QUERY_REMOVE_DEVICE : IRP_MN_REMOVE_DEVICE) && Is("remove lock")) {
        IoInitializeRemoveLock(&RemoveLock, TAG, 0, 0);
        IoAcquireRemoveLock(&RemoveLock, Irp);
        IoReleaseRemoveLockAndWait(&RemoveLock, Irp);
    }
    if (minor == IRP_MN_REMOVE_DEVICE && Is("ignores the remove")) return PassDown(Irp);
    if (minor == IRP_MN_QUERY_PNP_DEVICE_STATE && (Failed || Is("starts failed"))) {
        Irp->IoStatus.Information |= PNP_DEVICE_FAILED;
        Irp->IoStatus.Status = STATUS_SUCCESS;
    }
    if (minor == IRP_MN_QUERY_CAPABILITIES && Is("marks and skips")) {
        IoMarkIrpPending(Irp);
        status = PassDown(Irp);
        return Is("returns the bus driver's status") ? status : STATUS_PENDING;
    }
    status = PassDown(Irp);
    if (minor == IRP_MN_REMOVE_DEVICE) {
        IoSetDeviceInterfaceState(&Ext->Interface, FALSE);
        ExFreePool(Ext->Interface.Buffer);
        if (!Is("stays attached")) IoDetachDevice(Ext->Lower);
        IoDeleteDevice(device);
    }
    return status;
}

static void DevicePowerDone(PDEVICE_OBJECT device, UCHAR minor, POWER_STATE state, PVOID context,
                            PIO_STATUS_BLOCK result)
{
    Expect(minor == IRP_MN_SET_POWER);
    if (state.DeviceState == PowerDeviceD0) PoSetPowerState(device, DevicePowerState, state);
    Finish(context, result->Status, 0);
}

static NTSTATUS SystemPowerDone(PDEVICE_OBJECT device, PIRP Irp, PVOID context)
{
    POWER_STATE state;
    BOOLEAN wakes = IoGetCurrentIrpStackLocation(Irp)->Parameters.Power.State.SystemState == PowerSystemWorking;
    UNREFERENCED_PARAMETER(context);
    state.DeviceState = wakes ? PowerDeviceD0 : PowerDeviceD3;
    PoRequestPowerIrp(device, IRP_MN_SET_POWER, state, DevicePowerDone, Irp, Is("keeps the power IRP") ? &Ext->Held : NULL);
    return STATUS_MORE_PROCESSING_REQUIRED;
}

static NTSTATUS Power(PDEVICE_OBJECT device, PIRP Irp)
{
    PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(Irp);
    Expect(device == Device && KeGetCurrentIrql() == PASSIVE_LEVEL);
    Log(0x100 * stack->MinorFunction + 0x10 * stack->Parameters.Power.Type + stack->Parameters.Power.State.SystemState);
    if (Is(stack->Parameters.Power.Type == DevicePowerState ? "ends device power" : "ends system power"))
        return Finish(Irp, Is("with a failure") ? STATUS_UNSUCCESSFUL : STATUS_SUCCESS, 0);
    if (stack->MinorFunction != IRP_MN_SET_POWER || stack->Parameters.Power.Type == DevicePowerState)
        return PassDown(Irp);
    IoMarkIrpPending(Irp);
    IoCopyCurrentIrpStackLocationToNext(Irp);
    IoSetCompletionRoutine(Irp, SystemPowerDone, NULL, TRUE, TRUE, TRUE);
    PoCallDriver(Ext->Lower, Irp);
    return STATUS_PENDING;
}

void UseBusInterface(void)
{
    BUS_INTERFACE_STANDARD bus;
    IO_STATUS_BLOCK result;
    KEVENT event;
    USHORT vendor;
    PIO_STACK_LOCATION next;
    PIRP Irp;
    KeInitializeEvent(&event, NotificationEvent, FALSE);
    Irp = IoBuildSynchronousFsdRequest(IRP_MJ_PNP, Device, NULL, 0, NULL, &event, &result);
    next = IoGetNextIrpStackLocation(Irp);
    next->MinorFunction = IRP_MN_QUERY_INTERFACE;
    next->Parameters.QueryInterface.InterfaceType = &GUID_BUS_INTERFACE_STANDARD;
    next->Parameters.QueryInterface.Size = sizeof(bus);
    next->Parameters.QueryInterface.Interface = (PINTERFACE)&bus;
    Expect(IoCallDriver(Device, Irp) == STATUS_SUCCESS); /* gets the interface */
    if (Is("reads as an ISR") || Is("reads at HIGH_LEVEL")) {
        KIRQL irql;
        KeRaiseIrql(Is("reads as an ISR") ? 5 : HIGH_LEVEL, &irql);
        Expect(bus.GetBusData(bus.Context, PCI_WHICHSPACE_CONFIG, &vendor, 0, 2) == 2);
        Expect(bus.SetBusData(bus.Context, PCI_WHICHSPACE_CONFIG, &vendor, 0, 2) == 2);
        if (Is("reads the ROM")) bus.GetBusData(bus.Context, PCI_WHICHSPACE_ROM, &vendor, 0, 2);
        KeLowerIrql(irql);
    }
    if (!Is("keeps the interface")) bus.InterfaceDereference(bus.Context);
    if (Is("uses it afterwards")) bus.GetBusData(bus.Context, PCI_WHICHSPACE_ROM, &vendor, 0, 2);
}

void ReportPowerRaised(void)
{
    KIRQL irql;
    POWER_STATE state = {.DeviceState = Is("powers down") ? PowerDeviceD3 : PowerDeviceD0};
    KeRaiseIrql(DISPATCH_LEVEL, &irql);
    PoSetPowerState(Device, DevicePowerState, state);
    KeLowerIrql(irql);
}

void AskAboutTheDevice(void)
{
    UNICODE_STRING known = RTL_CONSTANT_STRING(L"KeGetCurrentIrql"), unknown = RTL_CONSTANT_STRING(L"KeNothing");
    KIRQL (*routine)(void) = MmGetSystemRoutineAddress(&known);
    PIO_ERROR_LOG_PACKET entry = IoAllocateErrorLogEntry(Device, sizeof(*entry));
    PDEVICE_OBJECT top = IoGetAttachedDeviceReference(Ext->Lower);
    IO_STACK_LOCATION *next;
    IO_STATUS_BLOCK result;
    KEVENT event;
    PIRP Irp;
    WCHAR id[32];
    USHORT vendor;
    ULONG length;
    Expect(routine() == PASSIVE_LEVEL && !MmGetSystemRoutineAddress(&unknown));
    Expect(IoGetDeviceProperty(Ext->Lower, DevicePropertyHardwareID, 0, NULL, &length) == STATUS_BUFFER_TOO_SMALL);
    Expect(IoGetDeviceProperty(Ext->Lower, DevicePropertyHardwareID, length, id, &length) == STATUS_SUCCESS);
    Expect(wcscmp(id, L"PCI\\VEN_1234&DEV_11E8") == 0);
    entry->ErrorCode = STATUS_IO_TIMEOUT;
    IoWriteErrorLogEntry(entry);

    KeInitializeEvent(&event, NotificationEvent, FALSE);
    Irp = IoBuildSynchronousFsdRequest(IRP_MJ_PNP, top, NULL, 0, NULL, &event, &result);
    next = IoGetNextIrpStackLocation(Irp);
    next->MinorFunction = IRP_MN_READ_CONFIG;
    next->Parameters.ReadWriteConfig.Buffer = &vendor;
    next->Parameters.ReadWriteConfig.Length = sizeof(vendor);
    Expect(top == Device && IoCallDriver(top, Irp) == STATUS_SUCCESS && vendor == 0x1234);
    if (!Is("keeps a reference")) ObDereferenceObject(top);
}

static NTSTATUS Create(PDRIVER_OBJECT driver, PUNICODE_STRING name)
{
    NTSTATUS status = IoCreateDevice(driver, Is("no extension") ? 0 : sizeof(EXTENSION), name,
                                     FILE_DEVICE_UNKNOWN, 0, (BOOLEAN)Is("exclusive"), &Device);
    if (!NT_SUCCESS(status)) return status;
    Ext = Device->DeviceExtension;
    KeInitializeSpinLock(&Ext->Lock);
    InitializeListHead(&Ext->Queue);
    IoCsqInitializeEx(&Ext->Csq, Insert, Remove, Peek, Lock, Unlock, Cancelled);
    IoSetStartIoAttributes(Device, (BOOLEAN)Is("deferred"), TRUE);
    Device->Flags |= DO_POWER_PAGABLE | (Is("direct") ? DO_DIRECT_IO : Is("neither") ? 0 : DO_BUFFERED_IO);
    return status;
}

static NTSTATUS AddDevice(PDRIVER_OBJECT driver, PDEVICE_OBJECT pdo)
{
    NTSTATUS status = Create(driver, NULL);
    if (!NT_SUCCESS(status)) return status;
    Ext->Lower = IoAttachDeviceToDeviceStack(Device, pdo);
    if (!Is("stays initialising")) Device->Flags &= ~DO_DEVICE_INITIALIZING;
    return IoRegisterDeviceInterface(pdo, &GUID_BUS_TYPE_USB, NULL, &Ext->Interface);
}

static KDPC LastDpc;
static void Last(PKDPC dpc, PVOID context, PVOID first, PVOID second) { Expect(dpc && !context && !first && !second); }

static void Unload(PDRIVER_OBJECT driver)
{
    if (Is("queues a DPC")) KeInitializeDpc(&LastDpc, Last, NULL), KeInsertQueueDpc(&LastDpc, NULL, NULL);
    if (Is("flushes it")) KeFlushQueuedDpcs();
    if (Is("calls INIT")) Discarded();
    if (Is("reads INIT")) Log(AtEntry);
    if (Is("keeps the path")) Log(SavedPath->Length);
    if (Is("pnp")) return;
    if (!Is("keeps the link")) IoDeleteSymbolicLink(&Link);
    if (!Is("keeps the device")) IoDeleteDevice(driver->DeviceObject);
}

NTSTATUS DriverEntry(PDRIVER_OBJECT driver, PUNICODE_STRING path)
{
    NTSTATUS status;
    Discarded();
    AtEntry++;
    SavedPath = path;
    if (Is("fails to enter")) return STATUS_UNSUCCESSFUL;
    driver->MajorFunction[IRP_MJ_CREATE] = driver->MajorFunction[IRP_MJ_CLOSE] = OpenOrClose;
    driver->MajorFunction[IRP_MJ_CLEANUP] = OpenOrClose;
    driver->MajorFunction[IRP_MJ_READ] = Read;
    driver->MajorFunction[IRP_MJ_WRITE] = Write;
    driver->MajorFunction[IRP_MJ_DEVICE_CONTROL] = Control;
    driver->MajorFunction[IRP_MJ_PNP] = Pnp;
    driver->MajorFunction[IRP_MJ_POWER] = Power;
    driver->DriverStartIo = StartIo;
    driver->DriverUnload = Unload;
    if (Is("pnp")) {
        driver->DriverExtension->AddDevice = AddDevice;
        return STATUS_SUCCESS;
    }
    status = Create(driver, &Name);
    return NT_SUCCESS(status) ? IoCreateSymbolicLink(&Link, &Name) : status;
}
