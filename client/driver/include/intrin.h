// MSVC's intrinsics. Clang has most of them built in. Those that it would turn into x86
// instructions are renamed to something that the sandbox can run.
#pragma once

#include "string.h"

#define DMAD_DECLARE_INTERLOCKED(Type, Width) \
  Type _InterlockedExchange##Width(volatile Type *, Type); \
  Type _InterlockedExchangeAdd##Width(volatile Type *, Type); \
  Type _InterlockedCompareExchange##Width(volatile Type *, Type, Type); \
  Type _InterlockedAnd##Width(volatile Type *, Type); \
  Type _InterlockedOr##Width(volatile Type *, Type); \
  Type _InterlockedXor##Width(volatile Type *, Type)
DMAD_DECLARE_INTERLOCKED(char, 8);
DMAD_DECLARE_INTERLOCKED(short, 16);
DMAD_DECLARE_INTERLOCKED(long, );
DMAD_DECLARE_INTERLOCKED(long long, 64);
short _InterlockedIncrement16(volatile short *);
short _InterlockedDecrement16(volatile short *);
long _InterlockedIncrement(volatile long *);
long _InterlockedDecrement(volatile long *);
long long _InterlockedIncrement64(volatile long long *);
long long _InterlockedDecrement64(volatile long long *);
void *_InterlockedExchangePointer(void *volatile *, void *);
void *_InterlockedCompareExchangePointer(void *volatile *, void *, void *);
unsigned char _BitScanForward(unsigned long *, unsigned long);
unsigned char _BitScanReverse(unsigned long *, unsigned long);
unsigned char _BitScanForward64(unsigned long *, unsigned long long);
unsigned char _BitScanReverse64(unsigned long *, unsigned long long);

void YieldProcessor(void);
void DbgBreakPoint(void);
unsigned long long ReadTimeStampCounter(void);
__declspec(noreturn) void KeBugCheckEx(unsigned long BugCheckCode,
                                       unsigned long long BugCheckParameter1,
                                       unsigned long long BugCheckParameter2,
                                       unsigned long long BugCheckParameter3,
                                       unsigned long long BugCheckParameter4);
#define _mm_pause YieldProcessor
#define __debugbreak DbgBreakPoint
#define __rdtsc ReadTimeStampCounter

#define __fastfail(Code) KeBugCheckEx(0x139, Code, 0, 0, 0)
#define __nop() ((void)0)

#define _ReadWriteBarrier() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#define _mm_mfence() __atomic_thread_fence(__ATOMIC_SEQ_CST)
#define _ReadBarrier _ReadWriteBarrier
#define _WriteBarrier _ReadWriteBarrier
#define _mm_lfence _mm_mfence
#define _mm_sfence _mm_mfence
#define __faststorefence _mm_mfence

#define _byteswap_ushort __builtin_bswap16
#define _byteswap_uint64 __builtin_bswap64

#define _byteswap_ulong(Value) ((unsigned long)__builtin_bswap32(Value))
#define __movsb(To, From, Count) ((void)memcpy(To, From, Count))
#define __movsw(To, From, Count) __movsb(To, From, (size_t)(Count)*2)
#define __movsd(To, From, Count) __movsb(To, From, (size_t)(Count)*4)
#define __movsq(To, From, Count) __movsb(To, From, (size_t)(Count)*8)
#define __stosb(To, Value, Count) ((void)memset(To, Value, Count))

// Bit numbers run on past the first word, so a bit is found by its byte.
#define DMAD_BIT_CHANGE(Name, Operator) \
  DMAD_INLINE unsigned char Name(volatile void *Base, long long Bit) { \
    unsigned char *Byte = (unsigned char *)Base + (Bit >> 3), Old = *Byte; \
    *Byte = (unsigned char)(Old Operator(1 << (Bit & 7))); \
    return Old >> (Bit & 7) & 1; \
  }
DMAD_BIT_CHANGE(DmadBitTestAndSet, |)
DMAD_BIT_CHANGE(DmadBitTestAndReset, & ~)
DMAD_BIT_CHANGE(DmadBitTestAndComplement, ^)

DMAD_INLINE unsigned char DmadBitTest(const volatile void *Base, long long Bit) {
  return ((const unsigned char *)Base)[Bit >> 3] >> (Bit & 7) & 1;
}

DMAD_INLINE unsigned char DmadInterlockedBitTestAndSet(volatile void *Base, long long Bit) {
  return (unsigned long)_InterlockedOr((volatile long *)Base + (Bit >> 5),
                                       (long)(1UL << (Bit & 31))) >>
             (Bit & 31) &
         1;
}

DMAD_INLINE unsigned char DmadInterlockedBitTestAndReset(volatile void *Base, long long Bit) {
  return (unsigned long)_InterlockedAnd((volatile long *)Base + (Bit >> 5),
                                        (long)~(1UL << (Bit & 31))) >>
             (Bit & 31) &
         1;
}

#define _bittest DmadBitTest
#define _bittest64 DmadBitTest
#define _bittestandset DmadBitTestAndSet
#define _bittestandset64 DmadBitTestAndSet
#define _bittestandreset DmadBitTestAndReset
#define _bittestandreset64 DmadBitTestAndReset
#define _bittestandcomplement DmadBitTestAndComplement
#define _bittestandcomplement64 DmadBitTestAndComplement
#define _interlockedbittestandset DmadInterlockedBitTestAndSet
#define _interlockedbittestandset64 DmadInterlockedBitTestAndSet
#define _interlockedbittestandreset DmadInterlockedBitTestAndReset
#define _interlockedbittestandreset64 DmadInterlockedBitTestAndReset
