// Compiled for ARM64.
#include <wdm.h>

void Expect(int Condition);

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
