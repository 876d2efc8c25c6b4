// Printing, assertions and bug checks. All of them are live, whatever DBG is.
#pragma once

#include "../intrin.h"
#include "../ntdef.h"

ULONG DbgPrint(PCSTR Format, ...);
ULONG DbgPrintEx(ULONG ComponentId, ULONG Level, PCSTR Format, ...);
ULONG vDbgPrintEx(ULONG ComponentId, ULONG Level, PCCH Format, va_list Arguments);
ULONG vDbgPrintExWithPrefix(PCCH Prefix, ULONG ComponentId, ULONG Level, PCCH Format,
                            va_list Arguments);
NTSTATUS DbgSetDebugFilterState(ULONG ComponentId, ULONG Level, BOOLEAN State);
DECLSPEC_NORETURN VOID ExRaiseStatus(NTSTATUS Status);
#define KdPrint(Arguments) DbgPrint Arguments
#define KdPrintEx(Arguments) DbgPrintEx Arguments
#define vKdPrintEx(Arguments) vDbgPrintEx Arguments
#define KdBreakPoint() DbgBreakPoint()
#define DbgBreakPointWithStatus(Status) ((void)(Status), DbgBreakPoint())
#define KeBugCheck(Code) KeBugCheckEx(Code, 0, 0, 0, 0)
#define RtlFailFast __fastfail
#define FAST_FAIL_CORRUPT_LIST_ENTRY 3
#define FAST_FAIL_INVALID_ARG 5
#define FAST_FAIL_FATAL_APP_EXIT 7
#define KD_DEBUGGER_ENABLED FALSE
#define KD_DEBUGGER_NOT_PRESENT TRUE

#define KdRefreshDebuggerNotPresent() TRUE

// A WPP trace call ends here, with WPP's own format, such as %!STATUS!.
void DmadTrace(const char *format, ...);
// `message` may be NULL.
void DmadAssertionFailed(const char *expression, const char *message);
void DmadPagedCode(void);

#define DMAD_VERIFY(Condition, Text, Message) \
  ((Condition) ? TRUE : (DmadAssertionFailed(Text, Message), FALSE))
#define ASSERT(Condition) ((void)DMAD_VERIFY(Condition, #Condition, NULL))
#define ASSERTMSG(Message, Condition) ((void)DMAD_VERIFY(Condition, #Condition, Message))
#define NT_ASSERTMSGW(Message, Condition) ((void)DMAD_VERIFY(Condition, #Condition, #Message))
#define NT_VERIFY(Condition) DMAD_VERIFY(Condition, #Condition, NULL)
#define NT_VERIFYMSG(Message, Condition) DMAD_VERIFY(Condition, #Condition, Message)
// Not in terms of ASSERT, which drivers often redefine as NT_ASSERT.
#define NT_ASSERT(Condition) ((void)DMAD_VERIFY(Condition, #Condition, NULL))
#define NT_ASSERTMSG(Message, Condition) ((void)DMAD_VERIFY(Condition, #Condition, Message))
#define NT_FRE_ASSERT NT_ASSERT
#define NT_FRE_ASSERTMSG NT_ASSERTMSG
#define NT_ASSERT_ASSUME NT_ASSERT
#define NT_ASSERT_NOASSUME NT_ASSERT
#define RTL_SOFT_ASSERT NT_ASSERT
#define RTL_VERIFY NT_VERIFY
#define RTL_VERIFYMSG NT_VERIFYMSG

#define RtlAssert(Text, File, Line, Message) DmadAssertionFailed((const char *)(Text), Message)
#define DbgRaiseAssertionFailure() DmadAssertionFailed("DbgRaiseAssertionFailure()", NULL)
// It has its own semicolon, since drivers leave theirs out.
#define PAGED_CODE() DmadPagedCode();
#define PAGED_CODE_LOCKED() ((void)0);
