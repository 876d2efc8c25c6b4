// The little of it that the kernel has.
#pragma once

#include "ctype.h"
#include "intrin.h"
#include "limits.h"
#include "minmax.h"

#define __min(a, b) (((a) < (b)) ? (a) : (b))
#define __max(a, b) (((a) > (b)) ? (a) : (b))

DMAD_INLINE int abs(int n) { return n < 0 ? -n : n; }

DMAD_INLINE long labs(long n) { return n < 0 ? -n : n; }

DMAD_LIBRARY long atol(const char *text) {
  unsigned long value = 0;
  while (isspace(*text)) text++;
  int negative = *text == '-';
  if (negative || *text == '+') text++;
  while (isdigit(*text)) value = value * 10 + (unsigned long)(*text++ - '0');
  return (long)(negative ? 0 - value : value);
}

DMAD_INLINE int atoi(const char *text) { return (int)atol(text); }

int rand(void);
void srand(unsigned int seed);
typedef int (*DMAD_COMPARE)(const void *a, const void *b);
void qsort(void *base, size_t count, size_t size, DMAD_COMPARE compare);
