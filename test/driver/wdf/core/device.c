// The driver, its device, PnP and power, and file objects.
#include "kmdf.h"

#include <initguid.h>
#include <wdmguid.h>

DEFINE_GUID(INTERFACE_CLASS, 0x12345678, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10);
DECLARE_CONST_UNICODE_STRING(Name, L"\\Device\\Kmdf");
DECLARE_CONST_UNICODE_STRING(Link, L"\\DosDevices\\KmdfLink");

WDFDEVICE Device;
WDFSPINLOCK Lock;
static PWDFDEVICE_INIT KeptInit;
static PDRIVER_OBJECT Object;

static NTSTATUS Step(const char *Text, ULONG Value) {
  if (Is("notes PnP")) NoteValue(Text, Value);
  if (Is("checked")) InStep(Text);
  if (!Is(Text)) return STATUS_SUCCESS;
  return Is("not supported") ? STATUS_NOT_SUPPORTED : STATUS_UNSUCCESSFUL;
}

#define PLAIN(Name) \
  static NTSTATUS Name(WDFOBJECT Handle) { return Expect(Handle), Step(#Name, 0); }
#define NOTICE(Name) \
  static VOID Name(WDFOBJECT Handle) { Expect(Handle), Step(#Name, 0); }
#define POWER(Name)                                                        \
  static NTSTATUS Name(WDFDEVICE Handle, WDF_POWER_DEVICE_STATE State) {   \
    BOOLEAN sleeps = WdfDeviceGetSystemPowerAction(Handle) == PowerActionSleep; \
    Expect(State != WdfPowerDeviceD3 || sleeps);                           \
    return Step(#Name, State);                                             \
  }

POWER(D0Entry) POWER(PostInterrupts) POWER(PreInterrupts) POWER(D0Exit)
PLAIN(Init) PLAIN(Suspend) PLAIN(Restart) PLAIN(QueryRemove) PLAIN(QueryStop) PLAIN(Arm)
NOTICE(Flush) NOTICE(Cleanup) NOTICE(Surprise) NOTICE(Disarm) NOTICE(Unload)
NOTICE(DeviceCleanup) NOTICE(DeviceDestroy) NOTICE(DriverCleanup)

static NTSTATUS Prepare(WDFDEVICE Handle, WDFCMRESLIST Raw, WDFCMRESLIST Translated) {
  Expect(Handle == Device && Raw && Raw != Translated);
  return Step("Prepare", 0);
}

static NTSTATUS Release(WDFDEVICE Handle, WDFCMRESLIST Translated) {
  Expect(Handle == Device && Translated);
  return Step("Release", 0);
}

static VOID FileCreate(WDFDEVICE Handle, WDFREQUEST Request, WDFFILEOBJECT File) {
  PFILE_OBJECT object = WdfFileObjectWdmGetFileObject(File);
  Expect(WdfFileObjectGetDevice(File) == Handle && WdfRequestGetFileObject(Request) == File);
  Expect(WdfDeviceGetFileObject(Handle, object) == File);
  Expect(WdfFileObjectGetFlags(File) == object->Flags);
  Extra(File)->Value = WdfFileObjectGetFileName(File)->Length;
  NoteValue("create", Extra(File)->Value);
  WdfRequestComplete(Request, Extra(File)->Value == 6 ? STATUS_ACCESS_DENIED : STATUS_SUCCESS);
}

static VOID FileCleanup(WDFFILEOBJECT File) { NoteValue("cleanup", Extra(File)->Value); }
static VOID FileClose(WDFFILEOBJECT File) { NoteValue("close", Extra(File)->Value); }
static VOID FileGone(WDFOBJECT File) { NoteValue("gone", Extra(File)->Value); }

static NTSTATUS Preprocess(WDFDEVICE Handle, PIRP Irp) {
  NoteValue("preprocess", IoGetCurrentIrpStackLocation(Irp)->MajorFunction);
  IoSkipCurrentIrpStackLocation(Irp);
  return WdfDeviceWdmDispatchPreprocessedIrp(Handle, Irp);
}

static void SetCallbacks(PWDFDEVICE_INIT DeviceInit) {
  WDF_PNPPOWER_EVENT_CALLBACKS pnp = {sizeof pnp, D0Entry, PostInterrupts, D0Exit, PreInterrupts,
      Prepare, Release, Cleanup, Flush, Init, Suspend, Restart, Surprise, QueryRemove, QueryStop,
      NULL, NULL, NULL};
  WDF_POWER_POLICY_EVENT_CALLBACKS policy;
  WDF_POWER_POLICY_EVENT_CALLBACKS_INIT(&policy);
  policy.EvtDeviceArmWakeFromSx = Arm;
  policy.EvtDeviceDisarmWakeFromSx = Disarm;
  if (Is("idles")) policy.EvtDeviceArmWakeFromS0 = Arm;
  WdfDeviceInitSetPnpPowerEventCallbacks(DeviceInit, &pnp);
  WdfDeviceInitSetPowerPolicyEventCallbacks(DeviceInit, &policy);
}

static void SetEverything(PWDFDEVICE_INIT DeviceInit) {
  WDF_IO_TYPE_CONFIG io;
  WDF_REMOVE_LOCK_OPTIONS options;
  WDF_FDO_EVENT_CALLBACKS fdo;
  WDFMEMORY memory;
  WDFKEY key;
  ULONG address, length;
  WDF_IO_TYPE_CONFIG_INIT(&io);
  WDF_REMOVE_LOCK_OPTIONS_INIT(&options, 0);
  WDF_FDO_EVENT_CALLBACKS_INIT(&fdo);
  io.ReadWriteIoType = WdfDeviceIoDirect;
  WdfDeviceInitSetIoTypeEx(DeviceInit, &io);
  WdfDeviceInitSetDeviceType(DeviceInit, FILE_DEVICE_SOUND);
  WdfDeviceInitSetCharacteristics(DeviceInit, FILE_READ_ONLY_DEVICE, TRUE);
  OK(WdfDeviceInitAssignName(DeviceInit, &Name));
  OK(WdfDeviceInitAssignSDDLString(DeviceInit, &Name));
  WdfDeviceInitSetDeviceClass(DeviceInit, &INTERFACE_CLASS);
  WdfDeviceInitSetRemoveLockOptions(DeviceInit, &options);
  WdfDeviceInitSetPowerPolicyOwnership(DeviceInit, TRUE);
  WdfDeviceInitSetPowerInrush(DeviceInit);
  WdfDeviceInitSetPowerPageable(DeviceInit);
  WdfDeviceInitSetPowerNotPageable(DeviceInit);
  WdfDeviceInitSetReleaseHardwareOrderOnFailure(DeviceInit, WdfReleaseHardwareOrderOnFailureEarly);
  WdfFdoInitSetEventCallbacks(DeviceInit, &fdo);
  Expect(WdfFdoInitWdmGetPhysicalDevice(DeviceInit)->Flags & DO_BUS_ENUMERATED_DEVICE);
  OK(WdfFdoInitQueryProperty(DeviceInit, DevicePropertyAddress, 4, &address, &length));
  OK(WdfFdoInitAllocAndQueryProperty(DeviceInit, DevicePropertyAddress, PagedPool, NULL, &memory));
  Expect(length == 4 && address == *(PULONG)WdfMemoryGetBuffer(memory, NULL));
  OK(WdfFdoInitOpenRegistryKey(DeviceInit, PLUGPLAY_REGKEY_DEVICE, KEY_READ, NULL, &key));
}

static NTSTATUS DeviceAdd(WDFDRIVER Driver, PWDFDEVICE_INIT DeviceInit) {
  WDF_OBJECT_ATTRIBUTES attributes;
  WDF_FILEOBJECT_CONFIG files;
  WDF_DEVICE_POWER_POLICY_WAKE_SETTINGS wake;
  NTSTATUS status;
  Expect(Driver == WdfGetDriver());
  if (Is("no device")) return STATUS_SUCCESS;
  KeptInit = DeviceInit;
  SetCallbacks(DeviceInit);
  if (Is("everything")) SetEverything(DeviceInit);
  if (Is("direct")) WdfDeviceInitSetIoType(DeviceInit, WdfDeviceIoDirect);
  if (Is("exclusive")) WdfDeviceInitSetExclusive(DeviceInit, TRUE);
  if (Is("filter")) WdfFdoInitSetFilter(DeviceInit);
  if (Is("in caller")) WdfDeviceInitSetIoInCallerContextCallback(DeviceInit, InCallerContext);
  if (Is("preprocess"))
    OK(WdfDeviceInitAssignWdmIrpPreprocessCallback(DeviceInit, Preprocess, IRP_MJ_READ, NULL, 0));
  WdfDeviceInitSetRequestAttributes(DeviceInit, Under(&attributes, NULL));
  WDF_FILEOBJECT_CONFIG_INIT(&files, NULL, NULL, NULL);
  if (Is("files")) WDF_FILEOBJECT_CONFIG_INIT(&files, FileCreate, FileClose, FileCleanup);
  if (Is("files")) attributes.EvtDestroyCallback = FileGone;
  if (!Is("files inherit")) attributes.SynchronizationScope = WdfSynchronizationScopeNone;
  WdfDeviceInitSetFileObjectConfig(DeviceInit, &files, &attributes);
  if (Is("checked")) BeforeCreate(DeviceInit);

  attributes.EvtCleanupCallback = DeviceCleanup;
  attributes.EvtDestroyCallback = DeviceDestroy;
  if (Is("device scope")) attributes.SynchronizationScope = WdfSynchronizationScopeDevice;
  if (Is("passive")) attributes.ExecutionLevel = WdfExecutionLevelPassive;
  status = WdfDeviceCreate(&DeviceInit, &attributes, &Device);
  if (!NT_SUCCESS(status)) return status;
  Expect(!DeviceInit);
  if (Is("late init")) WdfDeviceInitSetExclusive(KeptInit, TRUE); /* late init */
  WDF_DEVICE_POWER_POLICY_WAKE_SETTINGS_INIT(&wake);
  if (Is("wakes")) OK(WdfDeviceAssignSxWakeSettings(Device, &wake));
  OK(WdfDeviceCreateDeviceInterface(Device, &INTERFACE_CLASS, NULL));
  OK(WdfDeviceCreateSymbolicLink(Device, &Link));
  status = Is("checked") ? AfterCreate() : STATUS_SUCCESS;
  if (NT_SUCCESS(status)) status = WdfSpinLockCreate(NULL, &Lock);
  return NT_SUCCESS(status) ? CreateQueues() : status;
}

static VOID Shutdown(WDFDEVICE Handle) { Expect(!Handle); }

static NTSTATUS CreateControlDevice(WDFDRIVER Driver) {
  PWDFDEVICE_INIT init = WdfControlDeviceInitAllocate(Driver, &Name);
  WdfDeviceInitFree(WdfControlDeviceInitAllocate(Driver, &Name));
  WdfControlDeviceInitSetShutdownNotification(init, Shutdown, WdfDeviceShutdown);
  OK(WdfDeviceInitAssignName(init, &Name));
  OK(WdfDeviceCreate(&init, NULL, &Device));
  OK(WdfDeviceCreateSymbolicLink(Device, &Link));
  OK(CreateQueues());
  WdfControlFinishInitializing(Device);
  return STATUS_SUCCESS;
}

NTSTATUS DriverEntry(PDRIVER_OBJECT DriverObject, PUNICODE_STRING RegistryPath) {
  WDF_DRIVER_CONFIG config;
  WDF_OBJECT_ATTRIBUTES attributes;
  NTSTATUS status;
  Object = DriverObject;
  WDF_DRIVER_CONFIG_INIT(&config, Is("control") ? NULL : DeviceAdd);
  if (Is("control")) config.DriverInitFlags = WdfDriverInitNonPnpDriver;
  config.EvtDriverUnload = (PFN_WDF_DRIVER_UNLOAD)Unload;
  Under(&attributes, NULL)->EvtCleanupCallback = DriverCleanup;
  if (Is("no driver")) return Is("uses the framework") ? WdfSpinLockCreate(NULL, &Lock) : STATUS_SUCCESS;
  if (Is("unknown driver flag")) config.DriverInitFlags = 0x100;
  status = WdfDriverCreate(DriverObject, RegistryPath, &attributes, &config, WDF_NO_HANDLE);
  if (NT_SUCCESS(status) && Is("sideband at entry")) status = AddSideband();
  if (Is("fails at last")) return STATUS_UNSUCCESSFUL;
  return Is("control") ? CreateControlDevice(WdfGetDriver()) : status;
}

static BOOLEAN Says(WDFSTRING String, PCWSTR Start) {
  UNICODE_STRING text;
  WdfStringGetUnicodeString(String, &text);
  return wcsncmp(text.Buffer, Start, wcslen(Start)) == 0;
}

void DriverFunctions(void) {
  WDFDRIVER driver = WdfDeviceGetDriver(Device);
  WDF_DRIVER_VERSION_AVAILABLE_PARAMS version;
  WDFSTRING string;
  Expect(WdfDriverWdmGetDriverObject(driver) == Object);
  Expect(WdfWdmDriverGetWdfDriverHandle(Object) == driver);
  Expect(wcsncmp(WdfDriverGetRegistryPath(driver), L"\\Registry", 9) == 0);
  WDF_DRIVER_VERSION_AVAILABLE_PARAMS_INIT(&version, 1, 15);
  Expect(WdfDriverIsVersionAvailable(driver, &version));
  version.MinorVersion = 99;
  Expect(!WdfDriverIsVersionAvailable(driver, &version));
  OK(WdfStringCreate(NULL, NULL, &string));
  OK(WdfDriverRetrieveVersionString(driver, string));
  Expect(Says(string, L"KMDF 1.33"));
}

void DeviceFunctions(void) {
  PDEVICE_OBJECT object = WdfDeviceWdmGetDeviceObject(Device);
  BUS_INTERFACE_STANDARD bus;
  WDF_DEVICE_POWER_POLICY_IDLE_SETTINGS idle;
  WDF_DEVICE_PNP_CAPABILITIES pnp;
  WDF_DEVICE_POWER_CAPABILITIES power;
  WDFSTRING string;
  WDFMEMORY memory;
  ULONG address, length;
  Expect(WdfWdmDeviceGetWdfDeviceHandle(object) == Device);
  Expect(object->DeviceType == FILE_DEVICE_SOUND);
  Expect((object->Flags & (DO_DIRECT_IO | DO_BUFFERED_IO | DO_POWER_PAGABLE)) == DO_DIRECT_IO);
  Expect(WdfDeviceWdmGetAttachedDevice(Device)->AttachedDevice == object);
  Expect(WdfDeviceWdmGetPhysicalDevice(Device)->AttachedDevice == object);
  Expect(WdfDeviceGetCharacteristics(Device) == (FILE_READ_ONLY_DEVICE | FILE_DEVICE_SECURE_OPEN));
  WdfDeviceSetCharacteristics(Device, FILE_REMOVABLE_MEDIA);
  WdfDeviceSetAlignmentRequirement(Device, 15);
  Expect(object->Characteristics == (FILE_REMOVABLE_MEDIA | FILE_DEVICE_SECURE_OPEN));
  Expect(object->AlignmentRequirement == 15);
  Expect(WdfDeviceGetAlignmentRequirement(Device) == 15);
  OK(WdfStringCreate(NULL, NULL, &string));
  OK(WdfDeviceRetrieveDeviceName(Device, string));
  Expect(Says(string, Name.Buffer));
  OK(WdfDeviceRetrieveDeviceInterfaceString(Device, &INTERFACE_CLASS, NULL, string));
  Expect(Says(string, L"\\??\\"));
  OK(WdfFdoQueryForInterface(Device, &GUID_BUS_INTERFACE_STANDARD, (PINTERFACE)&bus, sizeof bus, 1, NULL));
  bus.InterfaceDereference(bus.Context);
  Expect(WdfFdoQueryForInterface(Device, &INTERFACE_CLASS, (PINTERFACE)&bus, sizeof bus, 1, NULL) ==
         STATUS_NOT_SUPPORTED);
  OK(WdfDeviceQueryProperty(Device, DevicePropertyAddress, 4, &address, &length));
  OK(WdfDeviceAllocAndQueryProperty(Device, DevicePropertyAddress, NonPagedPoolNx, NULL, &memory));
  Expect(length == 4 && address == *(PULONG)WdfMemoryGetBuffer(memory, NULL));
  WDF_DEVICE_POWER_POLICY_IDLE_SETTINGS_INIT(&idle, IdleCannotWakeFromS0);
  WDF_DEVICE_PNP_CAPABILITIES_INIT(&pnp);
  WDF_DEVICE_POWER_CAPABILITIES_INIT(&power);
  OK(WdfDeviceAssignS0IdleSettings(Device, &idle));
  WdfDeviceSetPnpCapabilities(Device, &pnp);
  WdfDeviceSetPowerCapabilities(Device, &power);
  WdfDeviceSetSpecialFileSupport(Device, WdfSpecialFilePaging, FALSE);
  OK(WdfDeviceStopIdle(Device, TRUE));
  OK(WdfDeviceStopIdleNoTrack(Device, FALSE));
  WdfDeviceResumeIdleNoTrack(Device);
  WdfDeviceResumeIdle(Device);
}

static NTSTATUS QueryInstance(WDFWMIINSTANCE Instance, ULONG Size, PVOID Buffer, PULONG Used) {
  return Instance && Size && Buffer && Used;
}

void WmiFunctions(void) {
  WDF_WMI_PROVIDER_CONFIG providing;
  WDF_WMI_INSTANCE_CONFIG config;
  WDFWMIPROVIDER provider;
  WDFWMIINSTANCE instance;
  OK(WdfDeviceAssignMofResourceName(Device, &Name));
  WDF_WMI_PROVIDER_CONFIG_INIT(&providing, &INTERFACE_CLASS);
  OK(WdfWmiProviderCreate(Device, &providing, NULL, &provider));
  WDF_WMI_INSTANCE_CONFIG_INIT_PROVIDER(&config, provider);
  config.EvtWmiInstanceQueryInstance = QueryInstance;
  OK(WdfWmiInstanceCreate(Device, &config, NULL, &instance));
  Expect(WdfWmiInstanceGetProvider(instance) == provider);
  Expect(WdfWmiInstanceGetDevice(instance) == Device && WdfWmiProviderGetDevice(provider) == Device);
  Expect(!WdfWmiProviderIsEnabled(provider, WdfWmiEventControl));
  Expect(!WdfWmiProviderGetTracingHandle(provider));
  OK(WdfWmiInstanceRegister(instance));
  OK(WdfWmiInstanceFireEvent(instance, 0, NULL));
  WdfWmiInstanceDeregister(instance);
}

static NTSTATUS Enable(WDFWMIPROVIDER Provider, WDF_WMI_PROVIDER_CONTROL Control, BOOLEAN On) {
  return Provider && Control && On;
}

/** One call supplies two callbacks, in two structures. */
void WmiPair(void) {
  WDF_WMI_PROVIDER_CONFIG providing;
  WDF_WMI_INSTANCE_CONFIG config;
  WDF_WMI_PROVIDER_CONFIG_INIT(&providing, &INTERFACE_CLASS);
  providing.EvtWmiProviderFunctionControl = Enable;
  if (!Is("cheap provider")) providing.Flags = WdfWmiProviderExpensive;
  WDF_WMI_INSTANCE_CONFIG_INIT_PROVIDER_CONFIG(&config, &providing);
  config.EvtWmiInstanceQueryInstance = QueryInstance;
  Expect(WdfWmiInstanceCreate(Device, &config, NULL, NULL) ==
         (Is("cheap provider") ? STATUS_INVALID_PARAMETER : STATUS_SUCCESS));
}

void DisableInterface(void) { WdfDeviceSetDeviceInterfaceState(Device, &INTERFACE_CLASS, NULL, FALSE); }
void EnableInterface(void) { WdfDeviceSetDeviceInterfaceStateEx(Device, &INTERFACE_CLASS, NULL, TRUE); }
void Fail(void) { WdfDeviceSetFailed(Device, WdfDeviceFailedNoRestart); }
void ForbidStop(void) { WdfDeviceSetStaticStopRemove(Device, FALSE); }
void AllowStop(void) { WdfDeviceSetStaticStopRemove(Device, TRUE); }
void Break(void) { WdfVerifierDbgBreakPoint(); }
void BugCheck(void) { WdfVerifierKeBugCheck(0xE2, 1, 2, 3, 4); /* bug check */ }
