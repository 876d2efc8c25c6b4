// Device objects with a security descriptor.
#pragma once

#include "wdm.h"

EXTERN_C_START

NTSTATUS IoCreateDeviceSecure(PDRIVER_OBJECT DriverObject, ULONG DeviceExtensionSize,
                              PUNICODE_STRING DeviceName, DEVICE_TYPE DeviceType,
                              ULONG DeviceCharacteristics, BOOLEAN Exclusive,
                              PCUNICODE_STRING DefaultSDDLString, LPCGUID DeviceClassGuid,
                              PDEVICE_OBJECT *DeviceObject);
#define WdmlibIoCreateDeviceSecure IoCreateDeviceSecure

#define DMAD_SDDL(Name, Entries) DECLARE_GLOBAL_CONST_UNICODE_STRING(Name, L"D:P" Entries)
DMAD_SDDL(SDDL_DEVOBJ_KERNEL_ONLY, "");
DMAD_SDDL(SDDL_DEVOBJ_SYS_ALL, "(A;;GA;;;SY)");
DMAD_SDDL(SDDL_DEVOBJ_SYS_ALL_ADM_ALL, "(A;;GA;;;SY)(A;;GA;;;BA)");
DMAD_SDDL(SDDL_DEVOBJ_SYS_ALL_ADM_RX, "(A;;GA;;;SY)(A;;GRGX;;;BA)");
DMAD_SDDL(SDDL_DEVOBJ_SYS_ALL_ADM_RWX_WORLD_R, "(A;;GA;;;SY)(A;;GRGWGX;;;BA)(A;;GR;;;WD)");
DMAD_SDDL(SDDL_DEVOBJ_SYS_ALL_ADM_RWX_WORLD_R_RES_R,
          "(A;;GA;;;SY)(A;;GRGWGX;;;BA)(A;;GR;;;WD)(A;;GR;;;RC)");
DMAD_SDDL(SDDL_DEVOBJ_SYS_ALL_ADM_RWX_WORLD_RW_RES_R,
          "(A;;GA;;;SY)(A;;GRGWGX;;;BA)(A;;GRGW;;;WD)(A;;GR;;;RC)");
DMAD_SDDL(SDDL_DEVOBJ_SYS_ALL_ADM_RWX_WORLD_RWX_RES_RWX,
          "(A;;GA;;;SY)(A;;GRGWGX;;;BA)(A;;GRGWGX;;;WD)(A;;GRGWGX;;;RC)");
#define SDDL_DEVOBJ_INF_SUPPLIED SDDL_DEVOBJ_KERNEL_ONLY

EXTERN_C_END
