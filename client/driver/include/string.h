// Memory and strings. The string functions are C, so that the sandbox checks each access that they
// make.
#pragma once

#include "ctype.h"
#include "stddef.h"

// Not from errno.h, since drivers that come from Linux define its names themselves.
#define DMAD_EINVAL 22
#define DMAD_ERANGE 34
#define DMAD_STRUNCATE 80

EXTERN_C_START

void *memcpy(void *to, const void *from, size_t size);
void *memmove(void *to, const void *from, size_t size);
void *memset(void *to, int value, size_t size);
int memcmp(const void *a, const void *b, size_t size);

static inline void *memchr(const void *in, int value, size_t size) {
  for (const unsigned char *at = (const unsigned char *)in; size--; at++)
    if (*at == (unsigned char)value) return (void *)at;
  return NULL;
}

static inline errno_t memcpy_s(void *to, size_t room, const void *from, size_t size) {
  if (!size) return 0;
  if (!to) return DMAD_EINVAL;
  if (!from || room < size) {
    memset(to, 0, room);
    return from ? DMAD_ERANGE : DMAD_EINVAL;
  }
  memcpy(to, from, size);
  return 0;
}

static inline errno_t memmove_s(void *to, size_t room, const void *from, size_t size) {
  if (!size) return 0;
  if (!to || !from) return DMAD_EINVAL;
  if (room < size) return DMAD_ERANGE;
  memmove(to, from, size);
  return 0;
}

#define DMAD_CHAR char
#define DMAD_STR(name) str##name
#define DMAD__STR(name) _str##name

#include "dmad/string-template.h"

#define DMAD_CHAR wchar_t
#define DMAD_STR(name) wcs##name
#define DMAD__STR(name) _wcs##name

#include "dmad/string-template.h"

#define stricmp _stricmp
#define strnicmp _strnicmp
#define wcsicmp _wcsicmp
#define wcsnicmp _wcsnicmp

EXTERN_C_END
