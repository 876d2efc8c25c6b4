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
typedef const GUID *LPCGUID, *REFGUID, *REFIID;

#define IsEqualGUID(a, b) (memcmp(a, b, sizeof(GUID)) == 0)
#define InlineIsEqualGUID IsEqualGUID
