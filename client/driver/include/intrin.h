// MSVC's intrinsics. Clang has most of them built in. Those that concern the processor are renamed
// to functions of the kernel.
#pragma once

#include "string.h"

EXTERN_C_START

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
unsigned char _bittest(const long *, long);
unsigned char _bittestandset(long *, long);
unsigned char _bittestandreset(long *, long);
unsigned char _bittestandcomplement(long *, long);
unsigned char _interlockedbittestandset(volatile long *, long);
unsigned char _interlockedbittestandreset(volatile long *, long);
unsigned char _bittest64(const long long *, long long);
unsigned char _bittestandset64(long long *, long long);
unsigned char _bittestandreset64(long long *, long long);
unsigned char _bittestandcomplement64(long long *, long long);
unsigned char _interlockedbittestandset64(volatile long long *, long long);
unsigned char _interlockedbittestandreset64(volatile long long *, long long);

void YieldProcessor(void);
void KeMemoryBarrier(void);
void DbgBreakPoint(void);
unsigned long long ReadTimeStampCounter(void);
__declspec(noreturn) void KeBugCheckEx(unsigned long BugCheckCode,
                                       unsigned long long BugCheckParameter1,
                                       unsigned long long BugCheckParameter2,
                                       unsigned long long BugCheckParameter3,
                                       unsigned long long BugCheckParameter4);
#ifdef _M_AMD64
void DmadCpuid(int *Registers, int Leaf, int Subleaf);
#define __cpuid(Registers, Leaf) DmadCpuid((int *)(Registers), Leaf, 0)
#define __cpuidex(Registers, Leaf, Subleaf) DmadCpuid((int *)(Registers), Leaf, Subleaf)
#endif
#define _mm_pause YieldProcessor
#define __debugbreak DbgBreakPoint
#define __rdtsc ReadTimeStampCounter

#define __fastfail(Code) KeBugCheckEx(0x139, Code, 0, 0, 0)
#define __nop() ((void)0)

// These bind only the compiler.
void _ReadWriteBarrier(void);
void _ReadBarrier(void);
void _WriteBarrier(void);
// These bind the processor too.
void _mm_mfence(void);
void _mm_lfence(void);
void _mm_sfence(void);
void __faststorefence(void);

#ifdef _M_ARM64
#include "dmad/arm64.h"
#endif

#define _byteswap_ushort __builtin_bswap16
#define _byteswap_uint64 __builtin_bswap64

#define _byteswap_ulong(Value) ((unsigned long)__builtin_bswap32(Value))
#define __movsb(To, From, Count) ((void)memcpy(To, From, Count))
#define __movsw(To, From, Count) __movsb(To, From, (size_t)(Count)*2)
#define __movsd(To, From, Count) __movsb(To, From, (size_t)(Count)*4)
#define __movsq(To, From, Count) __movsb(To, From, (size_t)(Count)*8)
#define __stosb(To, Value, Count) ((void)memset(To, Value, Count))

EXTERN_C_END
