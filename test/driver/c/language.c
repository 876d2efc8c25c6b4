/* Each function logs what it computes, and language.test.ts knows what x64 Windows gives. */
#include <kernel.h>
#include "shared.h"

typedef struct { UCHAR Byte; void *Pointer; LONG Long; } PADDED;
#pragma pack(push, 1)
typedef struct { UCHAR Byte; ULONGLONG Wide; } PACKED;
#pragma pack(pop)
typedef struct { UCHAR A : 3; ULONG B : 9; LONG C : 5; } BITS;

static LONG Table[3][2] = {{1, 2}, {3, 4}, {5, 6}};
static struct { const char *Name; LONG *Cell; LONG (*Function)(LONG); } Entry = {
    "a\"\\\xff", &Table[2][1], Twice};
static LONG Private = 1;

void Layout(void) {
    PACKED packed = {1, 0x1122334455667788};
    BITS bits = {5, 300, -3};
    __declspec(align(512)) UCHAR aligned[4];
    bits.B += 300;
    Log(1, (ULONG)((SIZE_T)aligned % 512));
    Log(4, sizeof(long), sizeof(L'x'), sizeof(PADDED), sizeof(BITS));
    Log(4, packed.Wide, bits.A, bits.B, bits.C == -3);
    Log(4, *Entry.Cell, Entry.Function(4), (UCHAR)Entry.Name[3], L"xy"[1]);
}

void Linking(void) {
    Tentative = 7;
    Log(4, Private, OtherPrivate(), Inline(1), Chosen);
}

void Integers(LONG a, LONG b, LONGLONG wide) {
    Log(6, a / b, a % b, (ULONG)a / (ULONG)b, a >> 1, (ULONG)a >> (b + 32), (signed char)(a * 40));
    Log(5, wide * a, wide / a, (ULONGLONG)wide >> 60, a < b, (ULONG)a < (ULONG)b);
}

void Floats(LONG a) {
    float half = a / 2.0f;
    Log(3, half * 1.5, (LONG)-half, half < 0.1f);
}

LONG Branches(LONG n) {
    LONG sum = 0;
    for (LONG i = 0; i < n; i++) {
        switch (i % 4) {
        case 0: continue;
        case 1: sum += i > 4 && n ? 100 : 10; break;
        default: sum++;
        }
    }
    if (n & 1) goto inside;
    while (sum < 1000) {
        sum *= 2;
    inside:
        sum++;
    }
    return sum;
}

static LARGE_INTEGER Next(LARGE_INTEGER value) { value.QuadPart++; return value; }
static PADDED Changed(PADDED value) { value.Long++; return value; }

void Structures(void) {
    LARGE_INTEGER value = {{0xFFFFFFFF, 0x7FFFFFF0}};
    PADDED before = {1, NULL, 2};
    PADDED after = Changed(before);
    Log(4, Next(value), value.HighPart, before.Long, after.Long);
}

static void Variadic(int count, ...) {
    va_list list, copy;
    va_start(list, count);
    va_copy(copy, list);
    LONG first = va_arg(list, LONG);
    Wait();
    ULONGLONG second = va_arg(list, ULONGLONG);
    Log(3, first, second, va_arg(list, double));
    LogList(count, copy);
    va_end(list);
}

void Variadics(void) { Variadic(2, 1, 0xFFFFFFFFFFFFFFFEull, 2.5); }

static UCHAR Narrow(void *handle, LONG missing) { Log(2, handle, missing); return 1; }

void Mismatched(void) {
    void *function = (void *)Narrow;
    Log(1, (UCHAR)((ULONGLONG(*)(ULONGLONG, int, int))function)(5, 6, 7));
    ((void (*)(int))function)(8);
}

LONG CallPointer(LONG (*function)(LONG), LONG argument) { return function(argument) + 1; }
ULONGLONG Cookie(void *(*echo)(void *), ULONGLONG bits) { return (SIZE_T)echo((void *)bits); }
LONG Recurse(LONG n) { Wait(); return n == 0 ? 0 : n + CallBack((void *)Recurse, n - 1); }

void Intrinsics(void) {
    static LONG cells[2];
    static LONGLONG wide = 0xFFFFFFFF;
    static void *pointer = (void *)3;
    ULONG low = 0, high = 0;
    ULONGLONG product;
    Log(1, _InterlockedIncrement(cells));
    Log(1, _InterlockedCompareExchange(cells, 9, 0));
    Log(1, _InterlockedCompareExchange(cells, 8, 1));
    Log(1, _InterlockedOr(cells, 1));
    Log(1, _interlockedbittestandset(cells, 33));
    Log(1, _bittestandreset(cells, 3));
    Log(2, _InterlockedExchangeAdd64(&wide, 1), _InterlockedExchangePointer(&pointer, NULL));
    Log(4, cells[0], cells[1], wide, pointer);
    _ReadWriteBarrier();
    __faststorefence();
    _mm_pause();
    _BitScanForward(&low, 0x50);
    _BitScanReverse64(&high, 1ull << 40);
    Log(4, low, high, _BitScanForward(&low, 0), __popcnt(high));
    Log(3, _byteswap_ushort(0x1234), _byteswap_ulong(0x12345678), _byteswap_uint64(0x12F0));
    Log(3, _rotl(0x80000001, low), _rotr64(1, low), __builtin_bswap32(high));
    Log(2, __mulh(-wide, wide * 3), _umul128(~0ull, wide + 1, &product));
    Log(1, product);
}

void Overflows(LONGLONG a, LONGLONG b) {
    LONGLONG s;
    ULONGLONG u, x = a, y = b;
    Log(6, __builtin_add_overflow(a, b, &s), __builtin_sub_overflow(a, b, &s),
        __builtin_mul_overflow(a, b, &s), __builtin_add_overflow(x, y, &u),
        __builtin_sub_overflow(x, y, &u), __builtin_mul_overflow(x, y, &u));
}

void Uninitialized(LONG never) {
    LONG scalar, array[2], *pool = Allocate(4);
    if (never) scalar = array[1] = 0;
    Log(3, scalar, array[1], *pool);
    array[1] = 5;
}

LONG Paged(void);
#pragma alloc_text(PAGE, Paged)
LONG Paged(void) { Wait(); return Twice(1); }
#pragma code_seg("INIT")
void Init(void) { Paged(); }
#pragma code_seg()
#pragma data_seg("PAGEDATA")
LONG PagedData = 1;
#pragma data_seg()

static LONG Filter(LONG label, LONG verdict) { Wait(); Log(1, label); return verdict; }

static void Inner(LONG status) {
    __try {
        __try {
            if (status) Raise(status); /* raise */
        } __except (Filter(1, 0)) {
            Log(1, 99);
        }
    } __finally {
        Wait();
        Log(2, 3, _abnormal_termination());
    }
    Log(1, 4);
}

LONG Exceptions(LONG status, LONG throughKernel) {
    LONG wanted = 0xC0000005;
    __try {
        if (throughKernel) CallBack((void *)Inner, status);
        else Inner(status);
        Log(1, 5);
    } __except (Filter(2, **(LONG **)_exception_info() == wanted)) {
        return _exception_code();
    }
    return 0;
}

LONG Jumps(LONG how) {
    LONG steps = 0;
    __try {
        if (how == 1) __leave;
        if (how == 2) return steps + 20;
        if (how == 3) goto out;
        steps++;
    } __finally {
        steps += 10;
        Log(1, _abnormal_termination());
    }
    steps += 100;
out:
    return steps;
}

LONG Collided(LONG second) {
    __try {
        __try {
            Raise(1);
        } __finally {
            __try { Raise(7); } __except (1) { Log(1, _exception_code()); }
            if (second) Raise(second);
        }
    } __except (1) {
        return _exception_code();
    }
    return 0;
}
