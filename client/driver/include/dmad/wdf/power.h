// A device's PnP and power callbacks, its power policy and its capabilities.
#pragma once

#include "objects.h"

typedef enum _WDF_POWER_DEVICE_STATE {
  WdfPowerDeviceInvalid, WdfPowerDeviceD0, WdfPowerDeviceD1, WdfPowerDeviceD2, WdfPowerDeviceD3,
  WdfPowerDeviceD3Final, WdfPowerDevicePrepareForHibernation, WdfPowerDeviceMaximum
} WDF_POWER_DEVICE_STATE, *PWDF_POWER_DEVICE_STATE;
typedef enum _WDF_SPECIAL_FILE_TYPE {
  WdfSpecialFileUndefined, WdfSpecialFilePaging, WdfSpecialFileHibernation, WdfSpecialFileDump,
  WdfSpecialFileBoot, WdfSpecialFilePostDisplay, WdfSpecialFileGuestAssigned, WdfSpecialFileMax
} WDF_SPECIAL_FILE_TYPE, *PWDF_SPECIAL_FILE_TYPE;

DMAD_EVENT(NTSTATUS, WDF_DEVICE_PREPARE_HARDWARE, WDFDEVICE Device, WDFCMRESLIST ResourcesRaw,
           WDFCMRESLIST ResourcesTranslated);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_RELEASE_HARDWARE, WDFDEVICE Device,
           WDFCMRESLIST ResourcesTranslated);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_D0_ENTRY, WDFDEVICE Device, WDF_POWER_DEVICE_STATE PreviousState);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_D0_ENTRY_POST_INTERRUPTS_ENABLED, WDFDEVICE Device,
           WDF_POWER_DEVICE_STATE PreviousState);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_D0_EXIT_PRE_INTERRUPTS_DISABLED, WDFDEVICE Device,
           WDF_POWER_DEVICE_STATE TargetState);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_D0_EXIT, WDFDEVICE Device, WDF_POWER_DEVICE_STATE TargetState);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_SELF_MANAGED_IO_INIT, WDFDEVICE Device);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_SELF_MANAGED_IO_SUSPEND, WDFDEVICE Device);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_SELF_MANAGED_IO_RESTART, WDFDEVICE Device);
DMAD_EVENT(VOID, WDF_DEVICE_SELF_MANAGED_IO_FLUSH, WDFDEVICE Device);
DMAD_EVENT(VOID, WDF_DEVICE_SELF_MANAGED_IO_CLEANUP, WDFDEVICE Device);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_QUERY_STOP, WDFDEVICE Device);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_QUERY_REMOVE, WDFDEVICE Device);
DMAD_EVENT(VOID, WDF_DEVICE_SURPRISE_REMOVAL, WDFDEVICE Device);
DMAD_EVENT(VOID, WDF_DEVICE_RELATIONS_QUERY, WDFDEVICE Device, DEVICE_RELATION_TYPE RelationType);
DMAD_EVENT(VOID, WDF_DEVICE_USAGE_NOTIFICATION, WDFDEVICE Device,
           WDF_SPECIAL_FILE_TYPE NotificationType, BOOLEAN IsInNotificationPath);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_USAGE_NOTIFICATION_EX, WDFDEVICE Device,
           WDF_SPECIAL_FILE_TYPE NotificationType, BOOLEAN IsInNotificationPath);

typedef struct _WDF_PNPPOWER_EVENT_CALLBACKS {
  ULONG Size;
  PFN_WDF_DEVICE_D0_ENTRY EvtDeviceD0Entry;
  PFN_WDF_DEVICE_D0_ENTRY_POST_INTERRUPTS_ENABLED EvtDeviceD0EntryPostInterruptsEnabled;
  PFN_WDF_DEVICE_D0_EXIT EvtDeviceD0Exit;
  PFN_WDF_DEVICE_D0_EXIT_PRE_INTERRUPTS_DISABLED EvtDeviceD0ExitPreInterruptsDisabled;
  PFN_WDF_DEVICE_PREPARE_HARDWARE EvtDevicePrepareHardware;
  PFN_WDF_DEVICE_RELEASE_HARDWARE EvtDeviceReleaseHardware;
  PFN_WDF_DEVICE_SELF_MANAGED_IO_CLEANUP EvtDeviceSelfManagedIoCleanup;
  PFN_WDF_DEVICE_SELF_MANAGED_IO_FLUSH EvtDeviceSelfManagedIoFlush;
  PFN_WDF_DEVICE_SELF_MANAGED_IO_INIT EvtDeviceSelfManagedIoInit;
  PFN_WDF_DEVICE_SELF_MANAGED_IO_SUSPEND EvtDeviceSelfManagedIoSuspend;
  PFN_WDF_DEVICE_SELF_MANAGED_IO_RESTART EvtDeviceSelfManagedIoRestart;
  PFN_WDF_DEVICE_SURPRISE_REMOVAL EvtDeviceSurpriseRemoval;
  PFN_WDF_DEVICE_QUERY_REMOVE EvtDeviceQueryRemove;
  PFN_WDF_DEVICE_QUERY_STOP EvtDeviceQueryStop;
  PFN_WDF_DEVICE_USAGE_NOTIFICATION EvtDeviceUsageNotification;
  PFN_WDF_DEVICE_RELATIONS_QUERY EvtDeviceRelationsQuery;
  PFN_WDF_DEVICE_USAGE_NOTIFICATION_EX EvtDeviceUsageNotificationEx;
} WDF_PNPPOWER_EVENT_CALLBACKS, *PWDF_PNPPOWER_EVENT_CALLBACKS;

static inline VOID WDF_PNPPOWER_EVENT_CALLBACKS_INIT(PWDF_PNPPOWER_EVENT_CALLBACKS Callbacks) {
  DMAD_INIT(Callbacks);
}

DMAD_EVENT(NTSTATUS, WDF_DEVICE_ARM_WAKE_FROM_S0, WDFDEVICE Device);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_ARM_WAKE_FROM_SX, WDFDEVICE Device);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_ARM_WAKE_FROM_SX_WITH_REASON, WDFDEVICE Device,
           BOOLEAN DeviceWakeEnabled, BOOLEAN ChildrenArmedForWake);
DMAD_EVENT(VOID, WDF_DEVICE_DISARM_WAKE_FROM_S0, WDFDEVICE Device);
DMAD_EVENT(VOID, WDF_DEVICE_DISARM_WAKE_FROM_SX, WDFDEVICE Device);
DMAD_EVENT(VOID, WDF_DEVICE_WAKE_FROM_S0_TRIGGERED, WDFDEVICE Device);
DMAD_EVENT(VOID, WDF_DEVICE_WAKE_FROM_SX_TRIGGERED, WDFDEVICE Device);

typedef struct _WDF_POWER_POLICY_EVENT_CALLBACKS {
  ULONG Size;
  PFN_WDF_DEVICE_ARM_WAKE_FROM_S0 EvtDeviceArmWakeFromS0;
  PFN_WDF_DEVICE_DISARM_WAKE_FROM_S0 EvtDeviceDisarmWakeFromS0;
  PFN_WDF_DEVICE_WAKE_FROM_S0_TRIGGERED EvtDeviceWakeFromS0Triggered;
  PFN_WDF_DEVICE_ARM_WAKE_FROM_SX EvtDeviceArmWakeFromSx;
  PFN_WDF_DEVICE_DISARM_WAKE_FROM_SX EvtDeviceDisarmWakeFromSx;
  PFN_WDF_DEVICE_WAKE_FROM_SX_TRIGGERED EvtDeviceWakeFromSxTriggered;
  PFN_WDF_DEVICE_ARM_WAKE_FROM_SX_WITH_REASON EvtDeviceArmWakeFromSxWithReason;
} WDF_POWER_POLICY_EVENT_CALLBACKS, *PWDF_POWER_POLICY_EVENT_CALLBACKS;

static inline VOID WDF_POWER_POLICY_EVENT_CALLBACKS_INIT(
    PWDF_POWER_POLICY_EVENT_CALLBACKS Callbacks) {
  DMAD_INIT(Callbacks);
}

typedef enum _WDF_POWER_POLICY_S0_IDLE_CAPABILITIES {
  IdleCapsInvalid, IdleCannotWakeFromS0, IdleCanWakeFromS0, IdleUsbSelectiveSuspend
} WDF_POWER_POLICY_S0_IDLE_CAPABILITIES;
typedef enum _WDF_POWER_POLICY_S0_IDLE_USER_CONTROL {
  IdleUserControlInvalid, IdleDoNotAllowUserControl, IdleAllowUserControl
} WDF_POWER_POLICY_S0_IDLE_USER_CONTROL;
typedef enum _WDF_POWER_POLICY_IDLE_TIMEOUT_TYPE {
  DriverManagedIdleTimeout, SystemManagedIdleTimeout, SystemManagedIdleTimeoutWithHint
} WDF_POWER_POLICY_IDLE_TIMEOUT_TYPE, *PWDF_POWER_POLICY_IDLE_TIMEOUT_TYPE;
#define IdleTimeoutDefaultConstant 0
#define IdleTimeoutDefaultValue 0UL

typedef struct _WDF_DEVICE_POWER_POLICY_IDLE_SETTINGS {
  ULONG Size;
  WDF_POWER_POLICY_S0_IDLE_CAPABILITIES IdleCaps;
  DEVICE_POWER_STATE DxState;
  ULONG IdleTimeout;
  WDF_POWER_POLICY_S0_IDLE_USER_CONTROL UserControlOfIdleSettings;
  WDF_TRI_STATE Enabled;
  WDF_TRI_STATE PowerUpIdleDeviceOnSystemWake;
  WDF_POWER_POLICY_IDLE_TIMEOUT_TYPE IdleTimeoutType;
  WDF_TRI_STATE ExcludeD3Cold;
} WDF_DEVICE_POWER_POLICY_IDLE_SETTINGS, *PWDF_DEVICE_POWER_POLICY_IDLE_SETTINGS;

static inline VOID WDF_DEVICE_POWER_POLICY_IDLE_SETTINGS_INIT(
    PWDF_DEVICE_POWER_POLICY_IDLE_SETTINGS Idle, WDF_POWER_POLICY_S0_IDLE_CAPABILITIES Wake) {
  DMAD_INIT(Idle);
  Idle->IdleCaps = Wake;
  if (Wake) Idle->DxState = Wake == IdleCannotWakeFromS0 ? PowerDeviceD3 : PowerDeviceMaximum;
  Idle->UserControlOfIdleSettings = IdleAllowUserControl;
  Idle->Enabled = Idle->PowerUpIdleDeviceOnSystemWake = Idle->ExcludeD3Cold = WdfUseDefault;
}

typedef enum _WDF_POWER_POLICY_SX_WAKE_USER_CONTROL {
  WakeUserControlInvalid, WakeDoNotAllowUserControl, WakeAllowUserControl
} WDF_POWER_POLICY_SX_WAKE_USER_CONTROL;

typedef struct _WDF_DEVICE_POWER_POLICY_WAKE_SETTINGS {
  ULONG Size;
  DEVICE_POWER_STATE DxState;
  WDF_POWER_POLICY_SX_WAKE_USER_CONTROL UserControlOfWakeSettings;
  WDF_TRI_STATE Enabled;
  BOOLEAN ArmForWakeIfChildrenAreArmedForWake;
  BOOLEAN IndicateChildWakeOnParentWake;
} WDF_DEVICE_POWER_POLICY_WAKE_SETTINGS, *PWDF_DEVICE_POWER_POLICY_WAKE_SETTINGS;

static inline VOID WDF_DEVICE_POWER_POLICY_WAKE_SETTINGS_INIT(
    PWDF_DEVICE_POWER_POLICY_WAKE_SETTINGS Wake) {
  DMAD_INIT(Wake);
  Wake->DxState = PowerDeviceMaximum;
  Wake->UserControlOfWakeSettings = WakeAllowUserControl;
  Wake->Enabled = WdfUseDefault;
}

static inline VOID DmadUseDefaults(WDF_TRI_STATE *First, WDF_TRI_STATE *Last) {
  while (First <= Last) *First++ = WdfUseDefault;
}

typedef struct _WDF_DEVICE_STATE {
  ULONG Size;
  WDF_TRI_STATE Disabled, DontDisplayInUI, Failed, NotDisableable, Removed, ResourcesChanged;
  WDF_TRI_STATE AssignedToGuest;
} WDF_DEVICE_STATE, *PWDF_DEVICE_STATE;

static inline VOID WDF_DEVICE_STATE_INIT(PWDF_DEVICE_STATE State) {
  DMAD_INIT(State);
  DmadUseDefaults(&State->Disabled, &State->AssignedToGuest);
}

typedef struct _WDF_DEVICE_PNP_CAPABILITIES {
  ULONG Size;
  WDF_TRI_STATE LockSupported, EjectSupported, Removable, DockDevice, UniqueID, SilentInstall;
  WDF_TRI_STATE SurpriseRemovalOK, HardwareDisabled, NoDisplayInUI;
  ULONG Address, UINumber;
} WDF_DEVICE_PNP_CAPABILITIES, *PWDF_DEVICE_PNP_CAPABILITIES;

static inline VOID WDF_DEVICE_PNP_CAPABILITIES_INIT(PWDF_DEVICE_PNP_CAPABILITIES Pnp) {
  DMAD_INIT(Pnp);
  DmadUseDefaults(&Pnp->LockSupported, &Pnp->NoDisplayInUI);
  Pnp->Address = Pnp->UINumber = MAXULONG;
}

typedef struct _WDF_DEVICE_POWER_CAPABILITIES {
  ULONG Size;
  WDF_TRI_STATE DeviceD1, DeviceD2, WakeFromD0, WakeFromD1, WakeFromD2, WakeFromD3;
  DEVICE_POWER_STATE DeviceState[PowerSystemMaximum];
  DEVICE_POWER_STATE DeviceWake;
  SYSTEM_POWER_STATE SystemWake;
  ULONG D1Latency, D2Latency, D3Latency;
  DEVICE_POWER_STATE IdealDxStateForSx;
} WDF_DEVICE_POWER_CAPABILITIES, *PWDF_DEVICE_POWER_CAPABILITIES;

static inline VOID WDF_DEVICE_POWER_CAPABILITIES_INIT(PWDF_DEVICE_POWER_CAPABILITIES Power) {
  DMAD_INIT(Power);
  DmadUseDefaults(&Power->DeviceD1, &Power->WakeFromD3);
  for (int i = 0; i < PowerSystemMaximum; i++) Power->DeviceState[i] = PowerDeviceMaximum;
  Power->DeviceWake = Power->IdealDxStateForSx = PowerDeviceMaximum;
  Power->SystemWake = PowerSystemMaximum;
  Power->D1Latency = Power->D2Latency = Power->D3Latency = MAXULONG;
}

typedef enum _WDF_DEVICE_FAILED_ACTION {
  WdfDeviceFailedUndefined, WdfDeviceFailedAttemptRestart, WdfDeviceFailedNoRestart
} WDF_DEVICE_FAILED_ACTION;
typedef enum _WDF_RELEASE_HARDWARE_ORDER_ON_FAILURE {
  WdfReleaseHardwareOrderOnFailureInvalid, WdfReleaseHardwareOrderOnFailureEarly,
  WdfReleaseHardwareOrderOnFailureAfterDescendants
} WDF_RELEASE_HARDWARE_ORDER_ON_FAILURE, *PWDF_RELEASE_HARDWARE_ORDER_ON_FAILURE;

VOID WdfDeviceInitSetPnpPowerEventCallbacks(PWDFDEVICE_INIT DeviceInit,
                                            PWDF_PNPPOWER_EVENT_CALLBACKS Callbacks);
VOID WdfDeviceInitSetPowerPolicyEventCallbacks(PWDFDEVICE_INIT DeviceInit,
                                               PWDF_POWER_POLICY_EVENT_CALLBACKS Callbacks);
VOID WdfDeviceInitSetPowerPolicyOwnership(PWDFDEVICE_INIT DeviceInit, BOOLEAN IsPowerPolicyOwner);
VOID WdfDeviceInitSetPowerPageable(PWDFDEVICE_INIT DeviceInit);
VOID WdfDeviceInitSetPowerNotPageable(PWDFDEVICE_INIT DeviceInit);
VOID WdfDeviceInitSetPowerInrush(PWDFDEVICE_INIT DeviceInit);
VOID WdfDeviceInitSetReleaseHardwareOrderOnFailure(PWDFDEVICE_INIT DeviceInit,
                                                   WDF_RELEASE_HARDWARE_ORDER_ON_FAILURE Order);

NTSTATUS WdfDeviceAssignS0IdleSettings(WDFDEVICE Device,
                                       PWDF_DEVICE_POWER_POLICY_IDLE_SETTINGS Settings);
NTSTATUS WdfDeviceAssignSxWakeSettings(WDFDEVICE Device,
                                       PWDF_DEVICE_POWER_POLICY_WAKE_SETTINGS Settings);
NTSTATUS WdfDeviceStopIdleActual(WDFDEVICE Device, BOOLEAN WaitForD0, PVOID Tag, LONG Line,
                                 PCCH File);
VOID WdfDeviceResumeIdleActual(WDFDEVICE Device, PVOID Tag, LONG Line, PCCH File);
#define WdfDeviceStopIdleWithTag(Device, Wait, Tag) \
  WdfDeviceStopIdleActual(Device, Wait, Tag, 0, NULL)
#define WdfDeviceResumeIdleWithTag(Device, Tag) WdfDeviceResumeIdleActual(Device, Tag, 0, NULL)
#define WdfDeviceStopIdle(Device, Wait) WdfDeviceStopIdleWithTag(Device, Wait, NULL)
#define WdfDeviceResumeIdle(Device) WdfDeviceResumeIdleWithTag(Device, NULL)
NTSTATUS WdfDeviceStopIdleNoTrack(WDFDEVICE Device, BOOLEAN WaitForD0);
VOID WdfDeviceResumeIdleNoTrack(WDFDEVICE Device);
NTSTATUS WdfDeviceIndicateWakeStatus(WDFDEVICE Device, NTSTATUS WaitWakeStatus);
POWER_ACTION WdfDeviceGetSystemPowerAction(WDFDEVICE Device);

VOID WdfDeviceGetDeviceState(WDFDEVICE Device, PWDF_DEVICE_STATE DeviceState);
VOID WdfDeviceSetDeviceState(WDFDEVICE Device, PWDF_DEVICE_STATE DeviceState);
VOID WdfDeviceSetPnpCapabilities(WDFDEVICE Device, PWDF_DEVICE_PNP_CAPABILITIES Capabilities);
VOID WdfDeviceSetPowerCapabilities(WDFDEVICE Device, PWDF_DEVICE_POWER_CAPABILITIES Capabilities);
VOID WdfDeviceSetFailed(WDFDEVICE Device, WDF_DEVICE_FAILED_ACTION FailedAction);
VOID WdfDeviceSetStaticStopRemove(WDFDEVICE Device, BOOLEAN Stoppable);
VOID WdfDeviceSetSpecialFileSupport(WDFDEVICE Device, WDF_SPECIAL_FILE_TYPE FileType,
                                    BOOLEAN FileTypeIsSupported);
