// A KMDF driver that chooses its IRPs' queues, keeps a request in reserve, or is a miniport.
#include "stacks.h"
#include <wdf.h>
#pragma clang diagnostic ignored "-Wunused-parameter"

typedef struct {
  ULONG Uses;
} USES;
WDF_DECLARE_CONTEXT_TYPE_WITH_NAME(USES, Counted)

static WDFDEVICE Device;
static WDFQUEUE Usual, Other, Held;

static VOID Read(WDFQUEUE Queue, WDFREQUEST Request, size_t Length) {
  WDFMEMORY Memory;
  OK(WdfRequestRetrieveOutputMemory(Request, &Memory));
  Expect(WdfRequestGetRequestorProcessId(Request) > 4);
  Expect(WdfFileObjectGetInitiatorProcessId(WdfRequestGetFileObject(Request)) == 0);
  if (WdfRequestIsReserved(Request)) Note("reserved", ++Counted(Request)->Uses);
  else Note(Queue == Usual ? "usual" : "other", (ULONG)Length);
  if (Is("holds") && NT_SUCCESS(WdfRequestForwardToIoQueue(Request, Held))) return;
  WdfRequestComplete(Request, STATUS_SUCCESS);
}

static VOID InCallerContext(WDFDEVICE Device, WDFREQUEST Request) {
  Note("caller", 0);
  OK(WdfDeviceEnqueueRequest(Device, Request));
}

static NTSTATUS Choose(WDFDEVICE Device, UCHAR Major, UCHAR Minor, ULONG Code, WDFCONTEXT Own,
                       PIRP Irp, WDFCONTEXT Context) {
  Expect(Major == IRP_MJ_READ && Own == &Other);
  if (Is("as usual")) return WdfDeviceWdmDispatchIrp(Device, Irp, Is("mixes up") ? Own : Context);
  return WdfDeviceWdmDispatchIrpToIoQueue(Device, Irp, Other, Is("via caller") | 4 * Is("flags"));
}

static NTSTATUS Preprocess(WDFDEVICE Device, PIRP Irp) {
  IoSkipCurrentIrpStackLocation(Irp);
  return WdfDeviceWdmDispatchIrpToIoQueue(Device, Irp, Other,
                                          WDF_DISPATCH_IRP_TO_IO_QUEUE_PREPROCESSED_IRP);
}

static NTSTATUS Equip(WDFQUEUE Queue, WDFREQUEST Request) {
  Counted(Request)->Uses = 0x10;
  return Is("short") && !WdfRequestIsReserved(Request) ? STATUS_NO_MEMORY : STATUS_SUCCESS;
}

static WDF_IO_FORWARD_PROGRESS_ACTION Examine(WDFQUEUE Queue, PIRP Irp) {
  return Is("undecided") ? WdfIoForwardProgressActionInvalid : WdfIoForwardProgressActionFailRequest;
}

static void Reserve(void) {
  WDF_IO_QUEUE_FORWARD_PROGRESS_POLICY Policy;
  WDF_IO_QUEUE_FORWARD_PROGRESS_POLICY_DEFAULT_INIT(&Policy, 0);
  Expect(WdfIoQueueAssignForwardProgressPolicy(Usual, &Policy) == STATUS_INVALID_PARAMETER);
  Policy.TotalForwardProgressRequests = 1;
  if (Is("examines")) WDF_IO_QUEUE_FORWARD_PROGRESS_POLICY_EXAMINE_INIT(&Policy, 1, Examine);
  if (Is("paging")) WDF_IO_QUEUE_FORWARD_PROGRESS_POLICY_PAGINGIO_INIT(&Policy, 1);
  Policy.EvtIoAllocateRequestResources = Policy.EvtIoAllocateResourcesForReservedRequest = Equip;
  OK(WdfIoQueueAssignForwardProgressPolicy(Usual, &Policy));
}

void Release(void) {
  WDFREQUEST Request;
  while (NT_SUCCESS(WdfIoQueueRetrieveNextRequest(Held, &Request)))
    WdfRequestComplete(Request, STATUS_SUCCESS);
}

static VOID Changed(WDFDEVICE Device, PCWDF_DEVICE_PNP_NOTIFICATION_DATA Data) {}

static NTSTATUS Add(WDFDRIVER Driver, PWDFDEVICE_INIT Init) {
  WDF_OBJECT_ATTRIBUTES Attributes;
  WDF_FILEOBJECT_CONFIG Files;
  WDF_IO_QUEUE_CONFIG Config;
  WDF_POWER_FRAMEWORK_SETTINGS Power;
  WDF_OBJECT_ATTRIBUTES_INIT_CONTEXT_TYPE(&Attributes, USES);
  WdfDeviceInitSetRequestAttributes(Init, &Attributes);
  WDF_FILEOBJECT_CONFIG_INIT(&Files, NULL, NULL, NULL);
  WdfDeviceInitSetFileObjectConfig(Init, &Files, NULL);
  if (Is("caller")) WdfDeviceInitSetIoInCallerContextCallback(Init, InCallerContext);
  if (Is("preprocesses"))
    OK(WdfDeviceInitAssignWdmIrpPreprocessCallback(Init, Preprocess, IRP_MJ_READ, NULL, 0));
  if (Is("watches"))
    OK(WdfDeviceInitRegisterPnpStateChangeCallback(Init, WdfDevStatePnpStarted, Changed, 1));
  OK(WdfDeviceCreate(&Init, NULL, &Device));
  WDF_POWER_FRAMEWORK_SETTINGS_INIT(&Power);
  OK(WdfDeviceWdmAssignPowerFrameworkSettings(Device, &Power));
  WDF_IO_QUEUE_CONFIG_INIT(&Config, WdfIoQueueDispatchManual);
  OK(WdfIoQueueCreate(Device, &Config, NULL, &Held));
  WDF_IO_QUEUE_CONFIG_INIT(&Config, WdfIoQueueDispatchParallel);
  *(Is("no handler") ? &Config.EvtIoWrite : &Config.EvtIoRead) = Read;
  OK(WdfIoQueueCreate(Device, &Config, NULL, &Other));
  Config.DefaultQueue = TRUE;
  OK(WdfIoQueueCreate(Device, &Config, NULL, &Usual));
  if (Is("chooses"))
    OK(WdfDeviceConfigureWdmIrpDispatchCallback(Device, NULL, IRP_MJ_READ, Choose, &Other));
  if (Is("reserves")) Reserve();
  return WdfDeviceCreateDeviceInterface(Device, &PORT, NULL);
}

void Ask(void) {
  WDFCOMPANIONTARGET Companion;
  Expect(WdfDeviceRetrieveCompanionTarget(Device, &Companion) == STATUS_NOT_FOUND);
  Expect(WdfObjectQuery(Device, &PORT, 0, NULL) == STATUS_NOT_FOUND);
  Expect(WdfDeviceIndicateWakeStatus(Device, STATUS_SUCCESS) == STATUS_INVALID_DEVICE_STATE);
  Expect(WdfDeviceConfigureWdmIrpDispatchCallback(Device, NULL, IRP_MJ_READ, Choose, NULL) ==
         STATUS_INVALID_DEVICE_STATE);
}

static VOID Unload(PDRIVER_OBJECT Object) {
  PDEVICE_OBJECT Own = WdfDeviceWdmGetDeviceObject(Device);
  WdfDriverMiniportUnload(WdfGetDriver());
  IoDeleteDevice(Own);
}

static VOID Gone(WDFOBJECT Object) { Note("gone", 0); }

NTSTATUS DriverEntry(PDRIVER_OBJECT Object, PUNICODE_STRING Path) {
  WDF_DRIVER_CONFIG Config;
  WDF_OBJECT_ATTRIBUTES Attributes;
  PDEVICE_OBJECT Own;
  WDF_DRIVER_CONFIG_INIT(&Config, Is("miniport") ? NULL : Add);
  if (Is("miniport")) Config.DriverInitFlags = WdfDriverInitNoDispatchOverride;
  OK(WdfDriverCreate(Object, Path, NULL, &Config, NULL));
  if (!Is("miniport")) return STATUS_SUCCESS;
  Object->DriverUnload = Unload;
  OK(IoCreateDevice(Object, 0, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &Own));
  WDF_OBJECT_ATTRIBUTES_INIT(&Attributes);
  Attributes.EvtCleanupCallback = Gone;
  return WdfDeviceMiniportCreate(WdfGetDriver(), &Attributes, Own, NULL, NULL, &Device);
}
