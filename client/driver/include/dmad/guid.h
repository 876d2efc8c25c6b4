// The part of guiddef.h that is read only once.
#pragma once

#include "../string.h"

#define GUID_DEFINED
typedef struct _GUID {
  unsigned long Data1;
  unsigned short Data2;
  unsigned short Data3;
  unsigned char Data4[8];
} GUID, *LPGUID, IID, CLSID;
typedef const GUID *LPCGUID;

#ifdef __cplusplus
typedef const GUID &REFGUID, &REFIID, &REFCLSID;
extern "C++" {
inline int IsEqualGUID(REFGUID a, REFGUID b) { return memcmp(&a, &b, sizeof(GUID)) == 0; }
inline bool operator==(REFGUID a, REFGUID b) { return IsEqualGUID(a, b); }
inline bool operator!=(REFGUID a, REFGUID b) { return !IsEqualGUID(a, b); }
}
#else
typedef const GUID *REFGUID, *REFIID, *REFCLSID;
#define IsEqualGUID(a, b) (memcmp(a, b, sizeof(GUID)) == 0)
#endif
#define IsEqualIID IsEqualGUID
#define InlineIsEqualGUID IsEqualGUID

// Defines a GUID whether or not initguid.h came first, as one of Windows' libraries would.
#define DMAD_GUID(Name, a, b, c, ...) DMAD_CONSTANT GUID Name = {a, b, c, {__VA_ARGS__}}
