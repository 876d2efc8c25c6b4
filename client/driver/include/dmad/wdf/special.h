// What few drivers use: the power management framework, companions, and the framework's own helpers.
#pragma once

#include "memory.h"

DECLARE_HANDLE(POHANDLE);
#define PO_FX_UNKNOWN_POWER 0xFFFFFFFF
#define PO_FX_UNKNOWN_TIME 0xFFFFFFFFFFFFFFFF

typedef struct _PO_FX_COMPONENT_IDLE_STATE {
  ULONGLONG TransitionLatency, ResidencyRequirement;
  ULONG NominalPower;
} PO_FX_COMPONENT_IDLE_STATE, *PPO_FX_COMPONENT_IDLE_STATE;
typedef struct _PO_FX_COMPONENT {
  GUID Id;
  ULONG IdleStateCount, DeepestWakeableIdleState;
  PPO_FX_COMPONENT_IDLE_STATE IdleStates;
} PO_FX_COMPONENT, *PPO_FX_COMPONENT;

typedef VOID PO_FX_COMPONENT_ACTIVE_CONDITION_CALLBACK(PVOID Context, ULONG Component);
typedef VOID PO_FX_COMPONENT_IDLE_CONDITION_CALLBACK(PVOID Context, ULONG Component);
typedef VOID PO_FX_COMPONENT_IDLE_STATE_CALLBACK(PVOID Context, ULONG Component, ULONG State);
typedef NTSTATUS PO_FX_POWER_CONTROL_CALLBACK(PVOID Context, LPCGUID Code, PVOID In, SIZE_T InBytes,
                                              PVOID Out, SIZE_T OutBytes, PSIZE_T Returned);
DMAD_EVENT(NTSTATUS, WDFDEVICE_WDM_POST_PO_FX_REGISTER_DEVICE, WDFDEVICE Device, POHANDLE Handle);
DMAD_EVENT(VOID, WDFDEVICE_WDM_PRE_PO_FX_UNREGISTER_DEVICE, WDFDEVICE Device, POHANDLE Handle);

typedef struct _WDF_POWER_FRAMEWORK_SETTINGS {
  ULONG Size;
  PFN_WDFDEVICE_WDM_POST_PO_FX_REGISTER_DEVICE EvtDeviceWdmPostPoFxRegisterDevice;
  PFN_WDFDEVICE_WDM_PRE_PO_FX_UNREGISTER_DEVICE EvtDeviceWdmPrePoFxUnregisterDevice;
  PPO_FX_COMPONENT Component;
  PO_FX_COMPONENT_ACTIVE_CONDITION_CALLBACK *ComponentActiveConditionCallback;
  PO_FX_COMPONENT_IDLE_CONDITION_CALLBACK *ComponentIdleConditionCallback;
  PO_FX_COMPONENT_IDLE_STATE_CALLBACK *ComponentIdleStateCallback;
  PO_FX_POWER_CONTROL_CALLBACK *PowerControlCallback;
  PVOID PoFxDeviceContext;
  ULONGLONG PoFxDeviceFlags;
  WDF_TRI_STATE DirectedPoFxEnabled;
} WDF_POWER_FRAMEWORK_SETTINGS, *PWDF_POWER_FRAMEWORK_SETTINGS;

static inline VOID WDF_POWER_FRAMEWORK_SETTINGS_INIT(PWDF_POWER_FRAMEWORK_SETTINGS Settings) {
  DMAD_INIT(Settings);
  Settings->DirectedPoFxEnabled = WdfUseDefault;
}

NTSTATUS WdfDeviceWdmAssignPowerFrameworkSettings(WDFDEVICE Device,
                                                  PWDF_POWER_FRAMEWORK_SETTINGS Settings);

DMAD_HANDLE(WDFCOMPANIONTARGET);
typedef enum _WDF_TASK_SEND_OPTIONS_FLAGS {
  WDF_TASK_SEND_OPTION_TIMEOUT = 1, WDF_TASK_SEND_OPTION_SYNCHRONOUS
} WDF_TASK_SEND_OPTIONS_FLAGS;
typedef struct _WDF_TASK_SEND_OPTIONS {
  ULONG Size, Flags;
  LONGLONG Timeout;
} WDF_TASK_SEND_OPTIONS, *PWDF_TASK_SEND_OPTIONS;

static inline VOID WDF_TASK_SEND_OPTIONS_INIT(PWDF_TASK_SEND_OPTIONS Options, ULONG Flags) {
  DMAD_INIT(Options);
  Options->Flags = Flags;
}

NTSTATUS WdfDeviceRetrieveCompanionTarget(WDFDEVICE Device, WDFCOMPANIONTARGET *Target);
NTSTATUS WdfCompanionTargetSendTaskSynchronously(
    WDFCOMPANIONTARGET Target, USHORT Queue, ULONG Operation, PWDF_MEMORY_DESCRIPTOR Input,
    PWDF_MEMORY_DESCRIPTOR Output, PWDF_TASK_SEND_OPTIONS Options, PULONG_PTR BytesReturned);
PEPROCESS WdfCompanionTargetWdmGetCompanionProcess(WDFCOMPANIONTARGET Target);

DMAD_EVENT(NTSTATUS, WDF_TRACE_CALLBACK, UCHAR MinorFunction, PVOID DataPath, ULONG BufferLength,
           PVOID Buffer, PVOID Context, PULONG Size);

NTSTATUS WdfDriverRegisterTraceInfo(PDRIVER_OBJECT DriverObject, PFN_WDF_TRACE_CALLBACK Callback,
                                    PVOID ControlBlock);
NTSTATUS WdfDriverErrorReportApiMissing(WDFDRIVER Driver, PCWSTR Extension, ULONG ApiIndex,
                                        BOOLEAN ReturnsStatus);
NTSTATUS WdfObjectQuery(WDFOBJECT Object, const GUID *Guid, ULONG Length, PVOID Buffer);
PVOID WdfGetTriageInfo(VOID);
