// A few lines in the manner of the WDK, written for the tests of --wdk.
#ifndef _WDMDDK_
#define _WDMDDK_

#include <NtDef.h>
#include <string.h>

#define DISPATCH_LEVEL 2
typedef struct _DRIVER_OBJECT *PDRIVER_OBJECT;
typedef struct _LIST_ENTRY {
  struct _LIST_ENTRY *Flink, *Blink;
} LIST_ENTRY, *PLIST_ENTRY;
typedef struct _KEVENT {
  ULONG64 Header[3];
} KEVENT;
typedef struct _FAST_MUTEX {
  ULONG64 Fields[7];
} FAST_MUTEX, *PFAST_MUTEX;

// Inline functions that only a real processor could run.
ULONG64 __readcr8(VOID);
VOID __writecr8(ULONG64);
ULONG64 __readgsqword(ULONG);

FORCEINLINE KIRQL
KeGetCurrentIrql (VOID)
{
    return (KIRQL)__readcr8();
}

FORCEINLINE VOID
KeLowerIrql (KIRQL NewIrql)
{
    __writecr8(NewIrql);
}

FORCEINLINE KIRQL
KfRaiseIrql (KIRQL NewIrql)
{
    KIRQL Old = KeGetCurrentIrql();
    __writecr8(NewIrql);
    return Old;
}

FORCEINLINE PVOID
KeGetCurrentThread (VOID)
{
    return (PVOID)__readgsqword(0x188);
}

// One that dmad leaves as it is, and that calls one that it replaces.
FORCEINLINE KIRQL
KeRaiseIrqlToDpcLevel (VOID)
{
    return KfRaiseIrql(DISPATCH_LEVEL);
}

// Macros for the kernel's memory, for another name and for an intrinsic.
#define KeQueryInterruptTime() (*(volatile ULONG64 *)0xFFFFF78000000008)
NTKERNELAPI VOID
ObfDereferenceObject (PVOID Object);
#define ObDereferenceObject(Object) ObfDereferenceObject(Object)
VOID
_mm_pause (VOID);
#define YieldProcessor _mm_pause

// A macro for another processor, whose types do not exist here.
#ifdef _X86_
#define KeQueryPerformanceCounter(Frequency) HalpQueryCounter(Frequency)
#endif

// External functions that dmad has under another name, as inline functions and as macros.
NTKERNELAPI VOID
KeInitializeGuardedMutex (PFAST_MUTEX Mutex);
NTKERNELAPI VOID
KeAcquireGuardedMutex (PFAST_MUTEX Mutex);
NTKERNELAPI VOID
RtlInitUnicodeString (PUNICODE_STRING Target, const WCHAR *Text);
NTKERNELAPI VOID
KeBugCheck (ULONG Code);
NTKERNELAPI VOID
ExNotInDmad (VOID);
extern NTKERNELAPI volatile CCHAR KeNumberProcessors;

VOID __int2c(VOID);
#define NT_ASSERT(e) ((e) ? TRUE : (__annotation(L"Debug", L"AssertFail"), __int2c(), FALSE))
#define PAGED_CODE() { NT_ASSERT(KeGetCurrentIrql() <= 1); }

FORCEINLINE VOID
RtlFailFast (ULONG Code)
{
    __fastfail(Code);
}

FORCEINLINE VOID
RemoveEntryList (PLIST_ENTRY Entry)
{
    NT_ASSERT(Entry != NULL);
    if (Entry->Flink->Blink != Entry) RtlFailFast(3);
    Entry->Blink->Flink = Entry->Flink;
    Entry->Flink->Blink = Entry->Blink;
}

#endif
