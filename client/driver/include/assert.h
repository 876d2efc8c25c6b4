// C's assertion, which is checked unless NDEBUG is defined.
#pragma once

#include "dmad/compiler.h"

EXTERN_C void DmadAssertionFailed(const char *expression, const char *message);

#ifdef NDEBUG
#define assert(condition) ((void)0)
#else
#define assert(condition) ((condition) ? (void)0 : DmadAssertionFailed(#condition, 0))
#endif
#ifndef __cplusplus
#define static_assert _Static_assert
#endif
