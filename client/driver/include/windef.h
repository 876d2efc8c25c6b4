// The names that user-mode code has for the basic types, for headers that both sides share.
#pragma once

#include "ntdef.h"

typedef unsigned char BYTE, *PBYTE;
typedef unsigned short WORD, *PWORD;
typedef unsigned long DWORD, *PDWORD;
typedef unsigned int UINT, *PUINT;
typedef int BOOL, *PBOOL;
typedef float FLOAT, *PFLOAT;
typedef int *PINT;
typedef void *LPVOID;
typedef const void *LPCVOID;
typedef BYTE *LPBYTE;
typedef WORD *LPWORD;
typedef DWORD *LPDWORD;

#define WINAPI
#define CALLBACK
#define APIENTRY

#define MAX_PATH 260
#define LOBYTE(n) ((BYTE)(ULONG_PTR)(n))
#define HIBYTE(n) ((BYTE)((ULONG_PTR)(n) >> 8))
#define LOWORD(n) ((WORD)(ULONG_PTR)(n))
#define HIWORD(n) ((WORD)((ULONG_PTR)(n) >> 16))
#define MAKEWORD(low, high) ((WORD)(LOBYTE(low) | LOBYTE(high) << 8))
#define MAKELONG(low, high) ((LONG)(LOWORD(low) | (DWORD)LOWORD(high) << 16))
