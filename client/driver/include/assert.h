// C's assertion, which is always checked.
#pragma once

void DmadAssertionFailed(const char *expression, const char *message);

#define assert(condition) ((condition) ? (void)0 : DmadAssertionFailed(#condition, 0))
#define static_assert _Static_assert
