// Locks, waits, DPCs, timers, threads and work items. Where a function takes `broken`, 0 is its twin.
#include <ntifs.h>

void Log(ULONG64 value);
void Expect(int condition);

#define MS(Count) ((LARGE_INTEGER){.QuadPart = -10000LL * (Count)})
#define ALLOCATE(Type) ((Type *)Allocate(sizeof(Type)))
// Uninitialised memory that the test supplies, and frees.
void *Allocate(ULONG bytes);
void Free(void *block);

static KSPIN_LOCK Lock, Zeroed, Other;
static EX_SPIN_LOCK SharedLock;
static FAST_MUTEX Fast;
static KMUTEX Mutex;
static KSEMAPHORE Semaphore, Writing;
static ERESOURCE Resource;
static KEVENT Event, Turn;
static KDPC Dpc;
static KTIMER Timer;
static IO_REMOVE_LOCK RemoveLock;
static EX_RUNDOWN_REF Rundown;
static LIST_ENTRY List;
static SLIST_HEADER Sequenced;
static ULONG Count;
static ULONG *Block;

static NTSTATUS Wait(PVOID object) {
  return KeWaitForSingleObject(object, Executive, KernelMode, FALSE, NULL);
}

static NTSTATUS WaitFor(PVOID object, LARGE_INTEGER timeout) {
  return KeWaitForSingleObject(object, Executive, KernelMode, FALSE, &timeout);
}

static void OnDpc(PKDPC dpc, PVOID context, PVOID first, PVOID second) {
  Expect(dpc && KeGetCurrentIrql() == DISPATCH_LEVEL && first == second);
  Log((ULONG_PTR)first);
  if (context) KeSetEvent(context, 0, FALSE);
}

void Init(void) {
  KeInitializeSpinLock(&Lock);
  ExInitializeFastMutex(&Fast);
  KeInitializeMutex(&Mutex, 0);
  KeInitializeSemaphore(&Semaphore, 1, 2);
  KeInitializeSemaphore(&Writing, 0, 2);
  KeInitializeEvent(&Event, NotificationEvent, FALSE);
  KeInitializeEvent(&Turn, SynchronizationEvent, TRUE);
  KeInitializeDpc(&Dpc, OnDpc, NULL);
  KeInitializeTimer(&Timer);
  IoInitializeRemoveLock(&RemoveLock, 0, 0, 0);
  ExInitializeResourceLite(&Resource);
  InitializeListHead(&List);
  Block = ALLOCATE(ULONG);
}

void Finish(ULONG count) {
  Expect(Count == count);
  ExDeleteResourceLite(&Resource);
}

// Its switch point shows whether the lock excludes, and the plain count whether it orders.
static void Add(KIRQL irql) {
  static volatile LONG inside;
  Expect(KeGetCurrentIrql() == irql && InterlockedIncrement(&inside) == 1);
  inside = 0;
  Count++;
}

void AddUnder(int kind) {
  KIRQL irql;
  KLOCK_QUEUE_HANDLE handle;
  switch (kind) {
  case 0:
  case 1:
    KeAcquireSpinLock(kind ? &Zeroed : &Lock, &irql);
    Add(DISPATCH_LEVEL);
    KeReleaseSpinLock(kind ? &Zeroed : &Lock, irql);
    break;
  case 2:
    KeRaiseIrql(DISPATCH_LEVEL, &irql);
    if (!KeTryToAcquireSpinLockAtDpcLevel(&Lock)) KeAcquireSpinLockAtDpcLevel(&Lock);
    Add(DISPATCH_LEVEL);
    KeReleaseSpinLockFromDpcLevel(&Lock);
    KeLowerIrql(irql);
    break;
  case 3:
    KeAcquireInStackQueuedSpinLock(&Lock, &handle);
    Add(DISPATCH_LEVEL);
    KeReleaseInStackQueuedSpinLock(&handle);
    break;
  case 4:
    irql = ExAcquireSpinLockExclusive(&SharedLock);
    Add(DISPATCH_LEVEL);
    ExReleaseSpinLockExclusive(&SharedLock, irql);
    break;
  case 5:
    if (!ExTryToAcquireFastMutex(&Fast)) ExAcquireFastMutex(&Fast);
    Add(APC_LEVEL);
    ExReleaseFastMutex(&Fast);
    break;
  case 6:
    Wait(&Mutex);
    Wait(&Mutex);
    Expect(KeReleaseMutex(&Mutex, FALSE) == -1 && KeAreApcsDisabled());
    Add(PASSIVE_LEVEL);
    Expect(KeReleaseMutex(&Mutex, FALSE) == 0 && !KeAreApcsDisabled());
    break;
  case 7:
    Wait(&Semaphore);
    Add(PASSIVE_LEVEL);
    Expect(KeReleaseSemaphore(&Semaphore, 0, 1, FALSE) == 0);
    break;
  case 8:
    Wait(&Turn);
    Add(PASSIVE_LEVEL);
    KeSetEvent(&Turn, 0, FALSE);
    break;
  case 9:
    KeEnterCriticalRegion();
    ExAcquireResourceExclusiveLite(&Resource, TRUE);
    Expect(ExAcquireResourceSharedLite(&Resource, FALSE));
    ExReleaseResourceLite(&Resource);
    Expect(ExIsResourceAcquiredExclusiveLite(&Resource));
    Add(PASSIVE_LEVEL);
    ExReleaseResourceLite(&Resource);
    KeLeaveCriticalRegion();
    break;
  default:
    KeRaiseIrql(5, &irql);
    ExInterlockedAddUlong(&Count, 1, &Lock);
    KeLowerIrql(irql);
  }
}

void AddAsReader(void) {
  KIRQL irql = ExAcquireSpinLockShared(&SharedLock);
  Count++;
  ExReleaseSpinLockShared(&SharedLock, irql);
}

// Two of these end only if both are inside at once.
void MeetAsReader(int first) {
  KeEnterCriticalRegion();
  ExAcquireResourceSharedLite(&Resource, TRUE);
  if (first)
    Wait(&Event);
  else
    KeSetEvent(&Event, 0, FALSE);
  ExReleaseResourceLite(&Resource);
  KeLeaveCriticalRegion();
}

void WriteAheadOfReaders(void) {
  KeEnterCriticalRegion();
  ExAcquireResourceExclusiveLite(&Resource, TRUE);
  KeReleaseSemaphore(&Writing, 0, 2, FALSE);
  ExReleaseResourceLite(&Resource);
  KeLeaveCriticalRegion();
}

void MeetAfterWriter(int first) {
  Wait(&Writing);
  MeetAsReader(first);
}

void TryAsReader(void) {
  KeEnterCriticalRegion();
  Expect(ExAcquireResourceSharedLite(&Resource, FALSE));
  ExReleaseResourceLite(&Resource);
  KeLeaveCriticalRegion();
}

void ReadRecursively(void) {
  KeEnterCriticalRegion();
  ExAcquireResourceSharedLite(&Resource, TRUE);
  KeSetEvent(&Event, 0, FALSE);
  Expect(ExAcquireResourceSharedLite(&Resource, FALSE));
  ExReleaseResourceLite(&Resource);
  ExReleaseResourceLite(&Resource);
  KeLeaveCriticalRegion();
}

void ReadThenWait(void) {
  KeEnterCriticalRegion();
  ExAcquireResourceSharedLite(&Resource, TRUE);
  ExReleaseResourceLite(&Resource);
  KeLeaveCriticalRegion();
  Wait(&Event);
}

void ReadAndLeaveRegion(int broken) {
  KeEnterCriticalRegion();
  ExAcquireResourceSharedLite(&Resource, TRUE);
  if (broken) KeLeaveCriticalRegion();
  ExReleaseResourceLite(&Resource);
  if (!broken) KeLeaveCriticalRegion();
}

static EX_SPIN_LOCK Pair[2];

void ReadPair(int first) {
  KIRQL irql = ExAcquireSpinLockShared(&Pair[first]);
  ExReleaseSpinLockShared(&Pair[!first], ExAcquireSpinLockShared(&Pair[!first]));
  ExReleaseSpinLockShared(&Pair[first], irql);
}

void WriteOneOfPair(int which) {
  ExReleaseSpinLockExclusive(&Pair[which], ExAcquireSpinLockExclusive(&Pair[which]));
}

void InitPair(void) {
  WriteOneOfPair(0);
  WriteOneOfPair(1);
}

void States(void) {
  PVOID objects[] = {&Event, &Semaphore, &Turn};
  LARGE_INTEGER zero = {.QuadPart = 0};
  Expect(WaitFor(&Event, MS(5)) == STATUS_TIMEOUT && !KeReadStateEvent(&Event));
  Expect(KeWaitForMultipleObjects(3, objects, WaitAll, 0, 0, 0, &zero, NULL) == STATUS_TIMEOUT);
  Expect(KeWaitForMultipleObjects(3, objects, WaitAny, 0, 0, 0, NULL, NULL) == STATUS_WAIT_1);
  Expect(KeReadStateSemaphore(&Semaphore) == 0 && KeReadStateMutex(&Mutex) == 1);
  Expect(KeReadStateEvent(&Turn) && KeReadStateEvent(&Turn));
  Expect(!KeSetEvent(&Event, 0, TRUE) && KeGetCurrentIrql() == DISPATCH_LEVEL);
  Expect(Wait(&Turn) == STATUS_SUCCESS && KeGetCurrentIrql() == 0 && !KeReadStateEvent(&Turn));
  KeInitializeEvent(&Event, NotificationEvent, FALSE);
  Expect(WaitFor(&Event, zero) == STATUS_TIMEOUT && !KeSetEvent(&Event, 0, FALSE));
  Expect(KeResetEvent(&Event) && !KeResetEvent(&Event) && KeTestSpinLock(&Lock));
}

void Lists(void) {
  LIST_ENTRY a, b;
  SINGLE_LIST_ENTRY head = {NULL}, c;
  SLIST_ENTRY d, e;
  Expect(!ExInterlockedInsertTailList(&List, &a, &Lock));
  Expect(ExInterlockedInsertHeadList(&List, &b, &Lock) == &a && List.Blink == &a);
  Expect(ExInterlockedRemoveHeadList(&List, &Lock) == &b);
  Expect(ExInterlockedRemoveHeadList(&List, &Lock) == &a);
  Expect(!ExInterlockedRemoveHeadList(&List, &Lock) && IsListEmpty(&List));
  Expect(!ExInterlockedPushEntryList(&head, &c, &Lock));
  Expect(ExInterlockedPopEntryList(&head, &Lock) == &c && !head.Next);
  Expect(!InterlockedPushEntrySList(&Sequenced, &d));
  Expect(InterlockedPushEntrySList(&Sequenced, &e) == &d && ExQueryDepthSList(&Sequenced) == 2);
  Expect(InterlockedPopEntrySList(&Sequenced) == &e && InterlockedFlushSList(&Sequenced) == &d);
  Expect(!InterlockedPopEntrySList(&Sequenced));
}

void Time(void) {
  LARGE_INTEGER before, due, after, frequency;
  TIME_FIELDS fields;
  KeQuerySystemTime(&before);
  due.QuadPart = before.QuadPart + 50 * 10000;
  KeDelayExecutionThread(KernelMode, FALSE, &due);
  KeQuerySystemTime(&after);
  Expect(after.QuadPart >= due.QuadPart && after.QuadPart < due.QuadPart + 10 * 10000);
  RtlTimeToTimeFields(&after, &fields);
  Expect(fields.Year == 2025 && RtlTimeFieldsToTime(&fields, &due));
  Expect(due.QuadPart == after.QuadPart);
  KIRQL irql = KfRaiseIrql(HIGH_LEVEL);
  before = KeQueryPerformanceCounter(&frequency);
  KeStallExecutionProcessor(20000);
  Expect(KeQueryPerformanceCounter(NULL).QuadPart - before.QuadPart >= frequency.QuadPart / 50);
  KeLowerIrql(irql);
}

static volatile LONG Ready;

void Poll(void) {
  KIRQL irql = KeRaiseIrqlToDpcLevel();
  while (!Ready) KeStallExecutionProcessor(10);
  KeLowerIrql(irql);
}

void BeReady(void) { Ready = 1; }

// Logs 10 more than the argument of each insertion that succeeds, and the DPC logs what it is given.
void Insert(ULONG_PTR argument) {
  if (KeInsertQueueDpc(&Dpc, (PVOID)argument, (PVOID)argument)) Log(10 + argument);
}

static void Increment(PKDPC dpc, PVOID context, PVOID first, PVOID second) {
  (void)dpc, (void)context, (void)first, (void)second;
  Count++;
}

void DpcOrders(int flush) {
  KeInitializeDpc(&Dpc, Increment, NULL);
  Count++;
  KeInsertQueueDpc(&Dpc, NULL, NULL);
  if (KeRemoveQueueDpc(&Dpc)) Count++;
  if (flush) KeFlushQueuedDpcs();
  Count++;
}

void Periodic(void) {
  KeInitializeDpc(&Dpc, OnDpc, &Event);
  Expect(!KeSetTimerEx(&Timer, MS(10), 10, &Dpc));
  Wait(&Event);
  Expect(KeReadStateTimer(&Timer) && KeCancelTimer(&Timer));
}

static void OnExTimer(PEX_TIMER timer, PVOID event) {
  Expect(timer != NULL);
  KeSetEvent(event, 0, FALSE);
}

void ExTimer(void) {
  PEX_TIMER timer = ExAllocateTimer(OnExTimer, &Event, 0);
  ExSetTimer(timer, -100, 0, NULL);
  Wait(&Event);
  Expect(!ExDeleteTimer(timer, TRUE, TRUE, NULL));
}

static void Worker(PVOID terminate) {
  Expect(ExGetPreviousMode() == KernelMode && PsGetCurrentProcessId() == (HANDLE)4);
  Count++;
  KeSetEvent(&Event, 0, FALSE);
  if (terminate) PsTerminateSystemThread(STATUS_SUCCESS);
  Expect(!terminate);
}

void Join(ULONG_PTR terminate) {
  HANDLE handle;
  PVOID thread;
  Count++;
  PsCreateSystemThread(&handle, 0, NULL, NULL, NULL, Worker, (PVOID)terminate);
  Expect(ObReferenceObjectByHandle(handle, 0, *ExEventObjectType, KernelMode, &thread, NULL) ==
         STATUS_OBJECT_TYPE_MISMATCH);
  Expect(!ObReferenceObjectByHandle(handle, 0, *PsThreadType, KernelMode, &thread, NULL));
  ZwClose(handle);
  Wait(thread);
  Count++;
  Expect(thread != KeGetCurrentThread() && PsIsThreadTerminating(thread));
  ObDereferenceObject(thread);
}

void NamedEvent(void) {
  UNICODE_STRING name = RTL_CONSTANT_STRING(L"\\BaseNamedObjects\\Ready");
  HANDLE first, second;
  PKEVENT event = IoCreateSynchronizationEvent(&name, &first);
  Expect(IoCreateSynchronizationEvent(&name, &second) == event);
  Expect(ZwWaitForSingleObject(second, FALSE, NULL) == STATUS_SUCCESS && !KeReadStateEvent(event));
  ZwClose(first);
  ZwClose(second);
}

static void FreeOwnItem(PVOID object, PVOID event, PIO_WORKITEM item) {
  Expect(object && KeGetCurrentIrql() == PASSIVE_LEVEL);
  Count++;
  IoFreeWorkItem(item);
  KeSetEvent(event, 0, FALSE);
}

void IoWork(void) {
  PIO_WORKITEM item = IoAllocateWorkItem((PDEVICE_OBJECT)KeGetCurrentThread());
  Count++;
  IoQueueWorkItemEx(item, FreeOwnItem, DelayedWorkQueue, &Event);
  Wait(&Event);
  Count++;
}

static void OnDeviceDpc(PKDPC dpc, PDEVICE_OBJECT device, PIRP irp, PVOID event) {
  Expect(dpc == &device->Dpc && !irp);
  KeSetEvent(event, 0, FALSE);
}

static void OnSecond(PDEVICE_OBJECT device, PVOID event) {
  Expect(device != NULL);
  KeSetEvent(event, 0, FALSE);
}

static void UseDevice(PDEVICE_OBJECT device, PVOID item) {
  Count = *(ULONG *)device->DeviceExtension + 1;
  IoFreeWorkItem(item);
}

void DeviceTimer(PDRIVER_OBJECT driver) {
  PDEVICE_OBJECT device;
  Expect(!IoCreateDevice(driver, 4, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &device));
  IoInitializeTimer(device, OnSecond, &Event);
  IoStartTimer(device);
  Wait(&Event);
  IoStopTimer(device);
  KeFlushQueuedDpcs();
  IoDeleteDevice(device);
}

// The device is deleted while first a reference, and then a work item, keeps it.
void DeviceWork(PDRIVER_OBJECT driver) {
  PDEVICE_OBJECT device;
  Expect(!IoCreateDevice(driver, 4, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &device));
  IoInitializeDpcRequest(device, OnDeviceDpc);
  IoRequestDpc(device, NULL, &Event);
  Wait(&Event);
  ObReferenceObject(device);
  IoDeleteDevice(device);
  PIO_WORKITEM item = IoAllocateWorkItem(device);
  IoQueueWorkItem(item, UseDevice, DelayedWorkQueue, item);
  ObDereferenceObject(device);
}

void Use(int rundown) {
  if (rundown ? !ExAcquireRundownProtection(&Rundown) : IoAcquireRemoveLock(&RemoveLock, NULL)) {
    Log(0);
    return;
  }
  Log(1);
  InterlockedIncrement((LONG *)Block);
  if (rundown) ExReleaseRundownProtection(&Rundown);
  else IoReleaseRemoveLock(&RemoveLock, NULL);
}

void Remove(int rundown) {
  if (rundown) {
    ExWaitForRundownProtectionRelease(&Rundown);
  } else {
    IoAcquireRemoveLock(&RemoveLock, NULL);
    IoReleaseRemoveLockAndWait(&RemoveLock, NULL);
  }
  Free(Block);
}

void UninitializedEvent(int broken) {
  KEVENT event;
  if (!broken) KeInitializeEvent(&event, NotificationEvent, FALSE);
  KeSetEvent(&event, 0, FALSE); /* UninitializedEvent */
}

void CopiedEvent(int broken) {
  KEVENT copy = Turn;
  KeClearEvent(broken ? &copy : &Turn); /* CopiedEvent */
}

void UninitializedLock(int broken) {
  KSPIN_LOCK *lock = ALLOCATE(KSPIN_LOCK);
  if (!broken) *lock = 0;
  KIRQL irql = KeAcquireSpinLockRaiseToDpc(lock); /* UninitializedLock */
  KeReleaseSpinLock(lock, irql);
}

void UninitializedDpc(int broken) {
  static KDPC zeroed;
  KeInsertQueueDpc(broken ? &zeroed : &Dpc, NULL, NULL); /* UninitializedDpc */
}

void DpcOnStack(int broken) {
  KDPC dpc;
  KeInitializeDpc(&dpc, OnDpc, NULL);
  KeInsertQueueDpc(&dpc, NULL, NULL);
  if (!broken) KeFlushQueuedDpcs();
}

void TimerOnStack(int broken) {
  KTIMER timer;
  KeInitializeTimer(&timer);
  KeSetTimer(&timer, MS(10), NULL);
  if (!broken) Wait(&timer);
}

void EventOnStack(int broken) {
  KEVENT done;
  KeInitializeEvent(&done, NotificationEvent, FALSE);
  KeInitializeDpc(&Dpc, OnDpc, &done);
  KeInsertQueueDpc(&Dpc, NULL, NULL);
  if (WaitFor(&done, MS(10)) == STATUS_TIMEOUT && !broken) Wait(&done);
}

void TimerFreed(int broken) {
  KTIMER *timer = ALLOCATE(KTIMER);
  KeInitializeTimer(timer);
  KeInitializeDpc(&Dpc, OnDpc, &Event);
  KeSetTimer(timer, MS(10), &Dpc);
  if (!broken) Wait(&Event);
  Free(timer); /* TimerFreed */
}

void TimerOutslept(int broken) {
  KTIMER *timer = ALLOCATE(KTIMER);
  KeInitializeTimer(timer);
  KeSetTimer(timer, MS(10), NULL);
  KeDelayExecutionThread(KernelMode, FALSE, &MS(broken ? 5 : 50));
  Free(timer); /* TimerOutslept */
}

// A run of its DPC does not mean that a timer has expired.
void TimerOvertaken(int broken) {
  KTIMER *timer = ALLOCATE(KTIMER);
  KeInitializeTimer(timer);
  KeSetTimer(timer, MS(10), &Dpc);
  KeInsertQueueDpc(&Dpc, NULL, NULL);
  KeFlushQueuedDpcs();
  if (!broken) KeCancelTimer(timer);
  Free(timer); /* TimerOvertaken */
}

void MutexKept(int broken) {
  Wait(&Mutex);
  if (!broken) KeReleaseMutex(&Mutex, FALSE);
}

void CancelledWithoutFlush(int broken) {
  KDPC *dpc = ALLOCATE(KDPC);
  KeInitializeDpc(dpc, OnDpc, NULL);
  KeSetTimer(&Timer, MS(10), dpc);
  KeCancelTimer(&Timer);
  if (!broken) KeFlushQueuedDpcs();
  Free(dpc);
}

void LockFreed(int broken) {
  KSPIN_LOCK *lock = ALLOCATE(KSPIN_LOCK);
  KeInitializeSpinLock(lock);
  KIRQL irql = KeAcquireSpinLockRaiseToDpc(lock);
  if (!broken) KeReleaseSpinLock(lock, irql);
  Free(lock); /* LockFreed */
}

void TimerInitializedAgain(int broken) {
  KeSetTimer(&Timer, MS(10), NULL);
  if (!broken) KeCancelTimer(&Timer);
  KeInitializeTimer(&Timer); /* TimerInitializedAgain */
}

void TimerAtUnload(int broken) {
  KeSetTimerEx(&Timer, MS(10), 10, NULL);
  if (!broken) KeCancelTimer(&Timer);
}

static void WaitForEvent(PVOID event) { Wait(event); }

void ThreadAtUnload(int broken) {
  HANDLE handle;
  PsCreateSystemThread(&handle, 0, NULL, NULL, NULL, WaitForEvent, broken ? &Event : &Turn);
  ZwClose(handle);
}

void HandleLeaked(int broken) {
  HANDLE handle;
  ZwCreateEvent(&handle, 0, NULL, NotificationEvent, FALSE); /* HandleLeaked */
  if (!broken) ZwClose(handle);
}

void NoObject(int broken) {
  ObReferenceObject(broken ? (PVOID)&Event : PsGetCurrentProcess()); /* NoObject */
}

static void SetEvent(PVOID event) { KeSetEvent(event, 0, FALSE); }

void WorkAtUnload(int broken) {
  static WORK_QUEUE_ITEM item;
  PDEVICE_OBJECT object = (PDEVICE_OBJECT)KeGetCurrentThread();
  Finish(0);
  ExInitializeWorkItem(&item, SetEvent, &Event);
  if (broken) ExQueueWorkItem(&item, DelayedWorkQueue); /* WorkAtUnload */
  else IoQueueWorkItemEx(IoAllocateWorkItem(object), FreeOwnItem, DelayedWorkQueue, &Event);
}

void QueuedTwice(int broken) {
  static WORK_QUEUE_ITEM item;
  ExInitializeWorkItem(&item, SetEvent, &Event);
  ExQueueWorkItem(&item, DelayedWorkQueue);
  if (!broken) Wait(&Event);
  ExQueueWorkItem(&item, DelayedWorkQueue); /* QueuedTwice */
}

void WrongOldIrql(int broken) {
  KIRQL outer, inner;
  KeAcquireSpinLock(&Lock, &outer);
  KeAcquireSpinLock(&Other, &inner);
  KeReleaseSpinLock(&Lock, broken ? outer : inner); /* WrongOldIrql */
  KeReleaseSpinLock(&Other, outer);
}

void ReleasedUnheld(int broken) {
  KIRQL irql = KeAcquireSpinLockRaiseToDpc(&Lock);
  KeReleaseSpinLock(broken ? &Other : &Lock, irql); /* ReleasedUnheld */
}

void FastMutexTwice(int broken) {
  ExAcquireFastMutex(&Fast);
  if (broken) ExAcquireFastMutex(&Fast); /* FastMutexTwice */
  Expect(!ExTryToAcquireFastMutex(&Fast));
  ExReleaseFastMutex(&Fast);
}

void OutsideRegion(int broken) {
  if (!broken) KeEnterGuardedRegion();
  ExAcquireFastMutexUnsafe(&Fast); /* OutsideRegion */
  ExReleaseFastMutexUnsafe(&Fast);
  KeLeaveGuardedRegion();
}

void RegionNotLeft(int broken) {
  KeEnterCriticalRegion();
  if (!broken) KeLeaveCriticalRegion();
}

void ResourceKept(int broken) {
  KeEnterCriticalRegion();
  ExAcquireResourceSharedLite(&Resource, TRUE);
  if (!broken) ExReleaseResourceLite(&Resource);
  KeLeaveCriticalRegion();
}

void WaitAtDispatch(int broken) {
  LARGE_INTEGER timeout = MS(broken);
  KIRQL irql = KeRaiseIrqlToDpcLevel();
  KeWaitForSingleObject(&Turn, Executive, KernelMode, FALSE, &timeout); /* WaitAtDispatch */
  KeLowerIrql(irql);
}

void NoWaitBlocks(int broken) {
  PVOID objects[] = {&Event, &Timer, &Semaphore, &Turn};
  KWAIT_BLOCK blocks[4], *given = broken ? NULL : blocks;
  KeWaitForMultipleObjects(4, objects, WaitAny, 0, 0, 0, NULL, given); /* NoWaitBlocks */
}

void RemoveLockUnbalanced(int broken) {
  if (!broken) IoAcquireRemoveLock(&RemoveLock, NULL);
  IoReleaseRemoveLock(&RemoveLock, NULL); /* RemoveLockUnbalanced */
}

void BadSemaphore(int broken) { KeInitializeSemaphore(&Semaphore, 1 + broken, 1); /* BadSemaphore */ }
