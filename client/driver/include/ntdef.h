// The basic types, and the macros that go with them.
#pragma once

#define _NTDEF_
#include "dmad/compiler.h"
#include "basetsd.h"
#include "sdkddkver.h"
#include "sal.h"
#include "driverspecs.h"
#include "stddef.h"
#include "stdarg.h"
#include "guiddef.h"

typedef void *PVOID, *PVOID64, *HANDLE, **PHANDLE;
typedef char CHAR, *PCHAR, CCHAR, *PCCHAR;
typedef signed char SCHAR, *PSCHAR;
typedef short SHORT, *PSHORT, CSHORT, *PCSHORT;
typedef long LONG, *PLONG, NTSTATUS, *PNTSTATUS;
typedef long long LONGLONG, *PLONGLONG;
typedef unsigned char UCHAR, *PUCHAR, BOOLEAN, *PBOOLEAN, KIRQL, *PKIRQL;
typedef unsigned short USHORT, *PUSHORT;
typedef unsigned long ULONG, *PULONG, CLONG, *PCLONG, LOGICAL, *PLOGICAL, LCID, *PLCID;
typedef unsigned long long ULONGLONG, *PULONGLONG, DWORDLONG, *PDWORDLONG;
typedef wchar_t WCHAR, *PWCHAR;
typedef int INT;
typedef long HRESULT;
typedef double DOUBLE;
typedef USHORT LANGID;
typedef CHAR *PCH, *PSTR, *LPSTR, *PSZ, *PZZSTR;
typedef const CHAR *PCCH, *PCSTR, *LPCSTR, *PCSZ;
typedef WCHAR *PWCH, *PWSTR, *LPWSTR, *PZZWSTR;
typedef const WCHAR *PCWCH, *PCWCHAR, *PCWSTR, *LPCWSTR, *PCZZWSTR;
typedef const UCHAR *PCUCHAR;
typedef const USHORT *PCUSHORT;
typedef const ULONG *PCULONG;

#ifdef UNICODE
typedef WCHAR TCHAR;
#define __TEXT(text) L##text
#else
typedef CHAR TCHAR;
#define __TEXT(text) text
#endif
#define TEXT(text) __TEXT(text)
typedef TCHAR *PTCHAR, *PTSTR, *LPTSTR;
typedef const TCHAR *PCTSTR, *LPCTSTR;

typedef union _LARGE_INTEGER {
  struct {
    ULONG LowPart;
    LONG HighPart;
  };
  struct {
    ULONG LowPart;
    LONG HighPart;
  } u;
  LONGLONG QuadPart;
} LARGE_INTEGER, *PLARGE_INTEGER;

typedef union _ULARGE_INTEGER {
  struct {
    ULONG LowPart;
    ULONG HighPart;
  };
  struct {
    ULONG LowPart;
    ULONG HighPart;
  } u;
  ULONGLONG QuadPart;
} ULARGE_INTEGER, *PULARGE_INTEGER;

typedef LARGE_INTEGER PHYSICAL_ADDRESS, *PPHYSICAL_ADDRESS;

typedef struct _LUID {
  ULONG LowPart;
  LONG HighPart;
} LUID, *PLUID;

typedef struct _LIST_ENTRY {
  struct _LIST_ENTRY *Flink;
  struct _LIST_ENTRY *Blink;
} LIST_ENTRY, *PLIST_ENTRY;

typedef struct _SINGLE_LIST_ENTRY {
  struct _SINGLE_LIST_ENTRY *Next;
} SINGLE_LIST_ENTRY, *PSINGLE_LIST_ENTRY;

typedef struct _STRING {
  USHORT Length;
  USHORT MaximumLength;
  PCHAR Buffer;
} STRING, *PSTRING;

typedef struct _UNICODE_STRING {
  USHORT Length;
  USHORT MaximumLength;
  PWCH Buffer;
} UNICODE_STRING, *PUNICODE_STRING;

typedef STRING ANSI_STRING, *PANSI_STRING, OEM_STRING, *POEM_STRING;
typedef const STRING *PCANSI_STRING;
typedef const UNICODE_STRING *PCUNICODE_STRING;
typedef LIST_ENTRY *PRLIST_ENTRY;

typedef struct _OBJECT_ATTRIBUTES {
  ULONG Length;
  HANDLE RootDirectory;
  PUNICODE_STRING ObjectName;
  ULONG Attributes;
  PVOID SecurityDescriptor;
  PVOID SecurityQualityOfService;
} OBJECT_ATTRIBUTES, *POBJECT_ATTRIBUTES;

typedef struct _PROCESSOR_NUMBER {
  USHORT Group;
  UCHAR Number;
  UCHAR Reserved;
} PROCESSOR_NUMBER, *PPROCESSOR_NUMBER;

typedef struct _GROUP_AFFINITY {
  KAFFINITY Mask;
  USHORT Group;
  USHORT Reserved[3];
} GROUP_AFFINITY, *PGROUP_AFFINITY;

typedef enum _EVENT_TYPE { NotificationEvent, SynchronizationEvent } EVENT_TYPE;
typedef enum _TIMER_TYPE { NotificationTimer, SynchronizationTimer } TIMER_TYPE;
typedef enum _WAIT_TYPE { WaitAll, WaitAny } WAIT_TYPE;

#define FALSE 0
#define TRUE 1
#define ANYSIZE_ARRAY 1
#define ANSI_NULL ((CHAR)0)
#define UNICODE_NULL ((WCHAR)0)
#define UNICODE_STRING_MAX_BYTES ((USHORT)65534)
#define UNICODE_STRING_MAX_CHARS 32767
#define ALL_PROCESSOR_GROUPS 0xFFFF

#define MINCHAR 0x80
#define MAXCHAR 0x7F
#define MINSHORT 0x8000
#define MAXSHORT 0x7FFF
#define MINLONG 0x80000000
#define MAXLONG 0x7FFFFFFF
#define MAXUCHAR 0xFF
#define MAXUSHORT 0xFFFF
#define MAXULONG 0xFFFFFFFF
#define MAXLONGLONG 0x7FFFFFFFFFFFFFFF

#define OBJ_INHERIT 0x2
#define OBJ_PERMANENT 0x10
#define OBJ_EXCLUSIVE 0x20
#define OBJ_CASE_INSENSITIVE 0x40
#define OBJ_OPENIF 0x80
#define OBJ_OPENLINK 0x100
#define OBJ_KERNEL_HANDLE 0x200
#define OBJ_FORCE_ACCESS_CHECK 0x400

#define IN
#define OUT
#define OPTIONAL
#define NOTHING

#define NT_SUCCESS(Status) ((NTSTATUS)(Status) >= 0)
#define NT_INFORMATION(Status) ((ULONG)(Status) >> 30 == 1)
#define NT_WARNING(Status) ((ULONG)(Status) >> 30 == 2)
#define NT_ERROR(Status) ((ULONG)(Status) >> 30 == 3)

#define FIELD_OFFSET(Type, Field) ((LONG) __builtin_offsetof(Type, Field))
#define UFIELD_OFFSET(Type, Field) ((ULONG) __builtin_offsetof(Type, Field))
#define RTL_FIELD_SIZE(Type, Field) (sizeof(((Type *)0)->Field))
#define FIELD_SIZE RTL_FIELD_SIZE
#define RTL_SIZEOF_THROUGH_FIELD(Type, Field) \
  (FIELD_OFFSET(Type, Field) + RTL_FIELD_SIZE(Type, Field))
#define CONTAINING_RECORD(Address, Type, Field) \
  ((Type *)((PCHAR)(Address) - __builtin_offsetof(Type, Field)))
#define RTL_NUMBER_OF(Array) (sizeof(Array) / sizeof((Array)[0]))
#define RTL_NUMBER_OF_V1 RTL_NUMBER_OF
#define RTL_NUMBER_OF_V2 RTL_NUMBER_OF
#define ARRAYSIZE RTL_NUMBER_OF
#define _ARRAYSIZE RTL_NUMBER_OF

#define RTL_BITS_OF(Type) (sizeof(Type) * 8)
#define TYPE_ALIGNMENT(Type) _Alignof(Type)
// The test makes clang fold what only MSVC takes for a constant, such as `&((T *)0)->Field`.
#define C_ASSERT(Condition) \
  _Static_assert(__builtin_constant_p(Condition) ? (Condition) : 0, #Condition)
#define ARGUMENT_PRESENT(Pointer) ((ULONG_PTR)(Pointer) != 0)
#define UNREFERENCED_PARAMETER(Name) ((void)(Name))
#define DBG_UNREFERENCED_PARAMETER UNREFERENCED_PARAMETER
#define UNREFERENCED_LOCAL_VARIABLE UNREFERENCED_PARAMETER
#define DBG_UNREFERENCED_LOCAL_VARIABLE UNREFERENCED_PARAMETER

#define DECLARE_HANDLE(Name) \
  typedef struct Name##__ { \
    int unused; \
  } * Name
#ifdef __cplusplus
#define DMAD_FLAG_OPERATOR(Type, Operator, Assignment) \
  inline constexpr Type operator Operator(Type a, Type b) { \
    return Type((__underlying_type(Type))a Operator (__underlying_type(Type))b); \
  } \
  inline Type &operator Assignment(Type &a, Type b) { return a = a Operator b; }
#define DEFINE_ENUM_FLAG_OPERATORS(Type) \
  extern "C++" { \
  DMAD_FLAG_OPERATOR(Type, |, |=) \
  DMAD_FLAG_OPERATOR(Type, &, &=) \
  DMAD_FLAG_OPERATOR(Type, ^, ^=) \
  inline constexpr Type operator~(Type a) { return Type(~(__underlying_type(Type))a); } \
  }
#else
#define DEFINE_ENUM_FLAG_OPERATORS(Type)
#endif
#define Int32x32To64(a, b) ((LONGLONG)(LONG)(a) * (LONG)(b))
#define UInt32x32To64(a, b) ((ULONGLONG)(ULONG)(a) * (ULONG)(b))
#define Int64ShllMod32(a, b) ((ULONGLONG)(a) << (b))
#define Int64ShraMod32(a, b) ((LONGLONG)(a) >> (b))
#define Int64ShrlMod32(a, b) ((ULONGLONG)(a) >> (b))
#include "minmax.h"

#ifdef __cplusplus
#define DMAD_WITHOUT_CONST(Text) (__decay(decltype((Text)[0])) *)(Text)
#else
#define DMAD_WITHOUT_CONST(Text) (void *)(Text)
#endif
#define RTL_CONSTANT_STRING(Text) \
  { sizeof(Text) - sizeof((Text)[0]), sizeof(Text), DMAD_WITHOUT_CONST(Text) }
#define DECLARE_CONST_UNICODE_STRING(Name, Text) \
  const WCHAR Name##_buffer[] = Text; \
  const UNICODE_STRING Name = RTL_CONSTANT_STRING(Name##_buffer)
#define DECLARE_GLOBAL_CONST_UNICODE_STRING(Name, Text) \
  DMAD_CONSTANT UNICODE_STRING Name = RTL_CONSTANT_STRING(Text)
#define DECLARE_UNICODE_STRING_SIZE(Name, Count) \
  WCHAR Name##_buffer[Count]; \
  UNICODE_STRING Name = {0, (Count) * sizeof(WCHAR), Name##_buffer}
#define InitializeObjectAttributes(Target, Name, Flags, Root, Security) \
  { \
    *(Target) = \
        (OBJECT_ATTRIBUTES){sizeof(OBJECT_ATTRIBUTES), Root, Name, (ULONG)(Flags), Security, NULL}; \
  }
