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
void ReturnAt(KIRQL irql) { SetIrql(irql); }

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
