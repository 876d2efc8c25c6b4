// The C library's basic types.
#pragma once

#include "dmad/compiler.h"

typedef unsigned long long size_t, rsize_t, uintptr_t;
typedef long long ptrdiff_t, intptr_t;
#ifndef _NATIVE_WCHAR_T_DEFINED
typedef unsigned short wchar_t;
#endif
typedef unsigned short wint_t;
typedef int errno_t;
#define _SIZE_T_DEFINED
#define _WCHAR_T_DEFINED 1

#if !defined(NULL) && defined(__cplusplus)
#define NULL 0
#elif !defined(NULL)
#define NULL ((void *)0)
#endif
#define offsetof(type, field) __builtin_offsetof(type, field)
#define _countof(array) (sizeof(array) / sizeof((array)[0]))
#define _TRUNCATE ((size_t)-1)

#define __DMAD_WIDEN(text) L##text
#define _CRT_WIDE(text) __DMAD_WIDEN(text)
#define __FILEW__ _CRT_WIDE(__FILE__)
#define __FUNCTIONW__ _CRT_WIDE(__FUNCTION__)
