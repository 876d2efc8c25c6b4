#pragma once

#define WdfDriverInitNonPnpDriver 1
typedef struct _WDF_DRIVER_CONFIG {
  ULONG Size;
  PVOID EvtDriverDeviceAdd, EvtDriverUnload;
  ULONG DriverInitFlags, DriverPoolTag;
} WDF_DRIVER_CONFIG;

typedef NTSTATUS (*PFN_WDFDRIVERCREATE)(PVOID, PVOID, PVOID, PVOID, PVOID, PVOID);

FORCEINLINE NTSTATUS
WdfDriverCreate(PDRIVER_OBJECT Object, PUNICODE_STRING Path, PVOID Attributes,
                WDF_DRIVER_CONFIG *Config, WDFDRIVER *Driver)
{
    return ((PFN_WDFDRIVERCREATE)WdfFunctions[116])(WdfDriverGlobals, Object, Path, Attributes,
                                                    Config, Driver);
}

FORCEINLINE VOID
WdfNotInDmad(VOID)
{
    WdfFunctions[999]();
}
