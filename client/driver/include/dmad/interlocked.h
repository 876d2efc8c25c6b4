// Atomic operations, barriers and bits, under the kernel's names for the intrinsics.
#pragma once

#include "../intrin.h"
#include "../ntdef.h"
#include "interlocked-orderings.h"

#define InterlockedIncrement _InterlockedIncrement
#define InterlockedIncrement16 _InterlockedIncrement16
#define InterlockedIncrement64 _InterlockedIncrement64
#define InterlockedDecrement _InterlockedDecrement
#define InterlockedDecrement16 _InterlockedDecrement16
#define InterlockedDecrement64 _InterlockedDecrement64
#define InterlockedExchange _InterlockedExchange
#define InterlockedExchange8 _InterlockedExchange8
#define InterlockedExchange16 _InterlockedExchange16
#define InterlockedExchange64 _InterlockedExchange64
#define InterlockedExchangePointer _InterlockedExchangePointer
#define InterlockedExchangeAdd _InterlockedExchangeAdd
#define InterlockedExchangeAdd64 _InterlockedExchangeAdd64
#define InterlockedCompareExchange _InterlockedCompareExchange
#define InterlockedCompareExchange16 _InterlockedCompareExchange16
#define InterlockedCompareExchange64 _InterlockedCompareExchange64
#define InterlockedCompareExchangePointer _InterlockedCompareExchangePointer
#define InterlockedAnd _InterlockedAnd
#define InterlockedAnd8 _InterlockedAnd8
#define InterlockedAnd16 _InterlockedAnd16
#define InterlockedAnd64 _InterlockedAnd64
#define InterlockedOr _InterlockedOr
#define InterlockedOr8 _InterlockedOr8
#define InterlockedOr16 _InterlockedOr16
#define InterlockedOr64 _InterlockedOr64
#define InterlockedXor _InterlockedXor
#define InterlockedXor8 _InterlockedXor8
#define InterlockedXor16 _InterlockedXor16
#define InterlockedXor64 _InterlockedXor64
#define InterlockedBitTestAndSet _interlockedbittestandset
#define InterlockedBitTestAndSet64 _interlockedbittestandset64
#define InterlockedBitTestAndReset _interlockedbittestandreset
#define InterlockedBitTestAndReset64 _interlockedbittestandreset64

#define InterlockedIncrementSizeT(Addend) _InterlockedIncrement64((volatile LONG64 *)(Addend))
#define InterlockedDecrementSizeT(Addend) _InterlockedDecrement64((volatile LONG64 *)(Addend))
#define InterlockedExchangeAddSizeT(Addend, Value) \
  _InterlockedExchangeAdd64((volatile LONG64 *)(Addend), Value)
#define ExInterlockedAddLargeStatistic(Addend, Value) \
  ((void)_InterlockedExchangeAdd64(&(Addend)->QuadPart, Value))

static inline LONG InterlockedAdd(volatile LONG *Addend, LONG Value) {
  return (LONG)((ULONG)_InterlockedExchangeAdd(Addend, Value) + (ULONG)Value);
}

static inline LONG64 InterlockedAdd64(volatile LONG64 *Addend, LONG64 Value) {
  return (LONG64)((ULONG64)_InterlockedExchangeAdd64(Addend, Value) + (ULONG64)Value);
}

#define MemoryBarrier _mm_mfence
#define FastFence _mm_mfence
#define LoadFence _mm_lfence
#define StoreFence _mm_sfence
#define MemoryFence _mm_mfence
#define KeMemoryBarrierWithoutFence _ReadWriteBarrier

#define BitScanForward _BitScanForward
#define BitScanReverse _BitScanReverse
#define BitScanForward64 _BitScanForward64
#define BitScanReverse64 _BitScanReverse64
#define BitTest _bittest
#define BitTest64 _bittest64
#define BitTestAndSet _bittestandset
#define BitTestAndReset _bittestandreset
#define BitTestAndComplement _bittestandcomplement

#define RotateLeft32 _rotl
#define RotateRight32 _rotr
#define RotateLeft64 _rotl64
#define RotateRight64 _rotr64

#define DMAD_ORDERED_ACCESS(Type, Kind, Width) \
  static inline Type Read##Kind##Acquire##Width(Type const volatile *Source) { return *Source; } \
  static inline Type Read##Kind##NoFence##Width(Type const volatile *Source) { return *Source; } \
  static inline void Write##Kind##Release##Width(Type volatile *Target, Type Value) { \
    *Target = Value; \
  } \
  static inline void Write##Kind##NoFence##Width(Type volatile *Target, Type Value) { \
    *Target = Value; \
  }
DMAD_ORDERED_ACCESS(CHAR, , 8)
DMAD_ORDERED_ACCESS(SHORT, , 16)
DMAD_ORDERED_ACCESS(LONG, , )
DMAD_ORDERED_ACCESS(LONG64, , 64)
DMAD_ORDERED_ACCESS(BOOLEAN, Boolean, )
DMAD_ORDERED_ACCESS(UCHAR, UChar, )
DMAD_ORDERED_ACCESS(USHORT, UShort, )
DMAD_ORDERED_ACCESS(ULONG, ULong, )
DMAD_ORDERED_ACCESS(ULONG64, ULong64, )
DMAD_ORDERED_ACCESS(PVOID, Pointer, )
