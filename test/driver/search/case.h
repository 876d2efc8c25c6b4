// What the cases of cases.ts share. Each is broken if `Bug` is set, and `Size` is its own to use.
#pragma once

#include "mailbox.h"

static BOOLEAN Bug;
static ULONG Size;

VOID Configure(BOOLEAN IsBroken, ULONG HowMany) {
  Bug = IsBroken;
  Size = HowMany;
}
