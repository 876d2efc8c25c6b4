// The little of it that the kernel has.
#pragma once

#include "ctype.h"
#include "intrin.h"
#include "limits.h"
#include "minmax.h"

#define __min(a, b) (((a) < (b)) ? (a) : (b))
#define __max(a, b) (((a) > (b)) ? (a) : (b))

EXTERN_C_START

static inline int abs(int n) { return n < 0 ? -n : n; }

static inline long labs(long n) { return n < 0 ? -n : n; }

static inline long atol(const char *text) {
  unsigned long value = 0;
  while (isspace(*text)) text++;
  int negative = *text == '-';
  if (negative || *text == '+') text++;
  while (isdigit(*text)) value = value * 10 + (unsigned long)(*text++ - '0');
  return (long)(negative ? 0 - value : value);
}

static inline int atoi(const char *text) { return (int)atol(text); }

long strtol(const char *text, char **end, int base);
unsigned long strtoul(const char *text, char **end, int base);
unsigned long long _strtoui64(const char *text, char **end, int base);
int rand(void);
void srand(unsigned int seed);
typedef int (*DMAD_COMPARE)(const void *a, const void *b);
void qsort(void *base, size_t count, size_t size, DMAD_COMPARE compare);

EXTERN_C_END
