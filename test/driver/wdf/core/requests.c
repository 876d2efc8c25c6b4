// Queues and requests. A read is completed at once unless a variant says otherwise.
#include "kmdf.h"

WDFQUEUE Queue, Manual;
static WDFDPC Dpc;
static WDFREQUEST Held;
static volatile LONG Inside;
static KEVENT Arrived, Stopped;

static WDFREQUEST TakeHeld(void) {
  WDFREQUEST request;
  WdfSpinLockAcquire(Lock);
  request = Held;
  if (request && WdfRequestUnmarkCancelable(request) == STATUS_CANCELLED &&
      !Is("ignores unmark"))
    request = NULL;
  Held = NULL;
  WdfSpinLockRelease(Lock);
  return request;
}

static VOID Cancel(WDFREQUEST Request) {
  if (Is("ignores unmark")) return;
  WdfSpinLockAcquire(Lock);
  if (Held == Request) Held = NULL;
  WdfSpinLockRelease(Lock);
  if (Is("passive")) Expect(KeGetCurrentIrql() == PASSIVE_LEVEL);
  Note("cancel");
  WdfRequestComplete(Request, STATUS_CANCELLED); /* cancel completes */
}

static void Hold(WDFREQUEST Request) {
  NTSTATUS status;
  WdfSpinLockAcquire(Lock);
  status = WdfRequestMarkCancelableEx(Request, Cancel); /* marks */
  if (NT_SUCCESS(status)) Held = Request;
  WdfSpinLockRelease(Lock);
  if (!NT_SUCCESS(status)) WdfRequestComplete(Request, status);
}

static VOID Finish(WDFDPC Handle) {
  WDFREQUEST request;
  Expect(WdfDpcGetParentObject(Handle) == Device);
  if (Is("unmarks unlocked")) {
    WdfSpinLockAcquire(Lock);
    request = Held;
    WdfSpinLockRelease(Lock);
    if (request && WdfRequestUnmarkCancelable(request) == STATUS_CANCELLED) return; /* unlocked */
  } else {
    request = Is("never unmarks") ? Held : TakeHeld();
  }
  if (request) WdfRequestComplete(request, STATUS_SUCCESS); /* finishes */
}

static void Misuse(WDFREQUEST Request) {
  WDFMEMORY memory;
  if (Is("too much")) WdfRequestCompleteWithInformation(Request, 0, 5); /* too much */
  if (Is("pending")) WdfRequestComplete(Request, STATUS_PENDING); /* pending */
  if (Is("unmarks")) WdfRequestUnmarkCancelable(Request); /* unmarks */
  if (Is("acknowledges")) WdfRequestStopAcknowledge(Request, FALSE); /* acknowledges */
  if (Is("deletes")) WdfObjectDelete(Request); /* deletes */
  if (Is("locks")) WdfObjectAcquireLock(Queue); /* locks */
  if (Is("raises")) WdfSpinLockAcquire(Lock);
  if (Is("enters")) KeEnterCriticalRegion();
  if (Is("forwards marked")) WdfRequestMarkCancelable(Request, Cancel);
  if (Is("forwards marked")) WdfRequestForwardToIoQueue(Request, Manual); /* forwards marked */
  if (Is("keeps forwarded")) OK(WdfRequestForwardToIoQueue(Request, Manual));
  if (Is("references")) WdfObjectReference(Request);
  if (Is("references memory")) OK(WdfRequestRetrieveOutputMemory(Request, &memory));
  if (Is("references memory")) WdfObjectReference(memory);
  if (Is("releases memory")) WdfObjectDereference(memory);
  WdfRequestComplete(Request, STATUS_SUCCESS); /* completes */
  if (Is("twice")) WdfRequestComplete(Request, STATUS_SUCCESS); /* twice */
  if (Is("uses context")) Extra(Request)->Value = 1; /* uses context */
  if (Is("uses IRP")) WdfRequestGetInformation(Request); /* uses IRP */
  if (Is("references")) WdfObjectDereference(Request);
}

static VOID Read(WDFQUEUE Handle, WDFREQUEST Request, size_t Length) {
  WDF_REQUEST_PARAMETERS parameters;
  PUCHAR buffer;
  size_t length;
  PMDL mdl;
  if (Is("misuse")) return Misuse(Request);
  if (Is("checked")) return CheckedRead(Request);
  if (Is("overlap")) {
    if (InterlockedIncrement(&Inside) > 1) Note("overlap");
    NoteValue("irql", KeGetCurrentIrql());
    InterlockedDecrement(&Inside);
    return WdfRequestComplete(Request, STATUS_SUCCESS);
  }
  if (Is("marks")) return WdfRequestMarkCancelable(Request, Cancel);
  if (Is("polls")) return WdfRequestComplete(Request, WdfRequestIsCanceled(Request) ? STATUS_CANCELLED : 0);
  if (Is("forwards")) {
    NTSTATUS status = WdfRequestForwardToIoQueue(Request, Manual);
    if (!NT_SUCCESS(status)) WdfRequestComplete(Request, status);
    KeSetEvent(&Arrived, 0, FALSE);
    return;
  }
  if (Is("holds") || Is("keeps")) {
    if (Is("holds")) Hold(Request);
    else Held = Request;
    Note("read");
    if (Is("DPC")) WdfDpcEnqueue(Dpc);
    else KeSetEvent(&Arrived, 0, FALSE);
    return;
  }
  WDF_REQUEST_PARAMETERS_INIT(&parameters);
  WdfRequestGetParameters(Request, &parameters);
  Expect(parameters.Type == WdfRequestTypeRead && parameters.Parameters.Read.Length == Length);
  Expect(WdfRequestGetIoQueue(Request) == Handle && WdfIoQueueGetDevice(Handle) == Device);
  Expect(WdfRequestGetRequestorMode(Request) == UserMode && WdfRequestGetStatus(Request) == 0);
  Expect(!WdfRequestIsFrom32BitProcess(Request) && !WdfRequestIsReserved(Request));
  if (Is("reads the input"))
    Expect(WdfRequestRetrieveInputBuffer(Request, 0, (PVOID *)&buffer, NULL) == STATUS_INVALID_DEVICE_REQUEST);
  Expect(WdfRequestRetrieveOutputBuffer(Request, Length + 1, (PVOID *)&buffer, NULL) == STATUS_BUFFER_TOO_SMALL);
  if (!NT_SUCCESS(WdfRequestRetrieveOutputBuffer(Request, Length, (PVOID *)&buffer, &length)))
    return WdfRequestComplete(Request, STATUS_INSUFFICIENT_RESOURCES);
  OK(WdfRequestRetrieveOutputWdmMdl(Request, &mdl));
  Expect(MmGetMdlByteCount(mdl) == Length && length == Length);
  memset(buffer, (int)parameters.Parameters.Read.DeviceOffset, Length);
  WdfRequestSetInformation(Request, Length);
  Expect(WdfRequestWdmGetIrp(Request)->IoStatus.Information == WdfRequestGetInformation(Request));
  WdfRequestCompleteWithPriorityBoost(Request, STATUS_SUCCESS, IO_NO_INCREMENT);
}

static VOID Write(WDFQUEUE Handle, WDFREQUEST Request, size_t Length) {
  PMDL mdl;
  OK(WdfRequestRetrieveInputWdmMdl(Request, &mdl));
  NoteValue("written", *(PUCHAR)MmGetSystemAddressForMdlSafe(mdl, NormalPagePriority));
  WdfRequestCompleteWithInformation(Request, Handle == Queue ? STATUS_WDF_BUSY : 0, Length);
}

/** Gives back its input, with 1 added to the first byte. */
static VOID Control(WDFQUEUE Handle, WDFREQUEST Request, size_t Out, size_t In, ULONG Code) {
  EXTRA *extra = Extra(Request);
  UCHAR bytes[2];
  Expect(Handle == Queue && In == 2 && Out == 3);
  if (Code != NEITHER) OK(WdfRequestRetrieveInputMemory(Request, &extra->Input));
  if (Code != NEITHER) OK(WdfRequestRetrieveOutputMemory(Request, &extra->Output));
  OK(WdfMemoryCopyToBuffer(extra->Input, 0, bytes, 2));
  bytes[0]++;
  OK(WdfMemoryCopyFromBuffer(extra->Output, 0, bytes, 2));
  WdfRequestCompleteWithInformation(Request, STATUS_SUCCESS, 2);
}

VOID InCallerContext(WDFDEVICE Handle, WDFREQUEST Request) {
  PVOID buffer;
  size_t length;
  OK(WdfRequestRetrieveUnsafeUserInputBuffer(Request, 2, &buffer, &length));
  OK(WdfRequestProbeAndLockUserBufferForRead(Request, buffer, length, &Extra(Request)->Input));
  OK(WdfRequestRetrieveUnsafeUserOutputBuffer(Request, 3, &buffer, &length));
  OK(WdfRequestProbeAndLockUserBufferForWrite(Request, buffer, length, &Extra(Request)->Output));
  OK(WdfDeviceEnqueueRequest(Handle, Request));
}

static VOID Stop(WDFQUEUE Handle, WDFREQUEST Request, ULONG Flags) {
  WDFREQUEST next;
  WDF_REQUEST_PARAMETERS parameters;
  WDF_REQUEST_PARAMETERS_INIT(&parameters);
  if (Is("stop reads")) WdfRequestGetParameters(Request, &parameters);
  Expect(Handle == Queue);
  NoteValue("stop", Flags);
  if (Is("stop retrieves")) Expect(WdfIoQueueRetrieveNextRequest(Handle, &next) == STATUS_NO_MORE_ENTRIES);
  if (Is("stop defers")) return (void)KeSetEvent(&Stopped, 0, FALSE);
  if (Is("stop ignores")) return;
  if (Is("stop keeps")) return WdfRequestStopAcknowledge(Request, FALSE);
  if (TakeHeld()) WdfRequestStopAcknowledge(Request, TRUE);
}

static VOID Resume(WDFQUEUE Handle, WDFREQUEST Request) {
  Expect(Handle == Queue);
  Note("resume");
  WdfRequestComplete(Request, STATUS_SUCCESS);
}

static VOID CanceledOnQueue(WDFQUEUE Handle, WDFREQUEST Request) {
  Expect(Handle == Manual);
  WdfRequestComplete(Request, STATUS_TIMEOUT);
}

static VOID Ready(WDFQUEUE Handle, WDFCONTEXT Context) {
  WDFREQUEST request;
  Expect(Context == (WDFCONTEXT)3);
  while (NT_SUCCESS(WdfIoQueueRetrieveNextRequest(Handle, &request))) WdfRequestComplete(request, STATUS_SUCCESS);
}

NTSTATUS CreateQueues(void) {
  WDF_IO_QUEUE_CONFIG config;
  WDF_OBJECT_ATTRIBUTES attributes;
  WDF_DPC_CONFIG dpc;
  WDFQUEUE writes;
  NTSTATUS status;
  KeInitializeEvent(&Arrived, NotificationEvent, FALSE);
  if (Is("stop defers")) KeInitializeEvent(&Stopped, NotificationEvent, FALSE);
  WDF_IO_QUEUE_CONFIG_INIT_DEFAULT_QUEUE(
      &config, Is("parallel") ? WdfIoQueueDispatchParallel : WdfIoQueueDispatchSequential);
  Expect(WdfIoQueueCreate(Device, &config, NULL, NULL) != STATUS_SUCCESS);
  if (Is("one at a time")) config.Settings.Parallel.NumberOfPresentedRequests = 1;
  config.EvtIoRead = Read;
  config.EvtIoWrite = Write;
  if (!Is("no control")) config.EvtIoDeviceControl = Control;
  if (Is("stops")) config.EvtIoStop = Stop;
  if (Is("stop keeps") && !Is("no resume")) config.EvtIoResume = Resume;
  Under(&attributes, NULL);
  if (Is("queue scope")) attributes.SynchronizationScope = WdfSynchronizationScopeQueue;
  status = WdfIoQueueCreate(Device, &config, &attributes, &Queue);
  if (!NT_SUCCESS(status)) return status;
  Expect(WdfDeviceGetDefaultQueue(Device) == Queue);
  if (Is("routes")) {
    config.DefaultQueue = FALSE;
    OK(WdfIoQueueCreate(Device, &config, NULL, &writes));
    OK(WdfDeviceConfigureRequestDispatching(Device, writes, WdfRequestTypeWrite));
    if (Is("routes twice")) OK(WdfDeviceConfigureRequestDispatching(Device, writes, WdfRequestTypeWrite)); /* routes twice */
  }
  if (Is("forwards") || Is("misuse")) {
    WDF_IO_QUEUE_CONFIG_INIT(&config, WdfIoQueueDispatchManual);
    if (Is("canceled on queue")) config.EvtIoCanceledOnQueue = CanceledOnQueue;
    OK(WdfIoQueueCreate(Device, &config, NULL, &Manual));
    if (Is("ready")) OK(WdfIoQueueReadyNotify(Manual, Ready, (WDFCONTEXT)3));
  }
  WDF_DPC_CONFIG_INIT(&dpc, Finish);
  dpc.AutomaticSerialization = !Is("passive");
  return Is("DPC") ? WdfDpcCreate(&dpc, Under(&attributes, Device), &Dpc) : status;
}

void AwaitRequest(void) { KeWaitForSingleObject(&Arrived, Executive, KernelMode, FALSE, NULL); }

void CompleteKept(void) { WdfRequestComplete(Held, STATUS_SUCCESS); }

void AcknowledgeLate(void) {
  KeWaitForSingleObject(&Stopped, Executive, KernelMode, FALSE, NULL);
  WdfRequestStopAcknowledge(TakeHeld(), TRUE); /* acknowledges late */
}

void FindAndRetrieve(void) {
  WDF_REQUEST_PARAMETERS parameters;
  WDFREQUEST found, request;
  WDFFILEOBJECT file;
  ULONG queued, owned;
  AwaitRequest();
  WDF_REQUEST_PARAMETERS_INIT(&parameters);
  OK(WdfIoQueueFindRequest(Manual, NULL, NULL, &parameters, &found));
  Expect(parameters.Parameters.Read.Length == 4);
  Expect(WdfIoQueueFindRequest(Manual, found, NULL, NULL, &request) == STATUS_NO_MORE_ENTRIES);
  OK(WdfIoQueueRetrieveFoundRequest(Manual, found, &request));
  Expect(WdfIoQueueRetrieveFoundRequest(Manual, found, &request) == STATUS_NOT_FOUND);
  WdfObjectDereference(found);
  Expect(WDF_IO_QUEUE_READY(WdfIoQueueGetState(Manual, &queued, &owned)) && !queued && owned == 1);
  file = WdfRequestGetFileObject(found);
  OK(WdfRequestRequeue(found));
  WdfIoQueueStop(Manual, NULL, NULL);
  Expect(WdfIoQueueRetrieveNextRequest(Manual, &request) == STATUS_WDF_PAUSED);
  WdfIoQueueStart(Manual);
  OK(WdfIoQueueRetrieveRequestByFileObject(Manual, file, &request));
  Expect(request == found);
  WdfRequestComplete(request, STATUS_SUCCESS);
}

static VOID Changed(WDFQUEUE Handle, WDFCONTEXT Context) {
  Expect(WDF_IO_QUEUE_IDLE(WdfIoQueueGetState(Handle, NULL, NULL)));
  Note(Context);
}

static void CompleteHeld(void) {
  Note("completing");
  WdfRequestComplete(TakeHeld(), STATUS_SUCCESS);
}

static void Returned(BOOLEAN State) { Expect(State); Note("returned"); }
#define STATE WdfIoQueueGetState(Queue, NULL, NULL)

void StopLater(void) { AwaitRequest(); WdfIoQueueStop(Queue, Changed, "ended"); CompleteHeld(); }
void DrainLater(void) { AwaitRequest(); WdfIoQueueDrain(Queue, Changed, "ended"); CompleteHeld(); }
void PurgeLater(void) { AwaitRequest(); WdfIoQueuePurge(Queue, Changed, "ended"); }
void StopAndPurgeLater(void) { AwaitRequest(); WdfIoQueueStopAndPurge(Queue, Changed, "ended"); }
void PurgeNow(void) { AwaitRequest(); WdfIoQueuePurgeSynchronously(Queue); Returned(WDF_IO_QUEUE_PURGED(STATE)); }
void StopAndPurgeNow(void) { AwaitRequest(); WdfIoQueueStopAndPurgeSynchronously(Queue); Returned(WDF_IO_QUEUE_STOPPED(STATE)); }
void DrainNow(void) { WdfIoQueueDrainSynchronously(Queue); Returned(WDF_IO_QUEUE_DRAINED(STATE)); }
void StopNow(void) { WdfIoQueueStopSynchronously(Queue); Returned(WDF_IO_QUEUE_STOPPED(STATE)); WdfIoQueueStart(Queue); }

static VOID NoteIrql(WDFQUEUE Handle, WDFCONTEXT Context) { Expect(Handle == Queue), NoteValue(Context, KeGetCurrentIrql()); }
void StopThenPurge(void) { WdfIoQueueStop(Queue, NoteIrql, "stopped"), WdfIoQueuePurge(Queue, NoteIrql, "purged"); }

void StopTwice(void) {
  AwaitRequest();
  WdfIoQueueStop(Queue, Changed, "first");
  WdfIoQueueStop(Queue, Changed, "second"); /* stops twice */
}
