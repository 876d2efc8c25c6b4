// Plain accesses that race: across calls that order nothing, with a device, and inside a copy.
#include "case.h"

static LONG Count;

static VOID Add(VOID) {
  KIRQL irql = PASSIVE_LEVEL;

  if (!Bug) KeAcquireSpinLock(&Lock, &irql);
  Count++;
  if (!Bug) KeReleaseSpinLock(&Lock, irql);
}

VOID CountedTwice(VOID) { NT_ASSERT(Count == 2); }

// Two threads run each of these. The calls on both sides of the addition look like an acquire and a
// release of the same object, and exclude nobody.

VOID BetweenRegisterAccesses(VOID) {
  GET(SCRATCH);
  Add();
  PUT(SCRATCH, 1);
}

static VOID Nothing(VOID) {}

VOID UseIdleRoutines(VOID) { OnDeferred = OnExpired = Nothing; }

VOID BetweenDpcCalls(VOID) {
  KeRemoveQueueDpc(&Dpc);
  Add();
  KeInsertQueueDpc(&Dpc, NULL, NULL);
}

VOID BetweenFlushAndQueue(VOID) {
  KeFlushQueuedDpcs();
  Add();
  KeInsertQueueDpc(&Dpc, NULL, NULL);
}

VOID BetweenTimerCalls(VOID) {
  KeSetTimer(&Timer, Long, &ExpiredDpc);
  Add();
  KeCancelTimer(&Timer);
}

VOID BetweenEventCalls(VOID) {
  KeReadStateEvent(&Event);
  Add();
  KeSetEvent(&Event, 0, FALSE);
}

VOID BetweenInterlockedCalls(VOID) {
  static LONG users;

  InterlockedIncrement(&users);
  Add();
  InterlockedDecrement(&users);
}

VOID BetweenVolatileAccesses(VOID) {
  static volatile LONG generation;
  LONG seen = generation;

  Add();
  generation = seen + 1;
}

VOID BetweenAdapterCalls(VOID) {
  DECLSPEC_ALIGN(16) UCHAR first[DMA_TRANSFER_CONTEXT_SIZE_V1], second[sizeof first];

  DMA(InitializeDmaTransferContext, first);
  DMA(InitializeDmaTransferContext, second);
  DMA(CancelAdapterChannel, Self, first);
  Add();
  DMA(CancelAdapterChannel, Self, second);
}

// One thread runs each of these, and races with a routine that it has set going.

VOID AddInRoutines(VOID) { OnDeferred = OnExpired = Add; }

VOID AgainstDpc(VOID) {
  KeInsertQueueDpc(&Dpc, NULL, NULL);
  Add();
  if (KeRemoveQueueDpc(&Dpc)) Add();
}

VOID AgainstTimer(VOID) {
  KeSetTimer(&Timer, Long, &ExpiredDpc);
  Add();
  if (KeCancelTimer(&Timer)) Add();
}

static VOID AddAndAcknowledge(VOID) {
  Count++;
  PUT(CAUSE, 0);
}

VOID AgainstIsr(VOID) {
  KIRQL irql = PASSIVE_LEVEL;

  OnInterrupted = AddAndAcknowledge;
  PUT(RAISE, 1);
  if (!Bug) irql = KeAcquireInterruptSpinLock(Interrupt);
  GET(SCRATCH);
  Count++;
  PUT(SCRATCH, 1);
  if (!Bug) KeReleaseInterruptSpinLock(Interrupt, irql);
}

// A dispatch routine races with its own request's cancel routine. Whoever ends last completes it.

static LONG References = 2;

static VOID Dereference(PIRP Irp) {
  if (InterlockedDecrement(&References) == 0) Complete(Irp, STATUS_SUCCESS, 0);
}

static VOID Cancel(PDEVICE_OBJECT Device, PIRP Irp) {
  UNREFERENCED_PARAMETER(Device);
  IoReleaseCancelSpinLock(Irp->CancelIrql);
  Add();
  Dereference(Irp);
}

static NTSTATUS ReadAgainstCancel(PDEVICE_OBJECT Device, PIRP Irp) {
  UNREFERENCED_PARAMETER(Device);
  IoMarkIrpPending(Irp);
  IoSetCancelRoutine(Irp, Cancel);
  Add();
  if (IoSetCancelRoutine(Irp, NULL) != NULL) {
    Add();
    Dereference(Irp);
  }
  Dereference(Irp);
  return STATUS_PENDING;
}

VOID AcceptReads(VOID) { Self->DriverObject->MajorFunction[IRP_MJ_READ] = ReadAgainstCancel; }

// The lines that race have also run in the set-up, with a register access after them.
VOID AlsoInSetUp(VOID) {
  BetweenRegisterAccesses();
  Count = 0;
}

// The device races with the driver for the common buffer. These accesses are all plain.

static PLONG PlainDone(VOID) { return (PLONG)&Common->Done; }

VOID HandOver(VOID) {
  PUT(LOOK, 1);
  if (Bug) *PlainDone() = 1;
  Common->Data = 4;
  if (Bug) return;
  KeMemoryBarrier();
  *PlainDone() = 1;
}

VOID NeverSeenEmpty(VOID) { NT_ASSERT(GET(SEEN) != 2); }

// The wrong value is there only between two stores to the same place.
VOID StoreTwice(VOID) {
  PUT(LOOK, 1);
  Common->Data = Bug ? 0 : 4;
  *PlainDone() = 1;
  Common->Data = 4;
}

VOID TakeOver(VOID) {
  LONG early, done;

  PUT(FILL, 1);
  early = Common->Data;
  done = *PlainDone();
  if (done) NT_ASSERT((Bug ? early : Common->Data) == 7);
}

// A copy is no more atomic than the loop that it stands for.

typedef struct {
  LONG64 Address, Length;
} RANGE;

static RANGE Range;
static UCHAR Block[2 * PAGE_SIZE], Ones[sizeof Block], Snapshot[sizeof Block];

static VOID Guarded(BODY Body) {
  KIRQL irql = PASSIVE_LEVEL;

  if (!Bug) KeAcquireSpinLock(&Lock, &irql);
  Body();
  if (!Bug) KeReleaseSpinLock(&Lock, irql);
}

static VOID StoreRange(VOID) {
  RANGE range = {1, 1};

  Range = range;
}

static VOID LoadRange(VOID) {
  RANGE range = Range;

  NT_ASSERT(range.Address == range.Length);
}

VOID AssignStructure(VOID) { Guarded(StoreRange); }
VOID ReadStructure(VOID) { Guarded(LoadRange); }

static VOID Fill(VOID) { RtlFillMemory(Block, Size, 1); }
static VOID Copy(VOID) { RtlCopyMemory(Block, Ones, Size); }

static VOID LoadBlock(VOID) {
  RtlCopyMemory(Snapshot, Block, Size);
  NT_ASSERT(Snapshot[0] == Snapshot[Size - 1]);
}

VOID MakeOnes(VOID) { RtlFillMemory(Ones, sizeof Ones, 1); }
VOID FillBlock(VOID) { Guarded(Fill); }
VOID CopyBlock(VOID) { Guarded(Copy); }
VOID ReadBlock(VOID) { Guarded(LoadBlock); }

// The worker is already waiting when the race begins, in a state that only the set-up has made.
static KEVENT Started, Go;

static VOID Worker(PVOID Context) {
  UNREFERENCED_PARAMETER(Context);
  KeSetEvent(&Started, 0, FALSE);
  KeWaitForSingleObject(&Go, Executive, KernelMode, FALSE, NULL);
  Add();
}

VOID StartWorker(VOID) {
  HANDLE thread;

  KeInitializeEvent(&Started, NotificationEvent, FALSE);
  KeInitializeEvent(&Go, NotificationEvent, FALSE);
  PsCreateSystemThread(&thread, THREAD_ALL_ACCESS, NULL, NULL, NULL, Worker, NULL);
  ZwClose(thread);
  KeWaitForSingleObject(&Started, Executive, KernelMode, FALSE, NULL);
}

VOID AgainstWorker(VOID) {
  KeSetEvent(&Go, 0, FALSE);
  Add();
}
