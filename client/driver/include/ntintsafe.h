// Arithmetic and conversions that fail on overflow. The result of a failure has every bit set.
#pragma once

#include "dmad/integer-limits.h"
#include "limits.h"
#include "ntdef.h"
#include "ntstatus.h"

#define _NTINTSAFE_H_INCLUDED_

typedef unsigned char BYTE;
typedef unsigned short WORD;
typedef unsigned int UINT;
typedef unsigned long DWORD;

#define BYTE_MAX 0xFF
#define SHORT_MAX 32767
#define USHORT_MAX 0xFFFF
#define WORD_MAX 0xFFFF
#define DWORD_MAX ULONG_MAX
#define LONGLONG_MAX LLONG_MAX
#define LONG64_MAX LLONG_MAX
#define ULONGLONG_MAX ULLONG_MAX
#define ULONG64_MAX ULLONG_MAX
#define ULONG_PTR_MAX ULLONG_MAX
#define SIZE_T_MAX ULLONG_MAX

#define DMAD_CHECKED(Name, Type, Overflows, ...) \
  static inline NTSTATUS Name(__VA_ARGS__, Type *Result) { \
    if (!(Overflows)) return STATUS_SUCCESS; \
    *Result = (Type)-1; \
    return STATUS_INTEGER_OVERFLOW; \
  }

// Clang would call a 128-bit library routine to check a 64-bit product, so this divides instead.
#define DMAD_UNSIGNED_PRODUCT_OVERFLOWS(Type) \
  (*Result = (Type)((ULONGLONG)a * b), a && *Result / a != b)
#define DMAD_UNSIGNED(Name, Type) \
  DMAD_CHECKED(Rtl##Name##Add, Type, __builtin_add_overflow(a, b, Result), Type a, Type b) \
  DMAD_CHECKED(Rtl##Name##Sub, Type, __builtin_sub_overflow(a, b, Result), Type a, Type b) \
      DMAD_CHECKED(Rtl##Name##Mult, Type, DMAD_UNSIGNED_PRODUCT_OVERFLOWS(Type), Type a, Type b)
#define DMAD_SIGNED(Name, Type) \
  DMAD_CHECKED(Rtl##Name##Add, Type, __builtin_add_overflow(a, b, Result), Type a, Type b) \
  DMAD_CHECKED(Rtl##Name##Sub, Type, __builtin_sub_overflow(a, b, Result), Type a, Type b) \
      DMAD_CHECKED(Rtl##Name##Mult, Type, \
                   (*Result = (Type)((ULONGLONG)a * (ULONGLONG)b), \
                    a == -1 ? b < 0 && *Result < 0 : a && *Result / a != b), \
                   Type a, Type b)
#define DMAD_CONVERSION(Name, From, To) \
  DMAD_CHECKED(Name, To, (*Result = (To)a, (From)*Result != a || (*Result > 0) != (a > 0)), From a)
#define DMAD_CONVERSIONS(Name, Type) \
  DMAD_CONVERSION(Rtl##Name##ToUChar, Type, UCHAR) \
  DMAD_CONVERSION(Rtl##Name##ToUShort, Type, USHORT) DMAD_CONVERSION(Rtl##Name##ToInt, Type, INT) \
      DMAD_CONVERSION(Rtl##Name##ToUInt, Type, UINT32) \
          DMAD_CONVERSION(Rtl##Name##ToLong, Type, LONG) \
              DMAD_CONVERSION(Rtl##Name##ToULong, Type, ULONG) \
                  DMAD_CONVERSION(Rtl##Name##ToLongLong, Type, LONGLONG) \
                      DMAD_CONVERSION(Rtl##Name##ToULongLong, Type, ULONGLONG) \
                          DMAD_CONVERSION(Rtl##Name##ToSizeT, Type, size_t)

DMAD_UNSIGNED(UInt8, UINT8)
DMAD_UNSIGNED(UShort, USHORT)
DMAD_UNSIGNED(UInt16, UINT16)
DMAD_UNSIGNED(UInt, UINT32)
DMAD_UNSIGNED(UInt32, UINT32)
DMAD_UNSIGNED(ULong, ULONG)
DMAD_UNSIGNED(DWord, ULONG)
DMAD_UNSIGNED(ULongLong, ULONGLONG)
DMAD_UNSIGNED(ULong64, ULONG64)
DMAD_UNSIGNED(UInt64, UINT64)
DMAD_UNSIGNED(ULongPtr, ULONG_PTR)
DMAD_UNSIGNED(UIntPtr, UINT_PTR)
DMAD_UNSIGNED(SizeT, size_t)
DMAD_UNSIGNED(SIZET, SIZE_T)
DMAD_SIGNED(Short, SHORT)
DMAD_SIGNED(Int, INT)
DMAD_SIGNED(Long, LONG)
DMAD_SIGNED(LongLong, LONGLONG)
DMAD_SIGNED(LongPtr, LONG_PTR)
DMAD_CONVERSIONS(UShort, USHORT)
DMAD_CONVERSIONS(Int, INT)
DMAD_CONVERSIONS(UInt, UINT32)
DMAD_CONVERSIONS(Long, LONG)
DMAD_CONVERSIONS(ULong, ULONG)
DMAD_CONVERSIONS(LongLong, LONGLONG)
DMAD_CONVERSIONS(ULongLong, ULONGLONG)
DMAD_CONVERSIONS(ULongPtr, ULONG_PTR)
DMAD_CONVERSIONS(SizeT, size_t)
DMAD_CONVERSIONS(SIZET, SIZE_T)
