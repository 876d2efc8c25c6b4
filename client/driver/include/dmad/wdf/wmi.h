// WMI providers and instances.
#pragma once

#include "objects.h"

typedef enum _WDF_WMI_PROVIDER_CONTROL {
  WdfWmiControlInvalid, WdfWmiEventControl, WdfWmiInstanceControl
} WDF_WMI_PROVIDER_CONTROL;
typedef enum _WDF_WMI_PROVIDER_FLAGS {
  WdfWmiProviderEventOnly = 0x1, WdfWmiProviderExpensive = 0x2, WdfWmiProviderTracing = 0x4,
  WdfWmiProviderValidFlags = 0x7
} WDF_WMI_PROVIDER_FLAGS;

DMAD_EVENT(NTSTATUS, WDF_WMI_PROVIDER_FUNCTION_CONTROL, WDFWMIPROVIDER Provider,
           WDF_WMI_PROVIDER_CONTROL Control, BOOLEAN Enable);
DMAD_EVENT(NTSTATUS, WDF_WMI_INSTANCE_QUERY_INSTANCE, WDFWMIINSTANCE Instance, ULONG OutBufferSize,
           PVOID OutBuffer, PULONG BufferUsed);
DMAD_EVENT(NTSTATUS, WDF_WMI_INSTANCE_SET_INSTANCE, WDFWMIINSTANCE Instance, ULONG InBufferSize,
           PVOID InBuffer);
DMAD_EVENT(NTSTATUS, WDF_WMI_INSTANCE_SET_ITEM, WDFWMIINSTANCE Instance, ULONG DataItemId,
           ULONG InBufferSize, PVOID InBuffer);
DMAD_EVENT(NTSTATUS, WDF_WMI_INSTANCE_EXECUTE_METHOD, WDFWMIINSTANCE Instance, ULONG MethodId,
           ULONG InBufferSize, ULONG OutBufferSize, PVOID Buffer, PULONG BufferUsed);

typedef struct _WDF_WMI_PROVIDER_CONFIG {
  ULONG Size;
  GUID Guid;
  ULONG Flags;
  ULONG MinInstanceBufferSize;
  PFN_WDF_WMI_PROVIDER_FUNCTION_CONTROL EvtWmiProviderFunctionControl;
} WDF_WMI_PROVIDER_CONFIG, *PWDF_WMI_PROVIDER_CONFIG;

static inline VOID WDF_WMI_PROVIDER_CONFIG_INIT(PWDF_WMI_PROVIDER_CONFIG Config, LPCGUID Guid) {
  DMAD_INIT(Config);
  Config->Guid = *Guid;
}

typedef struct _WDF_WMI_INSTANCE_CONFIG {
  ULONG Size;
  WDFWMIPROVIDER Provider;
  PWDF_WMI_PROVIDER_CONFIG ProviderConfig;
  BOOLEAN UseContextForQuery;
  BOOLEAN Register;
  PFN_WDF_WMI_INSTANCE_QUERY_INSTANCE EvtWmiInstanceQueryInstance;
  PFN_WDF_WMI_INSTANCE_SET_INSTANCE EvtWmiInstanceSetInstance;
  PFN_WDF_WMI_INSTANCE_SET_ITEM EvtWmiInstanceSetItem;
  PFN_WDF_WMI_INSTANCE_EXECUTE_METHOD EvtWmiInstanceExecuteMethod;
} WDF_WMI_INSTANCE_CONFIG, *PWDF_WMI_INSTANCE_CONFIG;

static inline VOID WDF_WMI_INSTANCE_CONFIG_INIT_PROVIDER(PWDF_WMI_INSTANCE_CONFIG Config,
                                                         WDFWMIPROVIDER Provider) {
  DMAD_INIT(Config);
  Config->Provider = Provider;
}

static inline VOID WDF_WMI_INSTANCE_CONFIG_INIT_PROVIDER_CONFIG(PWDF_WMI_INSTANCE_CONFIG Config,
                                                                PWDF_WMI_PROVIDER_CONFIG Provider) {
  DMAD_INIT(Config);
  Config->ProviderConfig = Provider;
}

// WMI keeps a string as its length in bytes, and then its characters.
static inline NTSTATUS WDF_WMI_BUFFER_APPEND_STRING(PVOID Buffer, ULONG Room,
                                                    PCUNICODE_STRING String, PULONG Needed) {
  PUSHORT counted = (PUSHORT)Buffer;
  *Needed = sizeof *counted + String->Length;
  if (*Needed > Room) return STATUS_BUFFER_TOO_SMALL;
  counted[0] = String->Length;
  RtlCopyMemory(counted + 1, String->Buffer, String->Length);
  return STATUS_SUCCESS;
}

NTSTATUS WdfDeviceAssignMofResourceName(WDFDEVICE Device, PCUNICODE_STRING MofResourceName);
NTSTATUS WdfWmiProviderCreate(WDFDEVICE Device, PWDF_WMI_PROVIDER_CONFIG Config,
                              PWDF_OBJECT_ATTRIBUTES Attributes, WDFWMIPROVIDER *Provider);
WDFDEVICE WdfWmiProviderGetDevice(WDFWMIPROVIDER Provider);
BOOLEAN WdfWmiProviderIsEnabled(WDFWMIPROVIDER Provider, WDF_WMI_PROVIDER_CONTROL Control);
ULONGLONG WdfWmiProviderGetTracingHandle(WDFWMIPROVIDER Provider);
NTSTATUS WdfWmiInstanceCreate(WDFDEVICE Device, PWDF_WMI_INSTANCE_CONFIG Config,
                              PWDF_OBJECT_ATTRIBUTES Attributes, WDFWMIINSTANCE *Instance);
NTSTATUS WdfWmiInstanceRegister(WDFWMIINSTANCE Instance);
VOID WdfWmiInstanceDeregister(WDFWMIINSTANCE Instance);
WDFDEVICE WdfWmiInstanceGetDevice(WDFWMIINSTANCE Instance);
WDFWMIPROVIDER WdfWmiInstanceGetProvider(WDFWMIINSTANCE Instance);
NTSTATUS WdfWmiInstanceFireEvent(WDFWMIINSTANCE Instance, ULONG EventDataSize, PVOID EventData);
