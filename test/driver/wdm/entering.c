#include <ntddk.h>

void Expect(int condition);
void SetIrql(KIRQL irql);
void NeedsPassive(void);

void Pageable(KIRQL irql);
#pragma alloc_text(PAGE, Pageable)

static LONG Count;

void AddPlainly(void) { Count++; }
void AddAtomically(void) { InterlockedIncrement(&Count); }
void ExpectCount(LONG count) { Expect(Count == count); /* count */ }

static volatile LONG Last;
void SetLast(LONG value) { Last = value; }

void ReadThrough(LONG *pointer) { Count = *pointer; /* read */ }
void ReturnAt(KIRQL irql) { SetIrql(irql); /* returns */ }

void CallAt(KIRQL irql)
{
    SetIrql(irql);
    NeedsPassive(); /* call */
    SetIrql(PASSIVE_LEVEL);
}

void Pageable(KIRQL irql)
{
    SetIrql(irql); /* raise */
    SetIrql(PASSIVE_LEVEL);
}

#pragma data_seg("PAGEDATA")
static LONG Seldom = 1, Neighbour = 2;
#pragma data_seg()
#pragma data_seg("PAGEMORE")
static LONG Other = 3;
#pragma data_seg()

void TouchAt(KIRQL irql)
{
    SetIrql(irql);
    Seldom++; /* touch */
    SetIrql(PASSIVE_LEVEL);
}

void TouchOtherAt(KIRQL irql)
{
    PVOID section = MmLockPagableDataSection(&Seldom);
    SetIrql(irql);
    Other++; /* other section */
    SetIrql(PASSIVE_LEVEL);
    MmUnlockPagableImageSection(section);
}

void TouchAfterUnlocking(ULONG unlocks)
{
    PVOID section = MmLockPagableDataSection(&Neighbour);
    MmLockPagableSectionByHandle(section);
    while (unlocks--) MmUnlockPagableImageSection(section);
    TouchAt(DISPATCH_LEVEL);
    MmUnlockPagableImageSection(section);
}

void LockAndUnlock(ULONG unlocks)
{
    PVOID section = MmLockPagableDataSection(&Other);
    while (unlocks--) MmUnlockPagableImageSection(section);
}

void DescribePageable(int locked)
{
    PVOID section = locked ? MmLockPagableDataSection(&Other) : NULL;
    PMDL mdl = IoAllocateMdl(&Other, sizeof Other, FALSE, FALSE, NULL);
    MmBuildMdlForNonPagedPool(mdl);
    IoFreeMdl(mdl);
    if (locked) MmUnlockPagableImageSection(section);
}

void Lockable(void);
#pragma alloc_text(PAGELK, Lockable)

void Lockable(void) { (void)Last; KeStallExecutionProcessor(1); /* lockable */ }

static PVOID CodeSection;
void LockCode(void) { CodeSection = MmLockPagableCodeSection(Lockable); }
void UnlockCode(void) { MmUnlockPagableImageSection(CodeSection); }

void RelockCode(void)
{
    UnlockCode();
    MmLockPagableSectionByHandle(CodeSection);
}

void RunLockableAt(KIRQL irql)
{
    SetIrql(irql);
    Lockable();
    SetIrql(PASSIVE_LEVEL);
}

void RunPageableLocked(void)
{
    PVOID section = MmLockPagableCodeSection(Pageable);
    Pageable(DISPATCH_LEVEL);
    MmUnlockPagableImageSection(section);
}
