// The states of KMDF's three machines, and the callbacks that tell of them. The machines have
// hundreds of states. These are the ones that dmad reports.
#pragma once

#include "objects.h"

typedef enum _WDF_DEVICE_PNP_STATE {
  WdfDevStatePnpInvalid, WdfDevStatePnpObjectCreated = 0x100, WdfDevStatePnpInit = 0x105,
  WdfDevStatePnpHardwareAvailable = 0x108, WdfDevStatePnpRemoved = 0x113,
  WdfDevStatePnpStarted = 0x119, WdfDevStatePnpStopped = 0x11E, WdfDevStatePnpNull = 0x13A
} WDF_DEVICE_PNP_STATE, *PWDF_DEVICE_PNP_STATE;
typedef enum _WDF_DEVICE_POWER_STATE {
  WdfDevStatePowerInvalid, WdfDevStatePowerObjectCreated = 0x300, WdfDevStatePowerD0 = 0x307,
  WdfDevStatePowerStopped = 0x315, WdfDevStatePowerDx = 0x31F, WdfDevStatePowerNull = 0x369
} WDF_DEVICE_POWER_STATE, *PWDF_DEVICE_POWER_STATE;
typedef enum _WDF_DEVICE_POWER_POLICY_STATE {
  WdfDevStatePwrPolInvalid, WdfDevStatePwrPolObjectCreated = 0x500,
  WdfDevStatePwrPolSystemAsleepNoWake = 0x52C, WdfDevStatePwrPolStopped = 0x563,
  WdfDevStatePwrPolStarted = 0x565, WdfDevStatePwrPolNull = 0x5C0
} WDF_DEVICE_POWER_POLICY_STATE, *PWDF_DEVICE_POWER_POLICY_STATE;
typedef enum _WDF_STATE_NOTIFICATION_TYPE {
  StateNotificationInvalid, StateNotificationEnterState, StateNotificationPostProcessState,
  StateNotificationLeaveState = 4, StateNotificationAllStates = 7
} WDF_STATE_NOTIFICATION_TYPE;

#define DMAD_STATE_NOTIFICATION(Machine)                                                   \
  typedef struct _WDF_DEVICE_##Machine##_NOTIFICATION_DATA {                               \
    WDF_STATE_NOTIFICATION_TYPE Type;                                                      \
    union {                                                                                \
      struct { WDF_DEVICE_##Machine##_STATE CurrentState, NewState; } EnterState, LeaveState; \
      struct { WDF_DEVICE_##Machine##_STATE CurrentState; } PostProcessState;              \
    } Data;                                                                                \
  } WDF_DEVICE_##Machine##_NOTIFICATION_DATA;                                              \
  typedef const WDF_DEVICE_##Machine##_NOTIFICATION_DATA                                   \
      *PCWDF_DEVICE_##Machine##_NOTIFICATION_DATA;                                         \
  DMAD_EVENT(VOID, WDF_DEVICE_##Machine##_STATE_CHANGE_NOTIFICATION, WDFDEVICE Device,     \
             PCWDF_DEVICE_##Machine##_NOTIFICATION_DATA Data)
DMAD_STATE_NOTIFICATION(PNP);
DMAD_STATE_NOTIFICATION(POWER);
DMAD_STATE_NOTIFICATION(POWER_POLICY);

#define WdfDevStateNP 0x8000
static inline ULONG WdfDevStateNormalize(ULONG State) { return State & ~(ULONG)WdfDevStateNP; }
static inline BOOLEAN WdfDevStateIsNP(ULONG State) { return (State & WdfDevStateNP) != 0; }

WDF_DEVICE_PNP_STATE WdfDeviceGetDevicePnpState(WDFDEVICE Device);
WDF_DEVICE_POWER_STATE WdfDeviceGetDevicePowerState(WDFDEVICE Device);
WDF_DEVICE_POWER_POLICY_STATE WdfDeviceGetDevicePowerPolicyState(WDFDEVICE Device);
NTSTATUS WdfDeviceInitRegisterPnpStateChangeCallback(
    PWDFDEVICE_INIT DeviceInit, WDF_DEVICE_PNP_STATE State,
    PFN_WDF_DEVICE_PNP_STATE_CHANGE_NOTIFICATION Callback, ULONG CallbackTypes);
NTSTATUS WdfDeviceInitRegisterPowerStateChangeCallback(
    PWDFDEVICE_INIT DeviceInit, WDF_DEVICE_POWER_STATE State,
    PFN_WDF_DEVICE_POWER_STATE_CHANGE_NOTIFICATION Callback, ULONG CallbackTypes);
NTSTATUS WdfDeviceInitRegisterPowerPolicyStateChangeCallback(
    PWDFDEVICE_INIT DeviceInit, WDF_DEVICE_POWER_POLICY_STATE State,
    PFN_WDF_DEVICE_POWER_POLICY_STATE_CHANGE_NOTIFICATION Callback, ULONG CallbackTypes);
