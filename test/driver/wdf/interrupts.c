// A KMDF driver with an interrupt, which logs its callbacks.
#include <ntddk.h>
#include <wdf.h>

void Log(const char *name, ULONG64 value);
ULONG Option(const char *name);

#define SHOW(name, value) Log(name, (ULONG)(value))
#define CALLED(name) Log(name, KeGetCurrentIrql())

static WDFDEVICE Device;
static WDFINTERRUPT Interrupt, Second;
static WDFSPINLOCK Given;
static KEVENT Done;
static ULONG Count;

static BOOLEAN Isr(WDFINTERRUPT interrupt, ULONG message) {
  ASSERT(WdfInterruptGetDevice(interrupt) == Device && message == 0);
  CALLED("isr");
  Count++;
  if (Option("work")) WdfInterruptQueueWorkItemForIsr(interrupt);
  else WdfInterruptQueueDpcForIsr(interrupt); /* queue */
  return TRUE;
}

// Its prototype has a WDFOBJECT for the device.
static EVT_WDF_INTERRUPT_DPC Deferred;
static VOID Deferred(WDFINTERRUPT interrupt, WDFDEVICE device) {
  ASSERT(interrupt == Interrupt && device == Device);
  CALLED("deferred");
  if (Option("serialized")) WdfObjectAcquireLock(Device);
  KeSetEvent(&Done, 0, FALSE);
}

static NTSTATUS Enable(WDFINTERRUPT interrupt, WDFDEVICE device) {
  ASSERT(interrupt == Interrupt && device == Device);
  CALLED("enable");
  return STATUS_SUCCESS;
}

static NTSTATUS Disable(WDFINTERRUPT interrupt, WDFDEVICE device) {
  ASSERT(interrupt == Interrupt && device == Device);
  CALLED("disable");
  return Option("stuck") ? STATUS_UNSUCCESSFUL : STATUS_SUCCESS;
}

static void Create(WDFINTERRUPT *result, PCM_PARTIAL_RESOURCE_DESCRIPTOR raw,
                   PCM_PARTIAL_RESOURCE_DESCRIPTOR translated) {
  WDF_INTERRUPT_CONFIG config;
  WDF_INTERRUPT_CONFIG_INIT(&config, Isr, Option("work") || Option("none") ? NULL : Deferred);
  if (Option("work")) config.EvtInterruptWorkItem = Deferred;
  config.EvtInterruptEnable = Enable;
  config.EvtInterruptDisable = Disable;
  config.AutomaticSerialization = (BOOLEAN)Option("serialized");
  config.PassiveHandling = (BOOLEAN)Option("passive");
  if (Option("given")) WdfSpinLockCreate(NULL, &Given);
  config.SpinLock = Given;
  config.InterruptRaw = raw;
  config.InterruptTranslated = translated;
  SHOW("create", WdfInterruptCreate(Device, &config, NULL, result));
}

static BOOLEAN Synchronized(WDFINTERRUPT interrupt, WDFCONTEXT context) {
  ASSERT(interrupt == Interrupt && context == &Count);
  CALLED("synchronized");
  Count++;
  return TRUE;
}

void CreateSecond(void) { Create(&Second, NULL, NULL); }
void Wait(void) { KeWaitForSingleObject(&Done, Executive, KernelMode, FALSE, NULL); }
void Synchronize(void) { SHOW("result", WdfInterruptSynchronize(Interrupt, Synchronized, &Count)); }
void Unlocked(void) { Count++; }
void Unlock(void) { WdfInterruptReleaseLock(Interrupt); }
void LockGiven(void) { WdfSpinLockAcquire(Given), WdfSpinLockRelease(Given); /* given */ }
void Try(void) {
  BOOLEAN acquired = WdfInterruptTryToAcquireLock(Interrupt);
  SHOW("try", acquired);
  if (acquired) WdfInterruptReleaseLock(Interrupt);
}
void On(void) { WdfInterruptEnable(Interrupt); }
void Off(void) { WdfInterruptDisable(Interrupt); }
void Active(void) { WdfInterruptReportActive(Interrupt); }
void Inactive(void) { WdfInterruptReportInactive(Interrupt); }
void QueueWork(void) { SHOW("queued", WdfInterruptQueueWorkItemForIsr(Interrupt)); }

void Locked(void) {
  WdfInterruptAcquireLock(Interrupt);
  CALLED("locked");
  Count++;
  WdfInterruptReleaseLock(Interrupt);
  CALLED("unlocked");
}

void Info(ULONG second) {
  WDF_INTERRUPT_INFO info;
  WDF_INTERRUPT_INFO_INIT(&info);
  WdfInterruptGetInfo(second ? Second : Interrupt, &info);
  SHOW("irql", info.Irql);
  SHOW("message", info.MessageNumber);
  SHOW("connected", WdfInterruptWdmGetInterrupt(second ? Second : Interrupt) != NULL);
}

static NTSTATUS Prepare(WDFDEVICE device, WDFCMRESLIST raw, WDFCMRESLIST translated) {
  ULONG count = WdfCmResourceListGetCount(translated);
  UNREFERENCED_PARAMETER(device);
  ASSERT(count == WdfCmResourceListGetCount(raw) && !WdfCmResourceListGetDescriptor(raw, count));
  for (ULONG i = 0; i < count; i++) {
    PCM_PARTIAL_RESOURCE_DESCRIPTOR resource = WdfCmResourceListGetDescriptor(translated, i);
    if (Option("resources")) {
      SHOW("type", resource->Type);
      ASSERT(WdfCmResourceListAppendDescriptor(raw, resource) == STATUS_ACCESS_DENIED);
      ASSERT(WdfCmResourceListInsertDescriptor(raw, resource, 0) == STATUS_ACCESS_DENIED);
    }
    if (Option("late") && resource->Type == CmResourceTypeInterrupt) {
      Create(&Interrupt, WdfCmResourceListGetDescriptor(raw, i), resource);
    }
  }
  return STATUS_SUCCESS;
}

static NTSTATUS Add(WDFDRIVER driver, PWDFDEVICE_INIT init) {
  WDF_PNPPOWER_EVENT_CALLBACKS callbacks;
  WDF_INTERRUPT_EXTENDED_POLICY policy;
  WDF_OBJECT_ATTRIBUTES attributes;
  UNREFERENCED_PARAMETER(driver);
  WDF_PNPPOWER_EVENT_CALLBACKS_INIT(&callbacks);
  callbacks.EvtDevicePrepareHardware = Prepare;
  WdfDeviceInitSetPnpPowerEventCallbacks(init, &callbacks);
  WDF_OBJECT_ATTRIBUTES_INIT(&attributes);
  attributes.SynchronizationScope = WdfSynchronizationScopeDevice;
  NTSTATUS status = WdfDeviceCreate(&init, &attributes, &Device);
  if (!NT_SUCCESS(status) || Option("late")) return status;
  Create(&Interrupt, NULL, NULL);
  if (Option("second")) CreateSecond();
  if (Interrupt == NULL) return status;
  WDF_INTERRUPT_EXTENDED_POLICY_INIT(&policy);
  if (!Option("undefined")) policy.Priority = WdfIrqPriorityNormal;
  WdfInterruptSetExtendedPolicy(Interrupt, &policy);
  WdfInterruptSetPolicy(Interrupt, WdfIrqPolicyOneCloseProcessor, WdfIrqPriorityHigh, 0);
  return status;
}

NTSTATUS DriverEntry(PDRIVER_OBJECT driver, PUNICODE_STRING path) {
  WDF_DRIVER_CONFIG config;
  WDF_DRIVER_CONFIG_INIT(&config, Add);
  KeInitializeEvent(&Done, SynchronizationEvent, FALSE);
  return WdfDriverCreate(driver, path, NULL, &config, NULL);
}
