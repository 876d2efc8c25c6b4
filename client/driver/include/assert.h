// C's assertion, which is always checked.
#pragma once

#include "dmad/compiler.h"

EXTERN_C void DmadAssertionFailed(const char *expression, const char *message);

#define assert(condition) ((condition) ? (void)0 : DmadAssertionFailed(#condition, 0))
#ifndef __cplusplus
#define static_assert _Static_assert
#endif
