// Cancelling, and IRPs of the driver's own that are used again or never sent.
#include <ntddk.h>

void Expect(int condition);
void Log(ULONG64 value);

static DRIVER_OBJECT Driver;
static PDEVICE_OBJECT Device;
static PIRP Own;
static KEVENT Back;
static KSPIN_LOCK Lock;

static NTSTATUS Finish(PIRP Irp, NTSTATUS status) {
  Irp->IoStatus.Status = status;
  IoCompleteRequest(Irp, IO_NO_INCREMENT);
  return status;
}

static void Cancel(PDEVICE_OBJECT device, PIRP Irp) {
  (void)device;
  IoReleaseCancelSpinLock(Irp->CancelIrql);
  Finish(Irp, STATUS_CANCELLED);
}

// Keeps the IRP until it is cancelled.
static NTSTATUS Hold(PDEVICE_OBJECT device, PIRP Irp) {
  KIRQL irql;
  BOOLEAN cancelled;
  (void)device;
  IoMarkIrpPending(Irp);
  IoAcquireCancelSpinLock(&irql);
  cancelled = Irp->Cancel;
  if (!cancelled) IoSetCancelRoutine(Irp, Cancel);
  IoReleaseCancelSpinLock(irql);
  if (cancelled) Finish(Irp, STATUS_CANCELLED);
  return STATUS_PENDING;
}

static NTSTATUS Succeed(PDEVICE_OBJECT device, PIRP Irp) {
  (void)device;
  return Finish(Irp, Irp->Cancel ? STATUS_CANCELLED : STATUS_SUCCESS);
}

static NTSTATUS TakeBack(PDEVICE_OBJECT device, PIRP Irp, PVOID context) {
  (void)device, (void)Irp, (void)context;
  KeSetEvent(&Back, IO_NO_INCREMENT, FALSE);
  return STATUS_MORE_PROCESSING_REQUIRED;
}

void Open(void) {
  Driver.MajorFunction[IRP_MJ_READ] = Hold;
  Driver.MajorFunction[IRP_MJ_FLUSH_BUFFERS] = Succeed;
  KeInitializeEvent(&Back, SynchronizationEvent, FALSE);
  IoCreateDevice(&Driver, 0, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &Device);
  Own = IoAllocateIrp(1, FALSE);
}

void Close(void) {
  IoFreeIrp(Own);
  IoDeleteDevice(Device);
}

static void Prepare(UCHAR major) {
  IoGetNextIrpStackLocation(Own)->MajorFunction = major;
  IoSetCompletionRoutine(Own, TakeBack, NULL, TRUE, TRUE, TRUE);
}

static NTSTATUS Wait(void) {
  KeWaitForSingleObject(&Back, Executive, KernelMode, FALSE, NULL);
  return Own->IoStatus.Status;
}

static NTSTATUS Send(UCHAR major) {
  Prepare(major);
  IoCallDriver(Device, Own);
  return Wait();
}

void CancelOwn(void) { IoCancelIrp(Own); }

// Whenever the cancel comes, it must end the read.
void SendTwice(void) {
  Send(IRP_MJ_FLUSH_BUFFERS);
  Expect(Send(IRP_MJ_READ) == STATUS_CANCELLED);
}

void SendAfterCancel(ULONG reset) {
  Prepare(IRP_MJ_READ);
  IoCallDriver(Device, Own);
  Expect(IoCancelIrp(Own) && Wait() == STATUS_CANCELLED);
  if (reset == 1) Own->Cancel = FALSE;
  if (reset == 2) IoReuseIrp(Own, STATUS_SUCCESS);
  Expect(Send(IRP_MJ_FLUSH_BUFFERS) == (reset ? STATUS_SUCCESS : STATUS_CANCELLED));
}

// The driver steps into the first location itself, and queues the IRP as it does any other.
void HoldUnsent(BOOLEAN sentBefore) {
  if (sentBefore) Send(IRP_MJ_FLUSH_BUFFERS);
  Expect(IoSetCancelRoutine(Own, NULL) == NULL);
  Prepare(IRP_MJ_READ);
  IoSetNextIrpStackLocation(Own);
  Hold(Device, Own);
  Expect(Wait() == STATUS_CANCELLED);
}

void FreeUnsent(void) {
  IoSetNextIrpStackLocation(Own);
  IoSetCancelRoutine(Own, Cancel);
  Expect(IoSetCancelRoutine(Own, NULL) == Cancel);
}

// Its maker keeps the top location, so the completion stops below it. A read is held, not completed.
void FreeFromOwnLocation(UCHAR major) {
  PIRP Irp = IoAllocateIrp(2, FALSE);
  IoSetNextIrpStackLocation(Irp);
  for (int trip = 0; trip < (major == IRP_MJ_READ ? 1 : 2); trip++) {
    IoGetNextIrpStackLocation(Irp)->MajorFunction = major;
    IoSetCompletionRoutine(Irp, TakeBack, NULL, TRUE, TRUE, TRUE);
    IoCallDriver(Device, Irp);
  }
  IoFreeIrp(Irp);
}

void CompleteUnsent(void) {
  IO_STATUS_BLOCK result;
  Finish(IoBuildDeviceIoControlRequest(0, Device, NULL, 0, NULL, 0, FALSE, &Back, &result),
         STATUS_UNSUCCESSFUL);
  Expect(KeReadStateEvent(&Back) && result.Status == STATUS_UNSUCCESSFUL);
}

void SetRoutineEx(void) {
  PIRP Irp = IoAllocateIrp(1, FALSE);
  NTSTATUS status;
  if (!Irp) return;
  IoGetNextIrpStackLocation(Irp)->MajorFunction = IRP_MJ_FLUSH_BUFFERS;
  status = IoSetCompletionRoutineEx(Device, Irp, TakeBack, NULL, TRUE, TRUE, TRUE);
  Log((ULONG)status);
  if (NT_SUCCESS(status)) IoCallDriver(Device, Irp);
  IoFreeIrp(Irp);
}

// Trades the cancel lock for the driver's own, which must stay at DISPATCH_LEVEL.
void TradeLocks(BOOLEAN swapsLevels) {
  KIRQL outer, inner;
  IoAcquireCancelSpinLock(&outer);
  KeAcquireSpinLock(&Lock, &inner);
  IoReleaseCancelSpinLock(swapsLevels ? inner : outer); /* trade */
  if (!swapsLevels) KeRaiseIrql(DISPATCH_LEVEL, &inner);
  KeReleaseSpinLock(&Lock, outer);
}
