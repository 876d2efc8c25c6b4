// What differs between x64 and ARM64.
#include "dma.h"

#ifdef _M_ARM64
void Intrinsics(void) {
  volatile LONG cells[2] = {5, 0};
  volatile SHORT narrow = -1;
  volatile LONG64 wide = 0xFFFFFFFF;
  PVOID volatile pointer = NULL;

  Expect(_InterlockedIncrement_acq(cells) == 6 && _InterlockedDecrement_rel(cells) == 5);
  Expect(_InterlockedAdd(cells, 3) == 8 && _InterlockedExchangeAdd_nf(cells, -9) == 8);
  Expect(_InterlockedAnd_acq(cells, 6) == -1 && _InterlockedOr_rel(cells, 1) == 6);
  Expect(_InterlockedXor_nf(cells, 2) == 7 && _InterlockedExchange_acq(cells, 1) == 5);
  Expect(_InterlockedCompareExchange_acq(cells, 9, 0) == 1);
  Expect(_InterlockedCompareExchange_rel(cells, 9, 1) == 1 && cells[0] == 9);
  Expect(_InterlockedIncrement16_nf(&narrow) == 0 && _InterlockedAdd64_acq(&wide, 1) == 1LL << 32);
  Expect(!_InterlockedExchangePointer_acq(&pointer, (PVOID)cells) && pointer == cells);
  Expect(!_interlockedbittestandset_acq(cells, 33) && cells[1] == 2);
  Expect(_interlockedbittestandreset64_rel(&wide, 32) && wide == 0);
  Expect(_CountLeadingZeros(1) == 31 && _CountLeadingZeros64(0) == 64 && _CountOneBits(0x71) == 4);
  __prefetch(NULL);
  __yield();
}

void Barriers(void) {
  _ReadBarrier();
  KeMemoryBarrierWithoutFence();
  __faststorefence();
  _mm_lfence();
  _mm_sfence();
  __dmb(_ARM64_BARRIER_ISH);
  _DataSynchronizationBarrier();
  KeMemoryBarrier();
}
#endif

typedef struct {
  PHYSICAL_ADDRESS Address;
  ULONG Length, Flags;
} DESCRIPTOR;
typedef struct {
  ULONG Low, High;
} HALVES;

enum { Field, Structure, Whole, Halves, Bytes, Interlocked };

static void Access(PUCHAR at, ULONG how) {
  DESCRIPTOR descriptor = {0};
  HALVES halves = {0};

  if (how == Field) ((DESCRIPTOR *)at)->Address.QuadPart = 1; /* field */
  if (how == Structure) ((DESCRIPTOR *)at)->Address = descriptor.Address;
  if (how == Whole) descriptor = *(DESCRIPTOR *)at;
  if (how == Halves) *(HALVES *)at = halves;
  if (how == Bytes) RtlCopyMemory(at, &descriptor, sizeof descriptor);
  if (how == Interlocked) InterlockedExchange64((LONG64 *)at, 1);
}

enum { PlainBuffer, CachedBuffer, UncachedBuffer, PoolBlock, Contiguous, Mapped, WriteCombined };

PCM_RESOURCE_LIST Resources(void);

void Misalign(ULONG memory, ULONG how, ULONG offset) {
  PHYSICAL_ADDRESS logical, none = {0}, all = {.QuadPart = -1};
  PUCHAR base;

  if (memory <= UncachedBuffer) {
    BOOLEAN cached = memory == CachedBuffer;
    GetAdapter(3, TRUE, 64);
    base = memory == PlainBuffer ? OPS->AllocateCommonBuffer(Adapter, 64, &logical, cached)
                                 : OPS->AllocateCommonBufferEx(Adapter, NULL, 64, &logical, cached, 0);
    Access(base + offset, how);
    OPS->FreeCommonBuffer(Adapter, 64, logical, base, cached);
    OPS->PutDmaAdapter(Adapter);
  } else if (memory == PoolBlock) {
    Access((base = Pool(64)) + offset, how);
    ExFreePool(base);
  } else if (memory == Contiguous) {
    base = MmAllocateContiguousMemorySpecifyCache(64, none, all, none, MmNonCached);
    Access(base + offset, how);
    MmFreeContiguousMemory(base);
  } else {
    PHYSICAL_ADDRESS start = Resources()->List[0].PartialResourceList.PartialDescriptors[0].u.Memory.Start;
    base = MmMapIoSpace(start, 64, memory == Mapped ? MmNonCached : MmWriteCombined);
    Access(base + offset, how);
    MmUnmapIoSpace(base, 64);
  }
}
