// Where kernel objects may live, and which calls may be mixed on one. A `broken` of 0 is the twin.
#include <ntifs.h>

void Expect(int condition);

#define MS(Count) ((LARGE_INTEGER){.QuadPart = -10000LL * (Count)})
#define POOL(Type, Paged) \
  ((Type *)ExAllocatePool2((Paged) ? POOL_FLAG_PAGED : POOL_FLAG_NON_PAGED, sizeof(Type), 'tseT'))

static KSPIN_LOCK Lock;
static KEVENT Event;
static KDPC Dpc;
static KTIMER Timer;
static LIST_ENTRY List, Entries[2];
static PKINTERRUPT Interrupt;
static ULONG Deleted;

static NTSTATUS Wait(PVOID object) {
  return KeWaitForSingleObject(object, Executive, KernelMode, FALSE, NULL);
}

static void Nothing(PKDPC dpc, PVOID context, PVOID first, PVOID second) {
  (void)dpc, (void)context, (void)first, (void)second;
}

void Init(void) {
  KeInitializeSpinLock(&Lock);
  KeInitializeEvent(&Event, NotificationEvent, FALSE);
  KeInitializeDpc(&Dpc, Nothing, NULL);
  KeInitializeTimer(&Timer);
  InitializeListHead(&List);
}

// Spin locks.

enum { INTERLOCKED, PLAIN, RAISED, TRIED };

void UseList(int how, int entry) {
  KIRQL irql = KeGetCurrentIrql();
  if (how == INTERLOCKED) {
    ExInterlockedInsertTailList(&List, &Entries[entry], &Lock);
    return;
  }
  if (irql < DISPATCH_LEVEL) KfRaiseIrql(how == RAISED ? HIGH_LEVEL : DISPATCH_LEVEL);
  if (how != TRIED) KeAcquireSpinLockAtDpcLevel(&Lock);
  else if (!KeTryToAcquireSpinLockAtDpcLevel(&Lock)) return;
  InsertTailList(&List, &Entries[entry]);
  KeReleaseSpinLockFromDpcLevel(&Lock);
  KeLowerIrql(irql);
}

static BOOLEAN Service(PKINTERRUPT interrupt, PVOID how) {
  (void)interrupt;
  UseList((int)(ULONG_PTR)how, 0);
  return TRUE;
}

void Connect(ULONG_PTR how, ULONG vector, KIRQL irql) {
  Init();
  Expect(!IoConnectInterrupt(&Interrupt, Service, (PVOID)how, NULL, vector, irql, irql, Latched,
                             FALSE, 1, FALSE));
}

void Disconnect(void) { IoDisconnectInterrupt(Interrupt); }

void Queued(int shared) {
  static KLOCK_QUEUE_HANDLE common;
  KLOCK_QUEUE_HANDLE own, *handle = shared ? &common : &own;
  KeAcquireInStackQueuedSpinLock(&Lock, handle);
  KeReleaseInStackQueuedSpinLock(handle);
  KeTestSpinLock(&Lock);
}

void Ordinary(void) { KeReleaseSpinLock(&Lock, KeAcquireSpinLockRaiseToDpc(&Lock)); }

void QueuedThenOrdinary(int broken) {
  Queued(1);
  Queued(1);
  if (!broken) KeInitializeSpinLock(&Lock);
  KIRQL irql = KeAcquireSpinLockRaiseToDpc(&Lock); /* QueuedThenOrdinary */
  KeReleaseSpinLock(&Lock, irql);
}

void ReleasedAsOrdinary(int broken) {
  KLOCK_QUEUE_HANDLE handle;
  KeAcquireInStackQueuedSpinLock(&Lock, &handle);
  if (broken) KeReleaseSpinLock(&Lock, handle.OldIrql); /* ReleasedAsOrdinary */
  else KeReleaseInStackQueuedSpinLock(&handle);
}

void QueueHandleCopied(int broken) {
  KLOCK_QUEUE_HANDLE handle, copy;
  KeAcquireInStackQueuedSpinLock(&Lock, &handle);
  copy = handle;
  KeReleaseInStackQueuedSpinLock(broken ? &copy : &handle); /* QueueHandleCopied */
}

// Memory that can be paged out.

void PagedEventSet(int broken) {
  KEVENT *event = POOL(KEVENT, broken);
  KeInitializeEvent(event, NotificationEvent, FALSE);
  KeSetEvent(event, 0, FALSE); /* PagedEventSet */
  ExFreePool(event);
}

void PagedMutex(int broken) {
  KMUTEX *mutex = POOL(KMUTEX, broken);
  KeInitializeMutex(mutex, 0);
  KeWaitForSingleObject(mutex, Executive, KernelMode, FALSE, NULL); /* PagedMutex */
  KeReleaseMutex(mutex, FALSE);
  ExFreePool(mutex);
}

void PagedFastMutex(int broken) {
  FAST_MUTEX *mutex = POOL(FAST_MUTEX, broken);
  ExInitializeFastMutex(mutex);
  ExAcquireFastMutex(mutex); /* PagedFastMutex */
  ExReleaseFastMutex(mutex);
  ExFreePool(mutex);
}

void PagedTimer(int broken) {
  KTIMER *timer = POOL(KTIMER, broken);
  KeInitializeTimer(timer);
  KeSetTimer(timer, MS(10), NULL); /* PagedTimer */
  KeCancelTimer(timer);
  ExFreePool(timer);
}

static void SetEvent(PVOID event) { KeSetEvent(event, 0, FALSE); }

void PagedWorkItem(int broken) {
  WORK_QUEUE_ITEM *item = POOL(WORK_QUEUE_ITEM, broken);
  ExInitializeWorkItem(item, SetEvent, &Event);
  ExQueueWorkItem(item, DelayedWorkQueue); /* PagedWorkItem */
  Wait(&Event);
  ExFreePool(item);
}

void UserModeWait(int broken) {
  KEVENT local;
  KeInitializeEvent(&local, NotificationEvent, FALSE);
  KeWaitForSingleObject(&local, UserRequest, UserMode, FALSE, &MS(0));
  KeWaitForSingleObject(broken ? &local : &Event, 0, UserMode, FALSE, &MS(1)); /* UserModeWait */
}

void UserModeWaitForAny(int broken) {
  KEVENT local;
  PVOID both[] = {&Event, &local};
  KPROCESSOR_MODE mode = broken ? UserMode : KernelMode;
  KeInitializeEvent(&local, NotificationEvent, FALSE);
  KeWaitForMultipleObjects(2, both, WaitAny, 0, mode, 0, &MS(1), NULL); /* UserModeWaitForAny */
}

#pragma data_seg("PAGEDATA")
static ULONG Pageable = 1;
#pragma data_seg()

void SectionNeverLocked(int broken) {
  PVOID handle = broken ? NULL : MmLockPagableDataSection(&Pageable);
  MmUnlockPagableImageSection(handle); /* SectionNeverLocked */
}

// Timers.

void TimerDpcInitializedAgain(int broken) {
  KeSetTimer(&Timer, MS(10), &Dpc);
  KeCancelTimer(&Timer);
  if (!broken) KeFlushQueuedDpcs();
  KeInitializeDpc(&Dpc, Nothing, NULL); /* TimerDpcInitializedAgain */
}

// The stalls come to 3 microseconds.
void TimerOutstalled(int broken) {
  KTIMER *timer = POOL(KTIMER, FALSE);
  KeInitializeTimer(timer);
  KeSetTimer(timer, MS(2), NULL);
  for (int i = 0; i < 3; i++) KeStallExecutionProcessor(1);
  while (!broken && !KeReadStateTimer(timer)) KeStallExecutionProcessor(1);
  ExFreePool(timer); /* TimerOutstalled */
}

static void SetAgainOnce(PEX_TIMER timer, PVOID context) {
  static LONG calls;
  (void)context;
  Expect(!Deleted);
  if (InterlockedIncrement(&calls) == 1) ExSetTimer(timer, -100, 0, NULL);
}

void ExTimerSetsItself(void) {
  PEX_TIMER timer = ExAllocateTimer(SetAgainOnce, NULL, 0);
  ExSetTimer(timer, -100, 0, NULL);
  KeMemoryBarrier();
  ExDeleteTimer(timer, TRUE, TRUE, NULL);
  Deleted = TRUE;
}

static void DeleteTwice(PEX_TIMER timer, PVOID event) {
  ExDeleteTimer(timer, TRUE, FALSE, NULL);
  Expect(!ExDeleteTimer(timer, TRUE, FALSE, NULL) && !ExSetTimer(timer, -100, 0, NULL));
  KeSetEvent(event, 0, FALSE);
}

void ExTimerDeletesItself(void) {
  ExSetTimer(ExAllocateTimer(DeleteTwice, &Event, 0), -100, 0, NULL);
  Wait(&Event);
}

void ExTimerDeleted(int broken) {
  PEX_TIMER timer = ExAllocateTimer(NULL, NULL, 0);
  if (broken) ExDeleteTimer(timer, TRUE, TRUE, NULL);
  ExSetTimer(timer, -100, 0, NULL); /* ExTimerDeleted */
  if (!broken) ExDeleteTimer(timer, TRUE, TRUE, NULL);
}

void ExTimerAtUnload(int broken) {
  PEX_TIMER timer = ExAllocateTimer(SetAgainOnce, NULL, 0);
  ExSetTimer(timer, -100, 0, NULL);
  ExDeleteTimer(timer, !broken, FALSE, NULL);
}

void ExTimerAbsolute(int broken) {
  PEX_TIMER timer = ExAllocateTimer(NULL, NULL, EX_TIMER_HIGH_RESOLUTION);
  ExSetTimer(timer, broken ? 100 : -100, 0, NULL); /* ExTimerAbsolute */
  ExDeleteTimer(timer, TRUE, TRUE, NULL);
}

static void OnSecond(PDEVICE_OBJECT device, PVOID stop) {
  if (stop) IoStopTimer(device); /* OnSecond */
  KeSetEvent(&Event, 0, FALSE);
}

void IoTimerStopped(PDRIVER_OBJECT driver, ULONG_PTR fromItself) {
  PDEVICE_OBJECT device;
  Expect(!IoCreateDevice(driver, 0, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &device));
  IoInitializeTimer(device, OnSecond, (PVOID)fromItself);
  IoStartTimer(device);
  Wait(&Event);
  IoStopTimer(device);
  KeFlushQueuedDpcs();
  IoDeleteDevice(device);
}

// Remove locks and run-down protection, whose releases are no calls to the machine.

static IO_REMOVE_LOCK RemoveLock;
static EX_RUNDOWN_REF Rundown;
static ULONG *Protected;

void InitProtection(void) {
  IoInitializeRemoveLock(&RemoveLock, 0, 0, 0);
  Protected = POOL(ULONG, FALSE);
}

void UseProtected(int rundown, int late) {
  if (rundown ? !ExAcquireRundownProtection(&Rundown) : IoAcquireRemoveLock(&RemoveLock, NULL))
    return;
  if (!late) ++*Protected;
  if (rundown) ExReleaseRundownProtection(&Rundown);
  else IoReleaseRemoveLock(&RemoveLock, NULL);
  if (late) ++*Protected;
}

void RemoveProtected(int rundown) {
  if (rundown) {
    ExWaitForRundownProtectionRelease(&Rundown);
  } else {
    IoAcquireRemoveLock(&RemoveLock, NULL);
    IoReleaseRemoveLockAndWait(&RemoveLock, NULL);
  }
  ExFreePool(Protected);
}

// Calls at the highest IRQL that their pages allow.
void HighestIrql(void) {
  KMUTEX mutex;
  HANDLE handle;
  KeInitializeMutex(&mutex, 0);
  KIRQL irql = KfRaiseIrql(APC_LEVEL);
  Expect(!ObOpenObjectByPointer(PsGetCurrentProcess(), 0, NULL, 0, NULL, KernelMode, &handle));
  KfRaiseIrql(DISPATCH_LEVEL);
  Expect(!PsIsThreadTerminating(PsGetCurrentThread()));
  KeWaitForSingleObject(&mutex, Executive, KernelMode, FALSE, &MS(0));
  KeReleaseMutex(&mutex, TRUE);
  KeWaitForSingleObject(&Event, Executive, KernelMode, FALSE, &MS(0));
  KePulseEvent(&Event, 0, TRUE);
  KeWaitForSingleObject(&Event, Executive, KernelMode, FALSE, &MS(0));
  Expect(KfRaiseIrql(HIGH_LEVEL) == DISPATCH_LEVEL);
  Expect(PsGetProcessId(PsGetCurrentProcess()) == PsGetCurrentProcessId());
  KeLowerIrql(irql);
  ZwClose(handle);
}
