// The addresses through which a driver may reach the pages of an MDL, and from where.
#include "dma.h"

static PUCHAR User, Address;
static PMDL Whole, Part;
static KEVENT Done;

static void Lock(void) {
  Whole = IoAllocateMdl(User, 16, FALSE, FALSE, NULL);
  __try {
    MmProbeAndLockPages(Whole, UserMode, IoWriteAccess); /* lock */
  } __except (EXCEPTION_EXECUTE_HANDLER) {
    Expect(FALSE);
  }
}

static void Unlock(void) {
  MmUnlockPages(Whole);
  IoFreeMdl(Whole);
}

static void Divide(void) {
  Part = IoAllocateMdl(User, 8, FALSE, FALSE, NULL);
  IoBuildPartialMdl(Whole, Part, User, 8);
}

static PUCHAR Map(PMDL mdl) {
  return MmGetSystemAddressForMdlSafe(mdl, NormalPagePriority); /* map */
}

static void Store(void) {
  __try {
    *Address = 1; /* store */
  } __except (EXCEPTION_EXECUTE_HANDLER) {
    Expect(FALSE);
  }
}

static void Work(PVOID routine) {
  ((void (*)(void))routine)();
  KeSetEvent(&Done, 0, FALSE);
}

static void Deferred(PKDPC dpc, PVOID routine, PVOID first, PVOID second) {
  (void)dpc, (void)first, (void)second;
  Work(routine);
}

enum { Caller, Raised, InDpc, InWorkItem };

static void Run(ULONG where, void (*routine)(void)) {
  static KDPC dpc;
  static WORK_QUEUE_ITEM item;
  KIRQL irql;
  KeInitializeEvent(&Done, NotificationEvent, FALSE);
  if (where == InDpc) {
    KeInitializeDpc(&dpc, Deferred, (PVOID)routine);
    KeInsertQueueDpc(&dpc, NULL, NULL);
  } else if (where == InWorkItem) {
    ExInitializeWorkItem(&item, Work, (PVOID)routine);
    ExQueueWorkItem(&item, DelayedWorkQueue);
  } else {
    KeRaiseIrql(where == Raised ? DISPATCH_LEVEL : PASSIVE_LEVEL, &irql);
    Work((PVOID)routine);
    KeLowerIrql(irql);
  }
  KeWaitForSingleObject(&Done, Executive, KernelMode, FALSE, NULL);
}

void StoreLocked(ULONG where, BOOLEAN maps) {
  User = UserBuffer(16);
  Lock();
  Address = maps ? Map(Whole) : MmGetMdlVirtualAddress(Whole);
  Run(where, Store);
  Unlock();
}

void StoreUnlocked(void) {
  Address = UserBuffer(16);
  Store();
}

// The pages are locked already, as those of direct I/O are.
void LockFrom(ULONG where) {
  PMDL first;
  User = UserBuffer(16);
  Lock();
  first = Whole;
  Run(where, Lock);
  Unlock();
  Whole = first;
  Unlock();
}

enum { Right, Unmapped, BeyondPart, PartPrepared, PartFreed, PartRebuilt, SourceUnlocked };

void StoreInPart(ULONG mistake) {
  User = UserBuffer(16);
  Lock();
  Divide();
  if (mistake == SourceUnlocked) MmUnlockPages(Whole);
  Address = Map(mistake == Unmapped ? Whole : Part);
  if (mistake == Unmapped) MmUnmapLockedPages(Address, Whole);
  if (mistake == BeyondPart) Address += 8;
  if (mistake == PartPrepared) MmPrepareMdlForReuse(Part);
  if (mistake == PartFreed) IoFreeMdl(Part);
  Run(Raised, Store);
  if (mistake != PartRebuilt) MmPrepareMdlForReuse(Part);
  IoBuildPartialMdl(Whole, Part, User + 8, 8); /* rebuild */
  IoFreeMdl(Part);
  Unlock();
}

static void Transfer(void) {
  UCHAR context[DMA_TRANSFER_CONTEXT_SIZE_V1];
  PSCATTER_GATHER_LIST list;
  PMDL target;
  OPS->InitializeDmaTransferContext(Adapter, context);
  OPS->GetScatterGatherListEx(Adapter, &Device, context, Part, 0, 8, DMA_SYNCHRONOUS_CALLBACK, NULL,
                              NULL, FALSE, NULL, NULL, &list);
  OPS->FreeAdapterObject(Adapter, DeallocateObjectKeepRegisters);
  Expect(OPS->BuildMdlFromScatterGatherList(Adapter, list, NULL, &target) ==
         STATUS_INVALID_PARAMETER);
  OPS->PutScatterGatherList(Adapter, list, FALSE);
}

void TransferPart(BOOLEAN unlocksFirst) {
  GetAdapter(3, TRUE, 64);
  User = UserBuffer(16);
  Lock();
  Divide();
  if (unlocksFirst) Unlock();
  Run(Raised, Transfer);
  IoFreeMdl(Part);
  if (!unlocksFirst) Unlock();
  OPS->PutDmaAdapter(Adapter);
}

static IO_ALLOCATION_ACTION NeverCalled(PDEVICE_OBJECT device, PIRP Irp, PVOID base, PVOID context) {
  (void)device, (void)Irp, (void)base, (void)context;
  Expect(FALSE);
  return DeallocateObject;
}

void AskForBaseWithoutWaiting(void) {
  static UCHAR context[DMA_TRANSFER_CONTEXT_SIZE_V1];
  PVOID base;
  KIRQL irql;
  GetAdapter(3, TRUE, 64);
  OPS->InitializeDmaTransferContext(Adapter, context);
  KeRaiseIrql(DISPATCH_LEVEL, &irql);
  Expect(OPS->AllocateAdapterChannelEx(Adapter, &Device, context, 1, 0, NeverCalled, NULL, &base) ==
         STATUS_INVALID_PARAMETER);
  KeLowerIrql(irql);
  OPS->PutDmaAdapter(Adapter);
}

static void Unmap(void) { MmUnmapLockedPages(Address, Whole); /* unmap */ }

// Shares nonpaged pool with the application.
void ShareWithUser(ULONG where, ULONG unmaps) {
  PUCHAR pool = Pool(PAGE_SIZE);
  Whole = Describe(pool, PAGE_SIZE);
  Address = MmMapLockedPagesSpecifyCache(Whole, UserMode, MmCached, NULL, FALSE, NormalPagePriority);
  while (unmaps--) Run(where, Unmap);
  IoFreeMdl(Whole);
  ExFreePool(pool);
}

// The two mappings have one address here, and may end in either order.
void MapBothWays(ULONG first, ULONG second) {
  User = UserBuffer(16);
  Lock();
  Map(Whole);
  Address = MmMapLockedPagesSpecifyCache(Whole, UserMode, MmCached, NULL, FALSE, NormalPagePriority);
  Run(first, Unmap);
  if (first == Caller) Run(Raised, Store);
  Run(second, Unmap);
  Unlock();
}
