#include <kernel.h>
#include "shared.h"

static LONG Private = 20;

LONG Twice(LONG value) { return Inline(value) * 2 - 4; }
LONG OtherPrivate(void) { return Private + Tentative; }
