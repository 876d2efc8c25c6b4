// What the WDK's build defines, and the names that Windows gives to the compiler's features.
#pragma once

#ifndef _AMD64_
#define _AMD64_ 1
#endif
#ifndef _KERNEL_MODE
#define _KERNEL_MODE 1
#endif
// Assertions are always checked, so what they refer to under `#if DBG` has to exist.
#ifndef DBG
#define DBG 1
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
#define EXTERN_C_START
#define EXTERN_C_END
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
#define EXTERN_C extern
#define FORCEINLINE __forceinline
#define POINTER_32 __ptr32
#define UNALIGNED __unaligned
#define UNALIGNED64 __unaligned

#define DECLSPEC_NORETURN __declspec(noreturn)
#define DECLSPEC_NOINLINE __declspec(noinline)
#define DECLSPEC_SELECTANY __declspec(selectany)
#define DECLSPEC_ALIGN(x) __declspec(align(x))
#define DECLSPEC_CACHEALIGN DECLSPEC_ALIGN(64)

#define POINTER_ALIGNMENT DECLSPEC_ALIGN(8)
#define MEMORY_ALLOCATION_ALIGNMENT 16
#define SYSTEM_CACHE_ALIGNMENT_SIZE 64
#define MAX_NATURAL_ALIGNMENT sizeof(ULONGLONG)
