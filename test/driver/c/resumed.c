/* Stops at calls of the machine in every kind of place. The answers decide where it goes next. */
#include <kernel.h>

LONG Ask(void);
LONG AskAround(void *Function, LONG Argument);

LONG Total;
volatile LONG Shared;

static LONG Sum(int count, ...) {
    va_list list;
    LONG sum = 0;
    va_start(list, count);
    while (count--) sum += va_arg(list, LONG) * Ask();
    return sum;
}

static LONG Guarded(LONG value) {
    __try {
        __try {
            if (Ask() & 1) Raise(value | 1);
        } __finally {
            Total += Ask();
        }
    } __except (Ask() >= 0) {
        return _exception_code() + Ask();
    }
    return value;
}

LONG Walk(LONG depth) {
    LONG kept = Ask(), cells[2] = {depth, kept}, *pool = Allocate(8);
    *pool = kept + 1;
    switch (Ask()) {
    case 0: kept += Sum(2, kept, depth); break;
    case 1: kept += Guarded(kept); break;
    case 2: Shared += _InterlockedIncrement(&Shared); break;
    default: memcpy(pool, cells, sizeof cells); break;
    }
    if (depth > 0) kept += Ask() & 1 ? Walk(depth - 1) : AskAround((void *)Walk, depth - 1);
    kept = 3 * kept + *pool + cells[1] + Total + Shared;
    Free(pool);
    return kept;
}

void Poll(void) {
    for (ULONG turns = 0; Ask(); turns++) {
    }
}
