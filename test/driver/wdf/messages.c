// A KMDF driver with three interrupt objects, on a card that sends the message which is written to its
// first register, and keeps what is written to its second.
#include <ntddk.h>
#include <wdf.h>

void Log(const char *name, ULONG64 value);
ULONG Option(const char *name);

#define COUNT 3

static WDFDEVICE Device;
static WDFINTERRUPT Interrupts[COUNT];
static WDFSPINLOCK Shared;
static PULONG Card;
static PCM_PARTIAL_RESOURCE_DESCRIPTOR Kept;
static volatile LONG Inside;

void Send(ULONG message) { WRITE_REGISTER_ULONG(Card, message); }
void Setting(void) { Log("setting", READ_REGISTER_ULONG(Card + 1)); }
void UseKept(void) { Log("type", Kept->Type); }

static void Alone(void) {
  ASSERT(InterlockedIncrement(&Inside) == 1);
  InterlockedDecrement(&Inside);
}

void Info(ULONG index) {
  WDF_INTERRUPT_INFO info;
  WDF_INTERRUPT_INFO_INIT(&info);
  WdfInterruptGetInfo(Interrupts[index], &info);
  Log("signaled", info.MessageSignaled);
  Log("vector", info.Vector);
}

void Locked(ULONG index) {
  WdfInterruptAcquireLock(Interrupts[index]);
  Alone();
  WdfInterruptReleaseLock(Interrupts[index]);
}

static BOOLEAN Isr(WDFINTERRUPT interrupt, ULONG message) {
  ASSERT(interrupt == Interrupts[message]);
  Log("isr", message);
  if (Option("asks")) Info(message);
  if (Option("line")) WRITE_REGISTER_ULONG(Card + 1, 0);
  Alone();
  WdfInterruptQueueDpcForIsr(interrupt);
  return TRUE;
}

static VOID Dpc(WDFINTERRUPT interrupt, WDFOBJECT device) {
  UNREFERENCED_PARAMETER(device);
  WdfInterruptAcquireLock(interrupt);
  WdfInterruptReleaseLock(interrupt);
}

static NTSTATUS Create(ULONG index, PCM_PARTIAL_RESOURCE_DESCRIPTOR raw,
                       PCM_PARTIAL_RESOURCE_DESCRIPTOR translated) {
  WDF_INTERRUPT_CONFIG config;
  WDF_INTERRUPT_CONFIG_INIT(&config, Isr, Dpc);
  config.SpinLock = Shared;
  config.InterruptRaw = raw;
  config.InterruptTranslated = translated;
  return WdfInterruptCreate(Device, &config, NULL, &Interrupts[index]);
}

static NTSTATUS Prepare(WDFDEVICE device, WDFCMRESLIST raw, WDFCMRESLIST translated) {
  UNREFERENCED_PARAMETER(device);
  Kept = WdfCmResourceListGetDescriptor(translated, 0);
  Card = MmMapIoSpace(Kept->u.Memory.Start, 8, MmNonCached);
  WRITE_REGISTER_ULONG(Card + 1, 7);
  // With "late" it takes for granted that the one MSI descriptor has all three messages.
  for (ULONG i = 0; Option("late") && i < COUNT; i++)
    Create(i, WdfCmResourceListGetDescriptor(raw, 1), WdfCmResourceListGetDescriptor(translated, 1));
  return STATUS_SUCCESS;
}

static NTSTATUS Release(WDFDEVICE device, WDFCMRESLIST translated) {
  UNREFERENCED_PARAMETER(device), UNREFERENCED_PARAMETER(translated);
  MmUnmapIoSpace(Card, Kept->u.Memory.Length ? 8 : 0);
  return STATUS_SUCCESS;
}

static NTSTATUS Entry(WDFDEVICE device, WDF_POWER_DEVICE_STATE previous) {
  UNREFERENCED_PARAMETER(device), UNREFERENCED_PARAMETER(previous);
  if (Option("restores")) WRITE_REGISTER_ULONG(Card + 1, 7);
  return STATUS_SUCCESS;
}

// With "keeps" N it leaves N - 1 messages.
static NTSTATUS Filter(WDFDEVICE device, WDFIORESREQLIST requirements) {
  WDFIORESLIST list = WdfIoResourceRequirementsListGetIoResList(requirements, 0);
  ULONG left = Option("keeps") - 1;
  UNREFERENCED_PARAMETER(device);
  for (ULONG i = 0; i < WdfIoResourceListGetCount(list); i++) {
    PIO_RESOURCE_DESCRIPTOR each = WdfIoResourceListGetDescriptor(list, i);
    if (each->Type != CmResourceTypeInterrupt || !(each->Flags & CM_RESOURCE_INTERRUPT_MESSAGE))
      continue;
    ULONG count = min(left, each->u.Interrupt.MaximumVector - each->u.Interrupt.MinimumVector + 1);
    left -= count;
    each->u.Interrupt.MinimumVector = CM_RESOURCE_INTERRUPT_MESSAGE_TOKEN - count + 1;
    if (count == 0) WdfIoResourceListRemove(list, i--);
  }
  return STATUS_SUCCESS;
}

static NTSTATUS Add(WDFDRIVER driver, PWDFDEVICE_INIT init) {
  WDF_PNPPOWER_EVENT_CALLBACKS callbacks;
  UNREFERENCED_PARAMETER(driver);
  WDF_PNPPOWER_EVENT_CALLBACKS_INIT(&callbacks);
  callbacks.EvtDevicePrepareHardware = Prepare;
  callbacks.EvtDeviceReleaseHardware = Release;
  callbacks.EvtDeviceD0Entry = Entry;
  WdfDeviceInitSetPnpPowerEventCallbacks(init, &callbacks);
  WDF_FDO_EVENT_CALLBACKS filters;
  WDF_FDO_EVENT_CALLBACKS_INIT(&filters);
  filters.EvtDeviceFilterRemoveResourceRequirements = Filter;
  if (Option("keeps")) WdfFdoInitSetEventCallbacks(init, &filters);
  NTSTATUS status = WdfDeviceCreate(&init, NULL, &Device);
  if (Option("shared")) WdfSpinLockCreate(NULL, &Shared);
  for (ULONG i = 0; NT_SUCCESS(status) && !Option("late") && i < COUNT; i++)
    status = Create(i, NULL, NULL);
  return status;
}

NTSTATUS DriverEntry(PDRIVER_OBJECT driver, PUNICODE_STRING path) {
  WDF_DRIVER_CONFIG config;
  WDF_DRIVER_CONFIG_INIT(&config, Add);
  return WdfDriverCreate(driver, path, NULL, &config, NULL);
}
