/* Stands in for dmad's headers in the tests of the compiler and the runtime. */
#pragma once
typedef unsigned char UCHAR;
typedef unsigned short USHORT;
typedef long LONG;
typedef unsigned long ULONG;
typedef long long LONGLONG;
typedef unsigned long long ULONGLONG, SIZE_T;
typedef union { struct { ULONG LowPart; LONG HighPart; }; LONGLONG QuadPart; } LARGE_INTEGER;
typedef __builtin_va_list va_list;
#define NULL ((void *)0)
#define va_start __builtin_va_start
#define va_arg __builtin_va_arg
#define va_copy __builtin_va_copy
#define va_end __builtin_va_end

void *Allocate(SIZE_T Size);
void Free(void *Block);
void Log(int Count, ...);
void LogList(int Count, va_list List);
void Raise(LONG Status);
void Wait(void);
LONG CallBack(void *Function, LONG Argument);
void Register(void *Object);
void Unregister(void *Object);
void Terminate(void);
void *memcpy(void *, const void *, SIZE_T);
void *memset(void *, int, SIZE_T);

LONG _InterlockedIncrement(LONG volatile *);
LONG _InterlockedExchange(LONG volatile *, LONG);
LONG _InterlockedOr(LONG volatile *, LONG);
LONG _InterlockedCompareExchange(LONG volatile *, LONG, LONG);
LONGLONG _InterlockedExchangeAdd64(LONGLONG volatile *, LONGLONG);
void *_InterlockedExchangePointer(void *volatile *, void *);
UCHAR _interlockedbittestandset(LONG volatile *, LONG);
UCHAR _bittestandreset(LONG *, LONG);
UCHAR _BitScanForward(ULONG *, ULONG);
UCHAR _BitScanReverse64(ULONG *, ULONGLONG);
USHORT _byteswap_ushort(USHORT);
ULONG _byteswap_ulong(ULONG);
ULONGLONG _byteswap_uint64(ULONGLONG);
unsigned _rotl(unsigned, int);
ULONGLONG _rotr64(ULONGLONG, int);
unsigned __popcnt(unsigned);
LONGLONG __mulh(LONGLONG, LONGLONG);
ULONGLONG _umul128(ULONGLONG, ULONGLONG, ULONGLONG *);
void _ReadWriteBarrier(void);
void __faststorefence(void);
void _mm_pause(void);
void __debugbreak(void);
void __int2c(void);
__declspec(noreturn) void __fastfail(unsigned);
void *_alloca(SIZE_T);
ULONG _exception_code(void);
void *_exception_info(void);
int _abnormal_termination(void);

static __forceinline void StoreInHeader(LONG *Target, LONG Value) { *Target = Value; }
