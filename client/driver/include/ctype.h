// Classes of ASCII characters.
#pragma once

#include "stddef.h"

DMAD_INLINE int isdigit(int c) { return c >= '0' && c <= '9'; }

DMAD_INLINE int isupper(int c) { return c >= 'A' && c <= 'Z'; }

DMAD_INLINE int islower(int c) { return c >= 'a' && c <= 'z'; }

DMAD_INLINE int isalpha(int c) { return isupper(c) || islower(c); }

DMAD_INLINE int isalnum(int c) { return isalpha(c) || isdigit(c); }

DMAD_INLINE int isspace(int c) { return c == ' ' || (c >= '\t' && c <= '\r'); }

DMAD_INLINE int isprint(int c) { return c >= ' ' && c <= '~'; }

DMAD_INLINE int toupper(int c) { return islower(c) ? c - 'a' + 'A' : c; }

DMAD_INLINE int tolower(int c) { return isupper(c) ? c - 'A' + 'a' : c; }

DMAD_INLINE int isxdigit(int c) { return isdigit(c) || (tolower(c) >= 'a' && tolower(c) <= 'f'); }

DMAD_INLINE wint_t towupper(wint_t c) { return (wint_t)toupper(c); }

DMAD_INLINE wint_t towlower(wint_t c) { return (wint_t)tolower(c); }
