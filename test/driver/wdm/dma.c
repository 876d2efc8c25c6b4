// The routines of DMA_OPERATIONS, and the coherence of the memory that they map.
#include "dma.h"

#define LENGTH 6000

typedef struct {
  UCHAR bytes[DMA_TRANSFER_CONTEXT_SIZE_V1];
} TRANSFER_CONTEXT;

static TRANSFER_CONTEXT Context, HolderContext;
static KEVENT Done;
static PVOID Base;
static PSCATTER_GATHER_LIST List;
static PUCHAR Common;
static PHYSICAL_ADDRESS Logical;

static void Wait(void) { KeWaitForSingleObject(&Done, Executive, KernelMode, FALSE, NULL); }

static KIRQL Raise(void) { return KeRaiseIrqlToDpcLevel(); }

void Open(ULONG version, ULONG width) {
  GetAdapter(version, TRUE, width);
  KeInitializeEvent(&Done, SynchronizationEvent, FALSE);
}

void Close(void) { OPS->PutDmaAdapter(Adapter); }

static VOID GotList(PDEVICE_OBJECT device, PIRP irp, PSCATTER_GATHER_LIST list, PVOID context) {
  Expect(device == &Device && irp == Device.CurrentIrp && context == &List);
  Expect(KeGetCurrentIrql() == DISPATCH_LEVEL);
  List = list;
  KeSetEvent(&Done, 0, FALSE);
}

static IO_ALLOCATION_ACTION GotChannel(PDEVICE_OBJECT device, PIRP irp, PVOID base, PVOID action) {
  Expect(device == &Device && irp == Device.CurrentIrp);
  Base = base;
  KeSetEvent(&Done, 0, FALSE);
  return (IO_ALLOCATION_ACTION)(ULONG_PTR)action;
}

static ULONG SumList(PSCATTER_GATHER_LIST list) {
  ULONG sum = 0;
  for (ULONG i = 0; i < list->NumberOfElements; i++)
    sum += DeviceSum(list->Elements[i].Address.QuadPart, list->Elements[i].Length);
  return sum;
}

static void FillList(PSCATTER_GATHER_LIST list, ULONG value) {
  for (ULONG i = 0; i < list->NumberOfElements; i++)
    DeviceFill(list->Elements[i].Address.QuadPart, list->Elements[i].Length, value);
}

// Each of the four routines that make a list, and then the two Ex ones with no routine.
static void MapList(ULONG how, PMDL mdl, ULONG length, BOOLEAN toDevice) {
  static ULONG64 memory[64];
  PVOID va = MmGetMdlVirtualAddress(mdl);
  ULONG flags = how >= 4 ? DMA_SYNCHRONOUS_CALLBACK : 0;
  PDRIVER_LIST_CONTROL routine = flags ? NULL : GotList;
  NTSTATUS status;
  if (how >= 2) OPS->InitializeDmaTransferContext(Adapter, &Context);
  KIRQL irql = Raise();
  if (how == 0)
    status = OPS->GetScatterGatherList(Adapter, &Device, mdl, va, length, GotList, &List, toDevice);
  else if (how == 1)
    status = OPS->BuildScatterGatherList(Adapter, &Device, mdl, va, length, GotList, &List,
                                         toDevice, memory, sizeof(memory));
  else if (how % 2 == 0)
    status = OPS->GetScatterGatherListEx(Adapter, &Device, &Context, mdl, 0, length, flags, routine,
                                         &List, toDevice, NULL, NULL, flags ? &List : NULL);
  else
    status = OPS->BuildScatterGatherListEx(Adapter, &Device, &Context, mdl, 0, length, flags,
                                           routine, &List, toDevice, memory, sizeof(memory), NULL,
                                           NULL, flags ? &List : NULL);
  Expect(status == STATUS_SUCCESS);
  if (flags) OPS->FreeAdapterObject(Adapter, DeallocateObjectKeepRegisters);
  KeLowerIrql(irql);
  if (!flags) Wait();
  Expect(how % 2 == 0 || List == (PVOID)memory);
}

static void PutList(BOOLEAN toDevice) {
  KIRQL irql = Raise();
  OPS->PutScatterGatherList(Adapter, List, toDevice); /* put */
  KeLowerIrql(irql);
}

static void RoundTrip(ULONG how, PMDL mdl, PUCHAR bytes, ULONG length) {
  for (ULONG i = 0; i < length; i++) bytes[i] = 3;
  MapList(how, mdl, length, TRUE);
  Expect(SumList(List) == 3 * length);
  PutList(TRUE);
  MapList(how, mdl, length, FALSE);
  FillList(List, 7);
  PutList(FALSE);
  Expect(Sum(bytes, length) == 7 * length);
}

// Pool, part of a global variable and a stack, each with every routine.
void Lists(ULONG width) {
  static UCHAR global[LENGTH + 2];
  UCHAR stack[100];
  PUCHAR pool = Pool(LENGTH);
  PMDL mdls[] = {Describe(pool, LENGTH), Describe(global + 1, LENGTH),
                 IoAllocateMdl(stack, sizeof(stack), FALSE, FALSE, NULL)};
  MmProbeAndLockPages(mdls[2], KernelMode, IoModifyAccess);
  Open(3, width);
  // The synchronous ones go first, since a routine that is still returning would make them fail.
  for (ULONG how = 6; how-- > 0;) {
    PMDL mdl = mdls[how % 3];
    RoundTrip(how, mdl, MmGetMdlVirtualAddress(mdl), MmGetMdlByteCount(mdl));
  }
  Expect(global[0] == 0 && global[LENGTH + 1] == 0);
  MmUnlockPages(mdls[2]);
  for (ULONG i = 0; i < 3; i++) IoFreeMdl(mdls[i]);
  ExFreePool(pool);
  Close();
}

void LegacyPackets(ULONG width) {
  PUCHAR bytes = Pool(LENGTH);
  PMDL mdl = Describe(bytes, LENGTH);
  Open(2, width);
  Device.CurrentIrp = (PIRP)0x1234;
  KIRQL irql = Raise();
  OPS->AllocateAdapterChannel(Adapter, &Device, 2, GotChannel,
                              (PVOID)DeallocateObjectKeepRegisters);
  KeLowerIrql(irql);
  Wait();
  KeFlushIoBuffers(mdl, TRUE, TRUE);
  for (ULONG done = 0, length; done < LENGTH; done += length) {
    length = min(LENGTH - done, 2500);
    PHYSICAL_ADDRESS at = OPS->MapTransfer(Adapter, mdl, Base, bytes + done, &length, FALSE);
    DeviceFill(at.QuadPart, length, 5);
    Expect(OPS->FlushAdapterBuffers(Adapter, mdl, Base, bytes + done, length, FALSE));
    Expect(bytes[done] == 5 && (done + length == LENGTH || bytes[done + length] == 0));
  }
  Expect(Sum(bytes, LENGTH) == 5 * LENGTH);
  irql = Raise();
  if (Base != NULL) OPS->FreeMapRegisters(Adapter, Base, 2);
  KeLowerIrql(irql);
  IoFreeMdl(mdl);
  ExFreePool(bytes);
  Close();
}

static void Hold(TRANSFER_CONTEXT *context) {
  OPS->InitializeDmaTransferContext(Adapter, context);
  KIRQL irql = Raise();
  Expect(OPS->AllocateAdapterChannelEx(Adapter, &Device, context, Registers,
                                       DMA_SYNCHRONOUS_CALLBACK, NULL, NULL, &Base) == 0);
  KeLowerIrql(irql);
}

static void LetGo(void) {
  KIRQL irql = Raise();
  OPS->FreeAdapterChannel(Adapter);
  KeLowerIrql(irql);
}

// A chain of a whole MDL and a partial one, mapped from an offset.
void ChainedPacket(ULONG width) {
  ULONG64 memory[32];
  PSCATTER_GATHER_LIST list = (PVOID)memory;
  PUCHAR first = Pool(100), second = Pool(LENGTH);
  PMDL head = Describe(first, 100), whole = Describe(second, LENGTH);
  head->Next = IoAllocateMdl(second + 4000, 200, FALSE, FALSE, NULL);
  IoBuildPartialMdl(whole, head->Next, second + 4000, 200);
  Open(3, width);
  DMA_TRANSFER_INFO info = {.Version = DMA_TRANSFER_INFO_VERSION2};
  ULONG length = 290, size, registers;
  Expect(OPS->GetDmaTransferInfo(Adapter, head, 10, length, FALSE, &info) == 0);
  Expect(OPS->CalculateScatterGatherList(Adapter, head, first + 10, length, &size, &registers) ==
         0);
  Expect(info.V2.LogicalPageCount == 3 && registers == 3 && size == info.V2.ScatterGatherListSize);
  Hold(&Context);
  Expect(OPS->MapTransferEx(Adapter, head, Base, 10, 0, &length, FALSE, list, sizeof(memory), NULL,
                            NULL) == 0);
  Expect(length == 290);
  FillList(list, 1);
  OPS->FlushAdapterBuffersEx(Adapter, head, Base, 10, length, FALSE);
  LetGo();
  Expect(Sum(first, 10) == 0 && Sum(first, 100) == 90);
  Expect(Sum(second + 4000, 200) == 200 && Sum(second, LENGTH) == 200);
  IoFreeMdl(head->Next);
  IoFreeMdl(head);
  IoFreeMdl(whole);
  ExFreePool(first);
  ExFreePool(second);
  Close();
}

void Table(ULONG version) {
  Open(version, 64);
  ULONG present = 0;
  for (PVOID *entry = (PVOID *)&OPS->PutDmaAdapter; entry < (PVOID *)(OPS + 1); entry++)
    present += *entry != NULL;
  Log(OPS->Size);
  Log(present);
  Log(OPS->GetDmaAlignment(Adapter));
  DMA_ADAPTER_INFO info = {.Version = DMA_ADAPTER_INFO_VERSION1};
  if (version == 3) Expect(OPS->GetDmaAdapterInfo(Adapter, &info) == 0);
  Log(info.V1.DmaAddressWidth);
  Close();
}

void BeyondTable(ULONG version) {
  Open(version, 64);
  OPS->InitializeDmaTransferContext(Adapter, &Context); /* beyond */
  Close();
}

static VOID Completed(PDMA_ADAPTER adapter, PDEVICE_OBJECT device, PVOID context,
                      DMA_COMPLETION_STATUS status) {
  Expect(adapter == Adapter && device == &Device && context == &Done);
  Log(status);
  KeSetEvent(&Done, 0, FALSE);
}

// Nothing feeds the device's FIFO, so a read waits until it is cancelled.
void SystemDma(BOOLEAN toDevice) {
  PUCHAR bytes = Pool(64);
  PMDL mdl = Describe(bytes, 64);
  ULONG length = 64, burst = 32;
  RtlFillMemory(bytes, 64, 0xDA);
  GetAdapter(3, FALSE, 32);
  KeInitializeEvent(&Done, SynchronizationEvent, FALSE);
  Hold(&Context);
  Expect(OPS->ConfigureAdapterChannel(Adapter, 1, &burst) == 0);
  OPS->MapTransferEx(Adapter, mdl, Base, 0, 0, &length, toDevice, NULL, 0, Completed, &Done);
  if (!toDevice) {
    Expect(OPS->ReadDmaCounter(Adapter) == 64);
    Expect(OPS->CancelMappedTransfer(Adapter, &Context) == 0);
  }
  Wait();
  OPS->FlushAdapterBuffersEx(Adapter, mdl, Base, 0, length, toDevice);
  LetGo();
  IoFreeMdl(mdl);
  ExFreePool(bytes);
  Close();
}

static ULONG *Mapped;

static VOID EndTransfer(PDMA_ADAPTER adapter, PDEVICE_OBJECT device, PVOID mdl,
                        DMA_COMPLETION_STATUS status) {
  Expect(device == &Device && status == DmaComplete && *Mapped < 8 * PAGE_SIZE);
  OPS->FlushAdapterBuffersEx(adapter, mdl, Base, 0, *Mapped, TRUE);
  IoFreeMdl(mdl);
  ExFreePool(Mapped);
  KeSetEvent(&Done, 0, FALSE);
}

// The completion routine uses the shortened length and frees the MDL, perhaps before the call returns.
void CompletesEarly(void) {
  PUCHAR bytes = Pool(8 * PAGE_SIZE);
  PMDL mdl = Describe(bytes, 8 * PAGE_SIZE);
  Mapped = (ULONG *)Pool(sizeof(ULONG));
  *Mapped = 8 * PAGE_SIZE;
  GetAdapter(3, FALSE, 32);
  KeInitializeEvent(&Done, SynchronizationEvent, FALSE);
  Registers = 1;
  Hold(&Context);
  OPS->MapTransferEx(Adapter, mdl, Base, 0, 0, Mapped, TRUE, NULL, 0, EndTransfer, mdl);
  Wait();
  LetGo();
  ExFreePool(bytes);
  Close();
}

void UninitializedCommon(void) {
  PHYSICAL_ADDRESS logical;
  Open(3, 64);
  PUCHAR bytes = OPS->AllocateCommonBuffer(Adapter, 16, &logical, TRUE);
  Expect(memcmp(bytes + 15, "\xCD", 1) == 0 && DeviceSum(logical.QuadPart, 2) == 2 * 0xCD);
  OPS->FreeCommonBuffer(Adapter, 16, logical, bytes, TRUE);
  Close();
}

static void Exchange(PUCHAR bytes, PHYSICAL_ADDRESS logical, ULONG length) {
  for (ULONG i = 0; i < length; i++) bytes[i] = 2;
  Expect(DeviceSum(logical.QuadPart, length) == 2 * length);
  DeviceFill(logical.QuadPart, length, 4);
  Expect(Sum(bytes, length) == 4 * length);
}

// It needs an IOMMU.
void CommonBuffers(void) {
  PHYSICAL_ADDRESS low = {.QuadPart = 0x100000}, high = {.QuadPart = 0xFFFFFF}, at;
  PDMA_COMMON_BUFFER_VECTOR vector;
  PVOID bytes;
  Open(3, 64);
  HANDLE domain = OPS->GetDmaDomain(Adapter);
  Expect(OPS->JoinDmaDomain(Adapter, domain) == 0);
  OPS->LeaveDmaDomain(Adapter);
  for (ULONG how = 0; how < 4; how++) {
    if (how == 0) bytes = OPS->AllocateCommonBuffer(Adapter, 100, &at, TRUE);
    if (how == 1) bytes = OPS->AllocateCommonBufferEx(Adapter, &high, 100, &at, TRUE, 0);
    if (how == 2)
      bytes = OPS->AllocateCommonBufferWithBounds(Adapter, &low, &high, 100, 0, NULL, 0, &at);
    if (how == 3)
      OPS->AllocateDomainCommonBuffer(Adapter, domain, &high, 100, 0, NULL, 0, &at, &bytes);
    Expect(how == 0 || at.QuadPart <= high.QuadPart);
    Exchange(bytes, at, 100);
    OPS->FreeCommonBuffer(Adapter, 100, at, bytes, TRUE);
  }

  Expect(OPS->AllocateCommonBufferVector(Adapter, low, high, MmNonCached, 0, 0, 3, 64, &vector) ==
         0);
  for (ULONG index = 0; index < 2; index++) {
    OPS->GetCommonBufferFromVectorByIndex(Adapter, vector, index, &bytes, &at);
    Exchange(bytes, at, 64);
  }
  OPS->FreeCommonBufferFromVector(Adapter, vector, 0);
  OPS->FreeCommonBufferVector(Adapter, vector);

  PUCHAR pool = Pool(2 * PAGE_SIZE);
  PMDL mdl = Describe(pool, 2 * PAGE_SIZE);
  DMA_COMMON_BUFFER_EXTENDED_CONFIGURATION part = {.ConfigType = CommonBufferConfigTypeSubSection,
                                                   .SubSection = {PAGE_SIZE, PAGE_SIZE}};
  Expect(OPS->CreateCommonBufferFromMdl(Adapter, mdl, &part, 1, &at) == 0);
  Exchange(pool + PAGE_SIZE, at, PAGE_SIZE);
  OPS->FreeCommonBuffer(Adapter, PAGE_SIZE, at, pool + PAGE_SIZE, TRUE);
  IoFreeMdl(mdl);
  Expect(Sum(pool, 2 * PAGE_SIZE) == 4 * PAGE_SIZE);
  ExFreePool(pool);
  Close();
}

void OpenCommon(void) {
  Open(3, 64);
  Common = OPS->AllocateCommonBuffer(Adapter, PAGE_SIZE, &Logical, TRUE);
  DeviceFill(Logical.QuadPart, PAGE_SIZE, 0);
}

void CloseCommon(BOOLEAN cacheEnabled) {
  OPS->FreeCommonBuffer(Adapter, PAGE_SIZE, Logical, Common, cacheEnabled);
  Close();
}

void UseCommon(void) { Exchange(Common, Logical, PAGE_SIZE); }

void UseFreedCommon(BOOLEAN wrong) {
  OpenCommon();
  if (!wrong) Common[0] = 1;
  CloseCommon(TRUE);
  if (wrong) Common[0] = 1; /* freed common */
}

// Descriptors with gaps, WRITE_REGISTER on memory, and links that the kernel writes.
void Descriptors(void) {
  for (ULONG i = 0; i < 2048; i += 8) Common[i] = 1;
  Expect(DeviceSum(Logical.QuadPart, 2048) == 256);
  WRITE_REGISTER_ULONG((PULONG)Common, 0x0203);
  Expect(DeviceSum(Logical.QuadPart, 4) == 5 && READ_REGISTER_UCHAR(Common + 1) == 2);
  LIST_ENTRY head;
  KSPIN_LOCK lock;
  KeInitializeSpinLock(&lock);
  InitializeListHead(&head);
  ExInterlockedInsertTailList(&head, (PLIST_ENTRY)(Common + 2048), &lock);
  Expect(((PLIST_ENTRY)(Common + 2048))->Flink == &head);
}

void Poll(void) {
  while (*(volatile UCHAR *)Common == 0) {
  } /* poll */
  Expect(Common[7] == 9);
}

void PollWithBarrier(void) {
  while (Common[0] == 0) KeMemoryBarrier();
}

void Signal(void) { DeviceFill(Logical.QuadPart, 8, 9); }

void Increment(void) { InterlockedIncrement((PLONG)Common); }

void ExpectCount(ULONG count) {
  Expect(DeviceSum(Logical.QuadPart, 4) == count);
  CloseCommon(TRUE);
}

// It needs a cache that is not coherent. `how` is no flush, FlushDmaBuffer or KeFlushIoBuffers.
void CachedCommon(ULONG how) {
  MEMORY_CACHING_TYPE type = MmCached;
  Open(3, 64);
  Common =
      OPS->AllocateCommonBufferWithBounds(Adapter, NULL, NULL, PAGE_SIZE, 0, &type, 0, &Logical);
  PMDL mdl = Describe(Common, PAGE_SIZE);
  Common[0] = 6;
  if (how == 1) OPS->FlushDmaBuffer(Adapter, mdl, FALSE);
  if (how == 2) KeFlushIoBuffers(mdl, FALSE, TRUE);
  Log(DeviceSum(Logical.QuadPart, 1));
  IoFreeMdl(mdl);
  CloseCommon(TRUE);
}

enum { Right, ReadsEarly, WritesLate, FreesMdl, FreesPool, PutsTwice, Unlocked };

// The transfer bounces, and covers the second half of a buffer whose first half the driver uses.
void Misuse(ULONG mistake) {
  BOOLEAN toDevice = mistake == WritesLate;
  PUCHAR bytes = Pool(200);
  PMDL whole = Describe(bytes, 200);
  PMDL mdl = IoAllocateMdl(bytes + 100, 100, FALSE, FALSE, NULL);
  if (mistake != Unlocked) IoBuildPartialMdl(whole, mdl, bytes + 100, 0);
  Open(3, 32);
  MmGetPhysicalAddress(bytes);
  MapList(1, mdl, 100, toDevice);
  if (!toDevice) FillList(List, 1);
  bytes[0] = 1;
  Expect(Sum(bytes, 100) == 1);
  if (mistake == ReadsEarly) Log(bytes[100]);
  if (mistake == WritesLate) bytes[100] = 1;
  if (mistake == FreesMdl) IoFreeMdl(mdl);
  if (mistake == FreesPool) ExFreePool(bytes);
  PutList(toDevice);
  if (mistake == PutsTwice) PutList(toDevice);
  IoFreeMdl(mdl);
  IoFreeMdl(whole);
  ExFreePool(bytes);
  Close();
}

void BounceMdl(ULONG width) {
  PUCHAR bytes = Pool(100);
  PMDL mdl = Describe(bytes, 100), target;
  Open(3, width);
  MapList(0, mdl, 100, TRUE);
  Expect(OPS->BuildMdlFromScatterGatherList(Adapter, List, mdl, &target) == 0);
  Expect((target == mdl) == (width == 64) && MmGetMdlByteCount(target) == 100);
  ((PUCHAR)MmGetSystemAddressForMdlSafe(target, NormalPagePriority))[99] = 8;
  Expect(SumList(List) == 8);
  PutList(TRUE);
  IoFreeMdl(mdl);
  ExFreePool(bytes);
  Close();
}

// Once a transfer has ended, its buffer is the driver's own again, though the MDL remains.
void AfterTransfer(ULONG turns) {
  PUCHAR bytes = Pool(PAGE_SIZE);
  PMDL mdl = Describe(bytes, PAGE_SIZE);
  Open(3, 64);
  RoundTrip(0, mdl, bytes, PAGE_SIZE);
  for (ULONG i = 0; i < turns; i++) {
    bytes[i]++;
    KeSetEvent(&Done, 0, FALSE);
  }
  IoFreeMdl(mdl);
  ExFreePool(bytes);
  Close();
}

enum { Cancels, Returns, Overwrites, NamesAnother, SkipsInitialising };

static void WaitOnStack(ULONG mistake) {
  static DEVICE_OBJECT another;
  TRANSFER_CONTEXT context;
  if (mistake != SkipsInitialising) OPS->InitializeDmaTransferContext(Adapter, &context);
  KIRQL irql = Raise();
  OPS->AllocateAdapterChannelEx(Adapter, &Device, &context, 1, 0, GotChannel,
                                (PVOID)DeallocateObject, NULL);
  KeLowerIrql(irql);
  if (mistake == Returns) return;
  if (mistake == Overwrites) {
    RtlZeroMemory(&context, sizeof(context));
    LetGo();
    Wait();
  }
  Expect(
      OPS->CancelAdapterChannel(Adapter, mistake == NamesAnother ? &another : &Device, &context));
}

void Contexts(ULONG mistake) {
  Open(3, 64);
  Hold(&HolderContext);
  WaitOnStack(mistake);
  LetGo();
  Close();
}

void ContextInPool(BOOLEAN cancels) {
  TRANSFER_CONTEXT *context = (PVOID)Pool(sizeof(*context));
  Open(3, 64);
  Hold(&HolderContext);
  OPS->InitializeDmaTransferContext(Adapter, context);
  KIRQL irql = Raise();
  OPS->AllocateAdapterChannelEx(Adapter, &Device, context, 1, 0, GotChannel, NULL, NULL);
  KeLowerIrql(irql);
  if (cancels) OPS->CancelAdapterChannel(Adapter, &Device, context);
  ExFreePool(context); /* free context */
  LetGo();
  Close();
}

static ULONG Turns;

static IO_ALLOCATION_ACTION Count(PDEVICE_OBJECT device, PIRP irp, PVOID base, PVOID context) {
  UNREFERENCED_PARAMETER(device), UNREFERENCED_PARAMETER(irp), UNREFERENCED_PARAMETER(base);
  Turns += *(PULONG)context;
  return DeallocateObject;
}

// The adapter is all that orders the two routines, and each after its request.
void TakeTurn(ULONG index) {
  static ULONG amounts[2];
  TRANSFER_CONTEXT *context = index ? &Context : &HolderContext;
  OPS->InitializeDmaTransferContext(Adapter, context);
  amounts[index] = 1 + index;
  KIRQL irql = Raise();
  OPS->AllocateAdapterChannelEx(Adapter, &Device, context, 1, 0, Count, &amounts[index], NULL);
  KeLowerIrql(irql);
}

void ExpectTurns(void) {
  Expect(Turns == 3);
  Close();
}

static PUCHAR Halves;

void OpenHalves(void) {
  Open(3, 32);
  Halves = Pool(200);
}

// Two threads use one block at once: this one for DMA, and the next with plain stores.
void TransferHalf(void) {
  PMDL mdl = Describe(Halves, 200);
  MapList(4, mdl, 100, FALSE);
  FillList(List, 1);
  PutList(FALSE);
  IoFreeMdl(mdl);
}

void StoreHalf(void) {
  for (ULONG i = 100; i < 103; i++) {
    Halves[i] = Halves[i - (i > 100)] + 1;
    KeSetEvent(&Done, 0, FALSE);
  }
}

void ExpectHalves(void) {
  Expect(Sum(Halves, 100) == 100 && Sum(Halves + 100, 100) == 6);
  ExFreePool(Halves);
  Close();
}

void WithoutDeviceObject(void) {
  Open(3, 64);
  OPS->InitializeDmaTransferContext(Adapter, &Context);
  KIRQL irql = Raise();
  OPS->AllocateAdapterChannelEx(Adapter, NULL, &Context, 1, DMA_SYNCHRONOUS_CALLBACK, NULL, NULL,
                                &Base);
  KeLowerIrql(irql);
  LetGo();
  Close();
}

void WrongAdapter(BOOLEAN wrong) {
  Open(3, 64);
  DMA_ADAPTER copy = *Adapter;
  OPS->GetDmaAlignment(wrong ? &copy : Adapter);
  Close();
}

// More than one call can carry, and not all of it read at once.
void Large(void) {
  ULONG length = 0x280000;
  Open(3, 64);
  PUCHAR bytes = OPS->AllocateCommonBuffer(Adapter, length, &Logical, TRUE), copy = Pool(length);
  RtlFillMemory(bytes, length, 1);
  DeviceFill(Logical.QuadPart + length - 1, 1, 5);
  RtlCopyMemory(copy, bytes, length);
  Expect(copy[0] == 1 && copy[length / 2] == 1 && copy[length - 1] == 5);
  OPS->FreeCommonBuffer(Adapter, length, Logical, bytes, TRUE);

  PMDL mdl = Describe(copy, length);
  OPS->InitializeDmaTransferContext(Adapter, &Context);
  OPS->GetScatterGatherListEx(Adapter, &Device, &Context, mdl, length - 2, 2,
                              DMA_SYNCHRONOUS_CALLBACK, NULL, NULL, FALSE, NULL, NULL, &List);
  OPS->FreeAdapterObject(Adapter, DeallocateObjectKeepRegisters);
  Expect(SumList(List) == 6);
  FillList(List, 9);
  PutList(FALSE);
  Expect(copy[length - 3] == 1 && copy[length - 2] == 9);
  IoFreeMdl(mdl);
  ExFreePool(copy);
  Close();
}

static VOID StoreAndReturn(PDEVICE_OBJECT device, PIRP irp, PSCATTER_GATHER_LIST list, PVOID out) {
  UNREFERENCED_PARAMETER(device), UNREFERENCED_PARAMETER(irp);
  *(PSCATTER_GATHER_LIST *)out = list;
  Common[1] = Common[0] + 1;
}

// A synchronous routine sees its caller's stores, and its own last store is not lost.
void SynchronousRoutine(void) {
  static UCHAR bytes[8];
  PSCATTER_GATHER_LIST seen = NULL;
  PMDL mdl = Describe(bytes, sizeof(bytes));
  OPS->InitializeDmaTransferContext(Adapter, &Context);
  Common[0] = 1;
  OPS->GetScatterGatherListEx(Adapter, &Device, &Context, mdl, 0, 8, DMA_SYNCHRONOUS_CALLBACK,
                              StoreAndReturn, &seen, TRUE, NULL, NULL, &List);
  Expect(seen != NULL && seen == List && KeGetCurrentIrql() == PASSIVE_LEVEL);
  Expect(DeviceSum(Logical.QuadPart, 2) == 3);
  PutList(TRUE);
  IoFreeMdl(mdl);
}

// As the completion of an IRP does, this unlocks an application's buffer.
void UnlockUserBuffer(BOOLEAN putsFirst) {
  PMDL mdl = IoAllocateMdl(UserBuffer(64), 64, FALSE, FALSE, NULL);
  PMDL part = IoAllocateMdl(NULL, PAGE_SIZE, FALSE, FALSE, NULL);
  __try {
    MmProbeAndLockPages(mdl, UserMode, IoWriteAccess);
  } __except (EXCEPTION_EXECUTE_HANDLER) {
    Expect(FALSE);
  }
  IoBuildPartialMdl(mdl, part, MmGetMdlVirtualAddress(mdl), 32);
  Open(3, 64);
  MapList(4, part, 32, FALSE);
  if (putsFirst) PutList(FALSE);
  MmUnlockPages(mdl);
  IoFreeMdl(part);
  IoFreeMdl(mdl);
  Close();
}
