// Integers of a stated width, or as wide as a pointer.
#pragma once

typedef signed char INT8, *PINT8;
// Under `#ifndef INT8`, drivers define these again as plain char. MSVC allows that, and clang does not.
#define INT8 INT8
#define PINT8 PINT8
typedef short INT16, *PINT16;
typedef int INT32, *PINT32, LONG32, *PLONG32, HALF_PTR, *PHALF_PTR;
typedef long long INT64, *PINT64, LONG64, *PLONG64, INT_PTR, *PINT_PTR, LONG_PTR, *PLONG_PTR,
    SSIZE_T, *PSSIZE_T;
typedef unsigned char UINT8, *PUINT8;
typedef unsigned short UINT16, *PUINT16;
typedef unsigned int UINT32, *PUINT32, ULONG32, *PULONG32, DWORD32, *PDWORD32, UHALF_PTR,
    *PUHALF_PTR;
typedef unsigned long long UINT64, *PUINT64, ULONG64, *PULONG64, DWORD64, *PDWORD64, UINT_PTR,
    *PUINT_PTR, ULONG_PTR, *PULONG_PTR, DWORD_PTR, *PDWORD_PTR, SIZE_T, *PSIZE_T, KAFFINITY,
    *PKAFFINITY;

#define MAXUINT8 ((UINT8)0xFF)
#define MAXUINT16 ((UINT16)0xFFFF)
#define MAXUINT32 0xFFFFFFFFU
#define MAXULONG32 0xFFFFFFFFU
#define MAXUINT 0xFFFFFFFFU
#define MAXINT32 0x7FFFFFFF
#define MAXINT 0x7FFFFFFF
#define MAXUINT64 (~0ULL)
#define MAXULONG64 (~0ULL)
#define MAXULONGLONG (~0ULL)
#define MAXULONG_PTR (~0ULL)
#define MAXUINT_PTR (~0ULL)
#define MAXSIZE_T (~0ULL)
#define MAXINT64 0x7FFFFFFFFFFFFFFFLL
#define MAXLONG64 MAXINT64
#define MAXLONG_PTR MAXINT64

#define PtrToUlong(p) ((unsigned long)(ULONG_PTR)(p))
#define PtrToLong(p) ((long)(LONG_PTR)(p))
#define PtrToUint(p) ((unsigned int)(ULONG_PTR)(p))
#define PtrToInt(p) ((int)(LONG_PTR)(p))
#define PtrToUshort(p) ((unsigned short)(ULONG_PTR)(p))
#define ULongToPtr(n) ((void *)(ULONG_PTR)(unsigned long)(n))
#define LongToPtr(n) ((void *)(LONG_PTR)(long)(n))
#define UlongToPtr ULongToPtr
#define UIntToPtr ULongToPtr
#define UintToPtr ULongToPtr
#define IntToPtr LongToPtr
#define Ptr32ToPtr(p) ((void *)(ULONG_PTR)(unsigned long)(ULONG_PTR)(p))
#define Handle32ToHandle(h) ((void *)(LONG_PTR)(long)(ULONG_PTR)(h))
#define HandleToULong PtrToUlong
#define HandleToUlong PtrToUlong
#define HandleToLong PtrToLong
#define ULongToHandle ULongToPtr
#define UlongToHandle ULongToPtr
#define LongToHandle LongToPtr
