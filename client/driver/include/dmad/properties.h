// Device properties that are named by a key.
#pragma once

#include "objects.h"

typedef ULONG DEVPROPTYPE, *PDEVPROPTYPE, DEVPROPID, *PDEVPROPID;
typedef GUID DEVPROPGUID, *PDEVPROPGUID;
typedef CHAR DEVPROP_BOOLEAN, *PDEVPROP_BOOLEAN;

typedef struct _DEVPROPKEY {
  DEVPROPGUID fmtid;
  DEVPROPID pid;
} DEVPROPKEY, *PDEVPROPKEY;

#define DEVPROP_TRUE ((DEVPROP_BOOLEAN)-1)
#define DEVPROP_FALSE ((DEVPROP_BOOLEAN)0)

#define DEVPROP_TYPE_EMPTY 0x0
#define DEVPROP_TYPE_BYTE 0x3
#define DEVPROP_TYPE_UINT16 0x5
#define DEVPROP_TYPE_INT32 0x6
#define DEVPROP_TYPE_UINT32 0x7
#define DEVPROP_TYPE_UINT64 0x9
#define DEVPROP_TYPE_GUID 0xD
#define DEVPROP_TYPE_BOOLEAN 0x11
#define DEVPROP_TYPE_STRING 0x12
#define DEVPROP_TYPE_BINARY 0x1003
#define DEVPROP_TYPE_STRING_LIST 0x2012

#define LOCALE_NEUTRAL 0
#define DEFINE_DEVPROPKEY(Name, a, b, c, d0, d1, d2, d3, d4, d5, d6, d7, Id) \
  DMAD_CONSTANT DEVPROPKEY Name = {{a, b, c, {d0, d1, d2, d3, d4, d5, d6, d7}}, Id}

NTSTATUS IoGetDevicePropertyData(PDEVICE_OBJECT Pdo, const DEVPROPKEY *PropertyKey, LCID Lcid,
                                 ULONG Flags, ULONG Size, PVOID Data, PULONG RequiredSize,
                                 PDEVPROPTYPE Type);
NTSTATUS IoSetDevicePropertyData(PDEVICE_OBJECT Pdo, const DEVPROPKEY *PropertyKey, LCID Lcid,
                                 ULONG Flags, DEVPROPTYPE Type, ULONG Size, PVOID Data);
NTSTATUS IoGetDeviceInterfacePropertyData(PUNICODE_STRING SymbolicLinkName,
                                          const DEVPROPKEY *PropertyKey, LCID Lcid, ULONG Flags,
                                          ULONG Size, PVOID Data, PULONG RequiredSize,
                                          PDEVPROPTYPE Type);
NTSTATUS IoSetDeviceInterfacePropertyData(PUNICODE_STRING SymbolicLinkName,
                                          const DEVPROPKEY *PropertyKey, LCID Lcid, ULONG Flags,
                                          DEVPROPTYPE Type, ULONG Size, PVOID Data);
#define PLUGPLAY_PROPERTY_PERSISTENT 0x1
