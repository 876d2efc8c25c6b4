// Formatting and scanning, in Windows' dialect.
#pragma once

#include "stdarg.h"
#include "stddef.h"

#define EOF (-1)

EXTERN_C_START

// Each writes at most `count` characters, and a terminator if that fits too. It gives the length
// of the text, or -1 if that exceeds `count`. With no buffer and no count it only measures.
int _vsnprintf(char *buffer, size_t count, const char *format, va_list arguments);
int _vsnwprintf(wchar_t *buffer, size_t count, const wchar_t *format, va_list arguments);

int sprintf(char *buffer, const char *format, ...);
int swprintf(wchar_t *buffer, const wchar_t *format, ...);
int vsprintf(char *buffer, const char *format, va_list arguments);
int _snprintf(char *buffer, size_t count, const char *format, ...);
int _snwprintf(wchar_t *buffer, size_t count, const wchar_t *format, ...);
int sprintf_s(char *buffer, size_t size, const char *format, ...);
int swprintf_s(wchar_t *buffer, size_t size, const wchar_t *format, ...);
int vsprintf_s(char *buffer, size_t size, const char *format, va_list arguments);
int vswprintf_s(wchar_t *buffer, size_t size, const wchar_t *format, va_list arguments);
int _snprintf_s(char *buffer, size_t size, size_t count, const char *format, ...);
int _snwprintf_s(wchar_t *buffer, size_t size, size_t count, const wchar_t *format, ...);
int _vsnprintf_s(char *buffer, size_t size, size_t count, const char *format, va_list arguments);
int _vsnwprintf_s(wchar_t *buffer, size_t size, size_t count, const wchar_t *format,
                  va_list arguments);
int sscanf_s(const char *buffer, const char *format, ...);
int swscanf_s(const wchar_t *buffer, const wchar_t *format, ...);
#define vsnprintf _vsnprintf

EXTERN_C_END
