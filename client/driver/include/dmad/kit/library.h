// What a WDK declares as external, and dmad has only as an inline function, a macro or a constant.
// This is compiled as a file of its own, and the linker takes from it what the driver uses.

// An inline function that nothing calls would otherwise be left out.
#define inline inline __attribute__((used))

#include "../../ntifs.h"
#include "../../stdio.h"
#include "../../stdlib.h"
#include "../../wdmguid.h"
#include "../../wdmsec.h"

// Makes a function of a macro. A name in brackets is not expanded.
#define DMAD_FUNCTION(Result, Name, Arguments, ...) \
  static inline Result(Name)(__VA_ARGS__) { return Name Arguments; }
#define DMAD_PROCEDURE(Name, Arguments, ...) \
  static inline void(Name)(__VA_ARGS__) { Name Arguments; }

DMAD_PROCEDURE(KeBugCheck, (Code), ULONG Code)
DMAD_PROCEDURE(DbgBreakPointWithStatus, (Status), ULONG Status)
DMAD_PROCEDURE(RtlAssert, (Text, 0, 0, Message), PVOID Text, PVOID File, ULONG Line, PSTR Message)
DMAD_FUNCTION(BOOLEAN, KdRefreshDebuggerNotPresent, (), void)
DMAD_FUNCTION(BOOLEAN, RtlAreBitsSet, (Map, At, Count), PRTL_BITMAP Map, ULONG At, ULONG Count)
DMAD_FUNCTION(BOOLEAN, RtlAreBitsClear, (Map, At, Count), PRTL_BITMAP Map, ULONG At, ULONG Count)
DMAD_FUNCTION(ULONG, RtlFindSetBits, (Map, Count, Hint), PRTL_BITMAP Map, ULONG Count, ULONG Hint)
DMAD_FUNCTION(ULONG, RtlFindClearBits, (Map, Count, Hint), PRTL_BITMAP Map, ULONG Count, ULONG Hint)
DMAD_PROCEDURE(__movsb, (To, From, Count), PVOID To, PVOID From, SIZE_T Count)
DMAD_PROCEDURE(__movsw, (To, From, Count), PVOID To, PVOID From, SIZE_T Count)
DMAD_PROCEDURE(__movsd, (To, From, Count), PVOID To, PVOID From, SIZE_T Count)
DMAD_PROCEDURE(__movsq, (To, From, Count), PVOID To, PVOID From, SIZE_T Count)

// Second names, which are macros for the first.
#undef RtlCopyMemoryNonTemporal
#undef RtlInitString
#undef stricmp
#undef strnicmp
#undef wcsicmp
#undef wcsnicmp
#undef vsnprintf
static inline VOID RtlCopyMemoryNonTemporal(PVOID To, PVOID From, SIZE_T n) { memcpy(To, From, n); }
static inline VOID RtlInitString(PSTRING Target, PCSZ Text) { RtlInitAnsiString(Target, Text); }
static inline int stricmp(PCSTR a, PCSTR b) { return _stricmp(a, b); }
static inline int strnicmp(PCSTR a, PCSTR b, SIZE_T n) { return _strnicmp(a, b, n); }
static inline int wcsicmp(PCWSTR a, PCWSTR b) { return _wcsicmp(a, b); }
static inline int wcsnicmp(PCWSTR a, PCWSTR b, SIZE_T n) { return _wcsnicmp(a, b, n); }
static inline int vsnprintf(PSTR To, SIZE_T n, PCSTR Format, va_list List) {
  return _vsnprintf(To, n, Format, List);
}

// The kit's HUGE_VAL.
DECLSPEC_SELECTANY double _HUGE = __builtin_huge_val();
