// What the WDK's build defines, and the names that Windows gives to the compiler's features.
#pragma once

#if defined(_M_ARM64) && !defined(_ARM64_)
#define _ARM64_ 1
#elif defined(_M_AMD64) && !defined(_AMD64_)
#define _AMD64_ 1
#endif
#ifndef _KERNEL_MODE
#define _KERNEL_MODE 1
#endif
#define ALLOC_PRAGMA 1
#define ALLOC_DATA_PRAGMA 1

#define NTAPI
#define FASTCALL
#define NTKERNELAPI
#define NTHALAPI
#define NTSYSAPI
#define NTSYSCALLAPI
#define DECLSPEC_IMPORT
#define DECLSPEC_NOTHROW
#define DECLSPEC_DEPRECATED
#define DECLSPEC_DEPRECATED_DDK
#define DECLSPEC_SAFEBUFFERS
#define DECLSPEC_RESTRICT
#define RESTRICTED_POINTER
#define POINTER_64
#define FAR
#define NEAR
#define CDECL

#define DUMMYSTRUCTNAME
#define DUMMYSTRUCTNAME2
#define DUMMYUNIONNAME
#define DUMMYUNIONNAME2

#define CONST const
#define VOID void
#define FORCEINLINE __forceinline
#define PFORCEINLINE __forceinline
#define CFORCEINLINE __forceinline
#define POINTER_32 __ptr32
#define UNALIGNED __unaligned
#define UNALIGNED64 __unaligned

#define DECLSPEC_NORETURN __declspec(noreturn)
#define DECLSPEC_NOINLINE __declspec(noinline)
#define DECLSPEC_SELECTANY __declspec(selectany)
#define DECLSPEC_ALIGN(x) __declspec(align(x))
#define DECLSPEC_CACHEALIGN DECLSPEC_ALIGN(SYSTEM_CACHE_ALIGNMENT_SIZE)

#define POINTER_ALIGNMENT DECLSPEC_ALIGN(8)
#define MEMORY_ALLOCATION_ALIGNMENT 16
#ifdef _ARM64_
#define SYSTEM_CACHE_ALIGNMENT_SIZE 128
#else
#define SYSTEM_CACHE_ALIGNMENT_SIZE 64
#endif
#define MAX_NATURAL_ALIGNMENT sizeof(ULONGLONG)

// DMAD_CONSTANT begins the definition of a constant that all of a driver's files share.
#ifdef __cplusplus
#define EXTERN_C extern "C"
#define EXTERN_C_START extern "C" {
#define EXTERN_C_END }
#define DMAD_CONSTANT EXTERN_C DECLSPEC_SELECTANY const
#else
#define EXTERN_C extern
#define EXTERN_C_START
#define EXTERN_C_END
#define DMAD_CONSTANT DECLSPEC_SELECTANY const
#endif
