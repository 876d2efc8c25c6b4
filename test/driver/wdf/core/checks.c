// Calls that KMDF checks. With the variant "checked" each is made in a correct form, and each other
// variant here makes one of them wrong.
#include "kmdf.h"

DECLARE_CONST_UNICODE_STRING(Sddl, L"D:P(A;;GA;;;SY)");
DECLARE_CONST_UNICODE_STRING(SidebandName, L"\\Device\\Sideband");
DECLARE_CONST_UNICODE_STRING(SidebandLink, L"\\DosDevices\\Sideband");
static WDFDEVICE Sideband;
static WDFQUEUE Parked;
static WDFWAITLOCK Turn;
static WDFTIMER Timer;
static WDFWORKITEM Item;

static VOID Locking(WDFFILEOBJECT File) {
  WdfObjectAcquireLock(WdfFileObjectGetDevice(File)); /* file takes the lock */
  WdfObjectReleaseLock(WdfFileObjectGetDevice(File));
}

static NTSTATUS Arm(WDFDEVICE Handle) { return !Handle; }
static NTSTATUS ArmWithReason(WDFDEVICE Handle, BOOLEAN Own, BOOLEAN Child) { return !Handle && Own && Child; }

static NTSTATUS Preprocess(WDFDEVICE Handle, PIRP Irp) {
  PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(Irp);
  if (stack->Parameters.Power.Type == DevicePowerState) NoteValue("IRP", stack->Parameters.Power.State.DeviceState);
  IoSkipCurrentIrpStackLocation(Irp);
  return WdfDeviceWdmDispatchPreprocessedIrp(Handle, Irp);
}

void BeforeCreate(PWDFDEVICE_INIT Init) {
  WDF_OBJECT_ATTRIBUTES attributes;
  WDF_FILEOBJECT_CONFIG files;
  WDF_POWER_POLICY_EVENT_CALLBACKS policy;
  WDF_REMOVE_LOCK_OPTIONS options;
  WDF_FILEOBJECT_CONFIG_INIT(&files, NULL, NULL, Locking);
  WDF_OBJECT_ATTRIBUTES_INIT(&attributes);
  if (Is("file class")) files.FileObjectClass = WdfFileObjectNotRequired | WdfFileObjectCanBeOptional;
  WdfDeviceInitSetFileObjectConfig(Init, &files, Is("file attributes") ? &attributes : NULL); /* file class */
  if (Is("request level")) attributes.ExecutionLevel = WdfExecutionLevelPassive;
  if (Is("request level")) WdfDeviceInitSetRequestAttributes(Init, &attributes); /* request level */
  WDF_POWER_POLICY_EVENT_CALLBACKS_INIT(&policy);
  policy.EvtDeviceArmWakeFromSx = Arm;
  if (Is("both callbacks")) policy.EvtDeviceArmWakeFromSxWithReason = ArmWithReason;
  WdfDeviceInitSetPowerPolicyEventCallbacks(Init, &policy); /* both callbacks */
  WDF_REMOVE_LOCK_OPTIONS_INIT(&options, Is("lock options") ? 2 : 1);
  WdfDeviceInitSetRemoveLockOptions(Init, &options); /* lock options */
  if (Is("descriptor without a name")) OK(WdfDeviceInitAssignSDDLString(Init, &Sddl));
  if (Is("not the owner")) WdfDeviceInitSetPowerPolicyOwnership(Init, FALSE);
  if (Is("notes PnP")) OK(WdfDeviceInitAssignWdmIrpPreprocessCallback(Init, Preprocess, IRP_MJ_POWER, NULL, 0));
}

NTSTATUS AddSideband(void) {
  UNICODE_STRING name = SidebandName;
  NTSTATUS status;
  PWDFDEVICE_INIT init = WdfControlDeviceInitAllocate(WdfGetDriver(), &Sddl); /* keeps its init */
  if (!init) return STATUS_INSUFFICIENT_RESOURCES;
  if (Is("keeps its init")) return STATUS_SUCCESS;
  if (Is("control filter")) WdfFdoInitSetFilter(init); /* control filter */
  if (Is("odd name")) name.Length--;
  status = WdfDeviceInitAssignName(init, &name);
  if (NT_SUCCESS(status)) status = WdfDeviceCreate(&init, NULL, &Sideband);
  if (!NT_SUCCESS(status)) return WdfDeviceInitFree(init), status;
  if (Is("linked")) OK(WdfDeviceCreateSymbolicLink(Sideband, &SidebandLink));
  if (!Is("unfinished")) WdfControlFinishInitializing(Is("finishes the FDO") ? Device : Sideband); /* finishes the FDO */
  return status;
}

NTSTATUS AfterCreate(void) {
  WDF_IO_QUEUE_CONFIG queue;
  WDF_DEVICE_POWER_POLICY_IDLE_SETTINGS idle;
  WDF_DEVICE_POWER_POLICY_WAKE_SETTINGS wake;
  WDF_DEVICE_POWER_CAPABILITIES power;
  NTSTATUS status = Is("sideband at entry") ? STATUS_SUCCESS : AddSideband();
  if (!NT_SUCCESS(status)) return status;
  WDF_IO_QUEUE_CONFIG_INIT(&queue, WdfIoQueueDispatchManual);
  status = WdfIoQueueCreate(Device, &queue, NULL, Is("queue without a handle") ? NULL : &Parked);
  if (NT_SUCCESS(status)) status = WdfWaitLockCreate(NULL, &Turn);
  if (!NT_SUCCESS(status)) return status;
  WDF_DEVICE_POWER_CAPABILITIES_INIT(&power);
  if (Is("capabilities")) power.DeviceD1 = 7;
  power.DeviceWake = Is("cannot wake") ? PowerDeviceUnspecified : PowerDeviceD2;
  WdfDeviceSetPowerCapabilities(Device, &power); /* capabilities */
  WDF_DEVICE_POWER_POLICY_IDLE_SETTINGS_INIT(&idle, IdleCanWakeFromS0);
  if (Is("idles in D0")) idle.DxState = PowerDeviceD0;
  status = WdfDeviceAssignS0IdleSettings(Is("idles a control device") ? Sideband : Device, &idle); /* idles a control device */
  if (!NT_SUCCESS(status)) return status;
  WDF_DEVICE_POWER_POLICY_WAKE_SETTINGS_INIT(&wake);
  wake.DxState = Is("wakes from too deep") ? PowerDeviceD3 : PowerDeviceD2;
  return WdfDeviceAssignSxWakeSettings(Device, &wake);
}

void InStep(const char *Step) {
  if (!strcmp(Step, "Prepare")) Expect(WdfDeviceStopIdle(Device, TRUE) == STATUS_POWER_STATE_INVALID);
  if (!strcmp(Step, "Prepare") && Parked)
    Expect(WdfDeviceConfigureRequestDispatching(Device, Parked, WdfRequestTypeWrite) == STATUS_INVALID_DEVICE_STATE);
  if (!strcmp(Step, "Init")) {
    Expect(WdfDeviceStopIdle(Device, Is("waits in power-up")) == STATUS_PENDING);
    WdfDeviceResumeIdle(Device);
    if (Is("resumes twice")) WdfDeviceResumeIdle(Device); /* resumes twice */
  }
  if (!strcmp(Step, Is("purges when surprised") ? "Surprise" : "Flush")) WdfIoQueuePurge(Parked, NULL, NULL);
  if (!strcmp(Step, "DeviceCleanup") && Sideband && !Is("keeps the sideband")) WdfObjectDelete(Sideband);
}

/** Parks the request, takes it back, and completes it under a spin lock. */
void CheckedRead(WDFREQUEST Request) {
  WDF_REQUEST_PARAMETERS parameters = {0};
  WDF_OBJECT_ATTRIBUTES attributes;
  WDFMEMORY memory;
  PVOID buffer;
  if (!Is("blank parameters")) WDF_REQUEST_PARAMETERS_INIT(&parameters);
  WdfRequestGetParameters(Request, &parameters); /* blank parameters */
  if (Is("unsafe buffer")) WdfRequestRetrieveUnsafeUserOutputBuffer(Request, 1, &buffer, NULL); /* unsafe buffer */
  if (Is("enqueues again")) WdfDeviceEnqueueRequest(Device, Request); /* enqueues again */
  if (Is("requeues")) WdfRequestRequeue(Request); /* requeues */
  if (Is("finds")) WdfIoQueueFindRequest(Queue, NULL, NULL, NULL, &Request); /* finds */
  OK(WdfRequestForwardToIoQueue(Request, Is("same queue") ? Queue : Parked)); /* same queue */
  if (Is("file of a queued request")) WdfRequestGetFileObject(Request); /* file of a queued request */
  OK(WdfIoQueueRetrieveNextRequest(Parked, &Request));
  Expect(WdfRequestGetFileObject(Request));
  OK(WdfMemoryCreate(Under(&attributes, Request), Is("paged child") ? PagedPool : NonPagedPoolNx, 0, 8, &memory, NULL));
  WdfSpinLockAcquire(Lock);
  WdfRequestComplete(Request, STATUS_SUCCESS); /* paged child */
  WdfSpinLockRelease(Lock);
}

void CreateMemory(void) {
  WDF_OBJECT_ATTRIBUTES attributes;
  WDFMEMORY memory;
  OK(WdfMemoryCreate(Under(&attributes, Is("no parent") ? NULL : Device), NonPagedPoolNx, 0, 8, &memory, NULL)); /* no parent */
}

void RetrieveFromIdle(void) {
  WDFREQUEST request;
  WdfIoQueueRetrieveNextRequest(Queue, &request); /* retrieves from idle */
}

static void TakeTurn(void) { if (!Is("overlaps")) OK(WdfWaitLockAcquire(Turn, NULL)); }
static void EndTurn(void) { if (!Is("overlaps")) WdfWaitLockRelease(Turn); }
void Purge(void) { TakeTurn(), WdfIoQueuePurgeSynchronously(Parked), EndTurn(); }
void Drain(void) { TakeTurn(), WdfIoQueueDrainSynchronously(Parked), EndTurn(); }
void Halt(void) { TakeTurn(), WdfIoQueueStopSynchronously(Parked), EndTurn(); }
void StopTimer(void) { TakeTurn(), WdfTimerStop(Timer, TRUE), EndTurn(); }

static BOOLEAN Again = TRUE;
static VOID Tick(WDFTIMER Handle) {
  if (Again) Again = FALSE, WdfTimerStart(Handle, WDF_REL_TIMEOUT_IN_MS(1));
}
static VOID Work(WDFWORKITEM Handle) {
  if (Is("keeps a wait lock")) OK(WdfWaitLockAcquire(Turn, NULL));
  if (Again) Again = FALSE, WdfWorkItemEnqueue(Handle);
}

void CreateDeferred(void) {
  WDF_OBJECT_ATTRIBUTES attributes;
  WDF_TIMER_CONFIG timer;
  WDF_WORKITEM_CONFIG item;
  WDF_TIMER_CONFIG_INIT(&timer, Tick);
  WDF_WORKITEM_CONFIG_INIT(&item, Work);
  OK(WdfWorkItemCreate(&item, Under(&attributes, Device), &Item));
  timer.TolerableDelay = timer.UseHighResolutionTimer = 1;
  Expect(WdfTimerCreate(&timer, &attributes, &Timer) == STATUS_INVALID_PARAMETER);
  timer.TolerableDelay = 0;
  OK(WdfTimerCreate(&timer, &attributes, &Timer));
}

void DeleteTimer(void) {
  WdfTimerStart(Timer, WDF_REL_TIMEOUT_IN_MS(1));
  if (!Is("deletes at once")) WdfTimerStop(Timer, TRUE);
  WdfObjectDelete(Timer);
}

void DeleteWorkItem(void) {
  WdfWorkItemEnqueue(Item);
  if (!Is("deletes at once")) WdfWorkItemFlush(Item);
  WdfObjectDelete(Item);
}
