// A few lines in the manner of the SDK, written for the tests of --wdk.
#ifndef _NTDEF_
#define _NTDEF_

#if !defined(WINNT) || !defined(_WIN32_WINNT) || !defined(WINVER) || NTDDI_VERSION < 0x06010000
#error The build must say which Windows it is for.
#endif

#ifdef __cplusplus
#define EXTERN_C extern "C"
#else
#define EXTERN_C extern
#endif
#define DECLSPEC_SELECTANY __declspec(selectany)
#define NTKERNELAPI __declspec(dllimport)
#define FORCEINLINE __forceinline
#define VOID void
#define NULL 0
#define FALSE 0
#define TRUE 1

typedef void *PVOID, *HANDLE;
typedef char CHAR, CCHAR;
typedef const char *PCSTR;
typedef unsigned char UCHAR, BOOLEAN, KIRQL;
typedef unsigned short USHORT, WCHAR;
typedef long LONG, NTSTATUS;
typedef unsigned long ULONG;
typedef __int64 LONG_PTR;
typedef unsigned __int64 ULONG64, ULONGLONG, SIZE_T;

typedef struct _UNICODE_STRING {
  USHORT Length, MaximumLength;
  WCHAR *Buffer;
} UNICODE_STRING, *PUNICODE_STRING;

#endif
