// The run-time library, apart from strings: memory, bits, versions and dates.
#pragma once

#include "../intrin.h"
#include "../ntdef.h"

#define RtlCopyMemory(To, From, Length) memcpy(To, From, Length)
#define RtlMoveMemory(To, From, Length) memmove(To, From, Length)
#define RtlFillMemory(To, Length, Fill) memset(To, Fill, Length)
#define RtlZeroMemory(To, Length) memset(To, 0, Length)
#define RtlEqualMemory(a, b, Length) (!memcmp(a, b, Length))
#define RtlCopyBytes RtlCopyMemory
#define RtlFillBytes RtlFillMemory
#define RtlZeroBytes RtlZeroMemory
#define RtlSecureZeroMemory RtlZeroMemory
#define RtlCopyMemoryNonTemporal RtlCopyMemory
#define RtlCopyVolatileMemory RtlCopyMemory
#define RtlUshortByteSwap _byteswap_ushort
#define RtlUlongByteSwap _byteswap_ulong
#define RtlUlonglongByteSwap _byteswap_uint64

static inline SIZE_T RtlCompareMemory(const VOID *a, const VOID *b, SIZE_T Length) {
  SIZE_T Same = 0;
  while (Same < Length && ((PCUCHAR)a)[Same] == ((PCUCHAR)b)[Same]) Same++;
  return Same;
}

#define ALIGN_DOWN_BY(Length, Alignment) ((ULONG_PTR)(Length) & ~((ULONG_PTR)(Alignment)-1))
#define ALIGN_UP_BY(Length, Alignment) ALIGN_DOWN_BY((ULONG_PTR)(Length) + (Alignment)-1, Alignment)
#define ALIGN_DOWN_POINTER_BY(Address, Alignment) ((PVOID)ALIGN_DOWN_BY(Address, Alignment))
#define ALIGN_UP_POINTER_BY(Address, Alignment) ((PVOID)ALIGN_UP_BY(Address, Alignment))
#define ALIGN_DOWN(Length, Type) ALIGN_DOWN_BY(Length, sizeof(Type))
#define ALIGN_UP(Length, Type) ALIGN_UP_BY(Length, sizeof(Type))
#define ALIGN_DOWN_POINTER(Address, Type) ALIGN_DOWN_POINTER_BY(Address, sizeof(Type))
#define ALIGN_UP_POINTER(Address, Type) ALIGN_UP_POINTER_BY(Address, sizeof(Type))

static inline LARGE_INTEGER RtlConvertLongToLargeInteger(LONG Value) {
  return (LARGE_INTEGER){.QuadPart = Value};
}

static inline LARGE_INTEGER RtlConvertUlongToLargeInteger(ULONG Value) {
  return (LARGE_INTEGER){.QuadPart = Value};
}

static inline CCHAR RtlFindLeastSignificantBit(ULONGLONG Set) {
  return (CCHAR)(Set ? __builtin_ctzll(Set) : -1);
}

static inline CCHAR RtlFindMostSignificantBit(ULONGLONG Set) {
  return (CCHAR)(Set ? 63 - __builtin_clzll(Set) : -1);
}

typedef struct _RTL_BITMAP {
  ULONG SizeOfBitMap;
  PULONG Buffer;
} RTL_BITMAP, *PRTL_BITMAP;

static inline VOID RtlInitializeBitMap(PRTL_BITMAP Map, PULONG Buffer, ULONG Size) {
  Map->SizeOfBitMap = Size;
  Map->Buffer = Buffer;
}

static inline BOOLEAN RtlTestBit(PRTL_BITMAP Map, ULONG Bit) {
  return _bittest((PLONG)Map->Buffer, (LONG)Bit);
}

static inline VOID RtlSetBit(PRTL_BITMAP Map, ULONG Bit) {
  _bittestandset((PLONG)Map->Buffer, (LONG)Bit);
}

static inline VOID RtlClearBit(PRTL_BITMAP Map, ULONG Bit) {
  _bittestandreset((PLONG)Map->Buffer, (LONG)Bit);
}

static inline VOID RtlSetBits(PRTL_BITMAP Map, ULONG Start, ULONG Count) {
  while (Count--) RtlSetBit(Map, Start++);
}

static inline VOID RtlClearBits(PRTL_BITMAP Map, ULONG Start, ULONG Count) {
  while (Count--) RtlClearBit(Map, Start++);
}

static inline VOID RtlSetAllBits(PRTL_BITMAP Map) {
  memset(Map->Buffer, 0xFF, (Map->SizeOfBitMap + 31ULL) / 32 * 4);
}

static inline VOID RtlClearAllBits(PRTL_BITMAP Map) {
  memset(Map->Buffer, 0, (Map->SizeOfBitMap + 31ULL) / 32 * 4);
}

static inline BOOLEAN DmadAreBits(PRTL_BITMAP Map, ULONG Start, ULONG Count, BOOLEAN Value) {
  if ((ULONG64)Start + Count > Map->SizeOfBitMap) return FALSE;
  while (Count--)
    if (RtlTestBit(Map, Start++) != Value) return FALSE;
  return TRUE;
}

static inline ULONG DmadFindBits(PRTL_BITMAP Map, ULONG Count, ULONG Hint, BOOLEAN Value) {
  if (Hint >= Map->SizeOfBitMap) Hint = 0;
  for (ULONG Tried = 0; Tried < Map->SizeOfBitMap; Tried++) {
    ULONG Start = (Hint + Tried) % Map->SizeOfBitMap;
    if (DmadAreBits(Map, Start, Count, Value)) return Start;
  }
  return MAXULONG;
}

static inline ULONG RtlFindClearBitsAndSet(PRTL_BITMAP Map, ULONG Count, ULONG Hint) {
  ULONG Start = DmadFindBits(Map, Count, Hint, 0);
  if (Start != MAXULONG) RtlSetBits(Map, Start, Count);
  return Start;
}

static inline ULONG RtlNumberOfSetBits(PRTL_BITMAP Map) {
  ULONG Count = 0;
  for (ULONG Bit = 0; Bit < Map->SizeOfBitMap; Bit++) Count += RtlTestBit(Map, Bit);
  return Count;
}

static inline ULONG RtlNumberOfClearBits(PRTL_BITMAP Map) {
  return Map->SizeOfBitMap - RtlNumberOfSetBits(Map);
}

#define RtlCheckBit RtlTestBit
#define RtlAreBitsSet(Map, Start, Count) DmadAreBits(Map, Start, Count, 1)
#define RtlAreBitsClear(Map, Start, Count) DmadAreBits(Map, Start, Count, 0)
#define RtlFindSetBits(Map, Count, Hint) DmadFindBits(Map, Count, Hint, 1)
#define RtlFindClearBits(Map, Count, Hint) DmadFindBits(Map, Count, Hint, 0)

typedef struct _OSVERSIONINFOW {
  ULONG dwOSVersionInfoSize;
  ULONG dwMajorVersion;
  ULONG dwMinorVersion;
  ULONG dwBuildNumber;
  ULONG dwPlatformId;
  WCHAR szCSDVersion[128];
} OSVERSIONINFOW, *POSVERSIONINFOW;

typedef struct _OSVERSIONINFOEXW {
  ULONG dwOSVersionInfoSize;
  ULONG dwMajorVersion;
  ULONG dwMinorVersion;
  ULONG dwBuildNumber;
  ULONG dwPlatformId;
  WCHAR szCSDVersion[128];
  USHORT wServicePackMajor;
  USHORT wServicePackMinor;
  USHORT wSuiteMask;
  UCHAR wProductType;
  UCHAR wReserved;
} OSVERSIONINFOEXW, *POSVERSIONINFOEXW;

typedef OSVERSIONINFOW RTL_OSVERSIONINFOW, *PRTL_OSVERSIONINFOW;
typedef OSVERSIONINFOEXW RTL_OSVERSIONINFOEXW, *PRTL_OSVERSIONINFOEXW;

typedef struct _TIME_FIELDS {
  CSHORT Year, Month, Day, Hour, Minute, Second, Milliseconds, Weekday;
} TIME_FIELDS, *PTIME_FIELDS;

USHORT RtlCaptureStackBackTrace(ULONG FramesToSkip, ULONG FramesToCapture, PVOID *BackTrace,
                                PULONG BackTraceHash);
NTSTATUS RtlGetVersion(PRTL_OSVERSIONINFOW VersionInformation);
BOOLEAN RtlIsNtDdiVersionAvailable(ULONG Version);
BOOLEAN IoIsWdmVersionAvailable(UCHAR MajorVersion, UCHAR MinorVersion);
BOOLEAN PsGetVersion(PULONG MajorVersion, PULONG MinorVersion, PULONG BuildNumber,
                     PUNICODE_STRING CSDVersion);
VOID RtlTimeToTimeFields(PLARGE_INTEGER Time, PTIME_FIELDS TimeFields);
BOOLEAN RtlTimeFieldsToTime(PTIME_FIELDS TimeFields, PLARGE_INTEGER Time);
