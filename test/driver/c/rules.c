/* Each function named for a rule breaks it, at the line so marked, only if `broken` is true. */
#include <kernel.h>

typedef struct { LONG First, Second; } PAIR;
LONG Global[4];
extern LONG Supplied, Absent;
void Lacking(void);

LONG NullPointer(LONG broken) {
    PAIR pair = {1, 2}, *pointer = broken ? NULL : &pair;
    return pointer->Second; /* NullPointer */
}
void NullCall(LONG broken) {
    void (*function)(void) = broken ? NULL : Wait;
    function(); /* NullCall */
}
LONG HighBits(LONG broken) {
    return *(LONG *)((SIZE_T)Global + ((SIZE_T)broken << 32)); /* HighBits */
}
LONG UnsetPointer(LONG broken) {
    LONG **holder = Allocate(8);
    if (!broken) *holder = Global;
    return **holder; /* UnsetPointer */
}
void PoolOverrun(LONG broken) {
    UCHAR *block = Allocate(13);
    block[12 + broken] = 0; /* PoolOverrun */
}
void PoolUnderrun(LONG broken) {
    UCHAR *block = (Allocate(16), Allocate(16));
    block[-broken] = 0; /* PoolUnderrun */
}
void HugeFill(LONG broken) {
    memset(Allocate(300000), 0, broken ? (SIZE_T)-1 : 300000); /* HugeFill */
}
void StackOverrun(LONG broken) {
    UCHAR buffer[8];
    buffer[7 + broken] = 0; /* StackOverrun */
}
void AllocaOverrun(LONG broken) {
    memcpy(_alloca(12 - broken), Global, 12); /* AllocaOverrun */
}
void GlobalOverrun(LONG broken) {
    StoreInHeader(&Global[3 + broken], 1); /* GlobalOverrun */
}
void WriteToConstant(LONG broken) {
    char copy[] = "text", *text = broken ? "text" : copy;
    *text = 'n'; /* WriteToConstant */
}
LONG UseAfterFree(LONG broken) {
    LONG *block = Allocate(4); /* allocation */
    if (broken) Free(block); /* release */
    Allocate(4);
    return *block; /* UseAfterFree */
}
static void Escape(LONG **out) { LONG local = 1; *out = &local; }
static LONG Reuse(LONG *pointer) {
    LONG other[1] = {2};
    return *pointer + other[0]; /* UseAfterReturn */
}
LONG UseAfterReturn(LONG broken) {
    LONG *pointer = Global;
    if (broken) Escape(&pointer);
    return Reuse(pointer);
}
void DoubleFree(LONG broken) {
    void *block = Allocate(4);
    if (broken) Free(block);
    Free(block); /* DoubleFree */
}
void BadFree(LONG broken) {
    Free((UCHAR *)Allocate(4) + broken); /* BadFree */
}
void Leak(LONG broken) {
    void *block = Allocate(24); /* Leak */
    if (!broken) Free(block);
}
static void Deep(LONG depth) { /* StackOverflow */
    UCHAR buffer[1000];
    buffer[depth] = 0;
    if (depth > 1) Deep(depth - 1);
}
void StackOverflow(LONG broken) { Deep(broken ? 25 : 23); }
void EndlessLoop(LONG broken) {
    for (UCHAR i = 0; i < 255 + broken; i++) {} /* EndlessLoop */
}
LONG DivisionByZero(LONG broken) {
    return 7 % (1 - broken); /* DivisionByZero */
}
LONG DivisionOverflow(LONG broken) {
    return (-0x7FFFFFFF - broken) / (broken - broken - 1); /* DivisionOverflow */
}
LONG UnsetCondition(LONG broken) {
    LONG status;
    if (!broken) status = 0;
    if (status < 0) return 1; /* UnsetCondition */
    return 0;
}
static LONG Twice(LONG value) { return 2 * value; }
LONG UnsetAfterCopies(LONG broken) {
    struct { LONG Items[8]; } first, *second = Allocate(sizeof first);
    first.Items[broken] = 1;
    *second = first;
    switch (Twice(second->Items[0]) + 1) { /* UnsetAfterCopies */
    case 3: return 1;
    }
    return 0;
}
LONG UnsetIndex(LONG broken) {
    volatile UCHAR *index = Allocate(1);
    if (!broken) *index = 0xCD;
    return Global[*index & 3]; /* UnsetIndex */
}
LONG UnsetBitField(LONG broken) {
    struct { ULONG Low : 3, Middle : 13, High : 16; } bits;
    bits.Low = 5;
    if (!broken) bits.High = 7;
    if (bits.Low != 5) return 2;
    return bits.High == 7 ? 1 : 0; /* UnsetBitField */
}
LONG UnsetBits(LONG broken) {
    ULONG flags;
    flags |= 4;
    flags &= ~1u;
    if (flags == 0 || (flags & 1) || !((flags << 8) >> 10 & 1)) return 2;
    return flags & (4 << broken) ? Global[0] : 0; /* UnsetBits */
}
void Unreachable(LONG broken) {
    __assume(!broken); /* Unreachable */
}
void Unhandled(LONG broken) {
    __try {
        Raise(0xC000009A); /* Unhandled */
    } __except (!broken) {
    }
}
void Breakpoint(LONG broken) {
    if (broken) __debugbreak(); /* Breakpoint */
}
void Assertion(LONG broken) {
    if (broken) __int2c(); /* Assertion */
}
void FastFail(LONG broken) {
    if (broken) __fastfail(3); /* FastFail */
}
void MissingFunction(LONG broken) {
    if (broken) Lacking(); /* MissingFunction */
}
LONG MissingVariable(LONG broken) {
    return broken ? Absent : Supplied; /* MissingVariable */
}
void UnsupportedCode(LONG broken) {
    if (broken) __asm__("wbinvd"); /* UnsupportedCode */
}
void DeadObject(LONG broken) {
    LONG event = 5;
    Register(&event);
    if (!broken) Unregister(&event);
} /* DeadObject */
void DeadThread(LONG broken) {
    LONG event = 5;
    if (broken) Register(&event);
    Terminate(); /* DeadThread */
    __debugbreak();
}

LONG Read(LONG *source) { return *source; } /* Read */
void Write(LONG *target, LONG value) { *target = value; } /* Write */
void Copy(void *to, void *from, SIZE_T length) { memcpy(to, from, length); }
ULONGLONG Exchange(volatile ULONGLONG *target, ULONGLONG value) {
    ULONGLONG old = *target;
    *target = value;
    return old;
}

LONG Count;
void Increment(void) {
    LONG seen = Count;
    StoreInHeader(&Count, seen + 1);
}
void Interlocked(void) { _InterlockedIncrement(&Count); }
LONG Scratch(LONG value) {
    LONG local[2] = {value, value}, *pool = Allocate(4);
    *pool = local[1];
    Wait(); /* waiting */
    value = *pool + local[0];
    Free(pool);
    return value;
}
LONG Many(LONG count) {
    LONG sum[1] = {0};
    while (count--) sum[0] += NullPointer(0);
    return sum[0];
}
ULONG CountTo(ULONG end) {
    ULONG count = 0;
    while (count < end) count++;
    return count;
}
LONG Endless(void) { return CallBack((void *)Endless, 0); }
LONG Outer(LONG value) { return Scratch(value); } /* outer */
