// Printing, assertions and bug checks. Without DBG, KdPrint vanishes with its arguments.
#pragma once

#include "../intrin.h"
#include "../ntdef.h"
#include "assertions.h"

ULONG DbgPrint(PCSTR Format, ...);
ULONG DbgPrintEx(ULONG ComponentId, ULONG Level, PCSTR Format, ...);
ULONG vDbgPrintEx(ULONG ComponentId, ULONG Level, PCCH Format, va_list Arguments);
ULONG vDbgPrintExWithPrefix(PCCH Prefix, ULONG ComponentId, ULONG Level, PCCH Format,
                            va_list Arguments);
NTSTATUS DbgSetDebugFilterState(ULONG ComponentId, ULONG Level, BOOLEAN State);
DECLSPEC_NORETURN VOID ExRaiseStatus(NTSTATUS Status);
#if DBG
#define KdPrint(Arguments) DbgPrint Arguments
#define KdPrintEx(Arguments) DbgPrintEx Arguments
#define vKdPrintEx(Arguments) vDbgPrintEx Arguments
#define KdBreakPoint() DbgBreakPoint()
#else
#define KdPrint(Arguments)
#define KdPrintEx(Arguments)
#define vKdPrintEx(Arguments)
#define KdBreakPoint()
#endif
#define DbgBreakPointWithStatus(Status) ((void)(Status), DbgBreakPoint())
#define KeBugCheck(Code) KeBugCheckEx(Code, 0, 0, 0, 0)
DECLSPEC_NORETURN VOID RtlFailFast(ULONG Code);
#define FAST_FAIL_CORRUPT_LIST_ENTRY 3
#define FAST_FAIL_INVALID_ARG 5
#define FAST_FAIL_FATAL_APP_EXIT 7
#define KD_DEBUGGER_ENABLED FALSE
#define KD_DEBUGGER_NOT_PRESENT TRUE

#define KdRefreshDebuggerNotPresent() TRUE

// A WPP trace call ends here, with WPP's own format, such as %!STATUS!.
void DmadTrace(const char *format, ...);
#define RtlAssert(Text, File, Line, Message) DmadAssertionFailed((const char *)(Text), Message)
