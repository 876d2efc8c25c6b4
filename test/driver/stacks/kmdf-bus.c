// A KMDF bus whose raw children echo what is written to them. Each has a number.
#include "stacks.h"
#include <wdf.h>

typedef struct {
  WDF_CHILD_IDENTIFICATION_DESCRIPTION_HEADER Header;
  ULONG Number;
} ID;
typedef struct {
  WDF_CHILD_ADDRESS_DESCRIPTION_HEADER Header;
  ULONG Slot;
} ADDRESS;
typedef struct {
  ULONG Number;
  UCHAR Last[4];
  WDFQUEUE Held;
} CHILD;
WDF_DECLARE_CONTEXT_TYPE_WITH_NAME(CHILD, Child)

WDFDEVICE Bus, Ports[4];
static WDFQUEUE BusQueue;

static void Said(const char *Text, WDFOBJECT Device) {
  if (Is("notes")) Note(Text, Child(Device)->Number);
}

#define CALLBACK_OF(Name, ...)                                          \
  static NTSTATUS Name(WDFDEVICE Device, ##__VA_ARGS__) {               \
    Said(#Name, Device);                                                \
    return Child(Device)->Number && Is(#Name) ? STATUS_UNSUCCESSFUL : 0; \
  }
#pragma clang diagnostic ignored "-Wunused-parameter"
CALLBACK_OF(Up, WDF_POWER_DEVICE_STATE From)
CALLBACK_OF(Down, WDF_POWER_DEVICE_STATE To)
CALLBACK_OF(QueryStop)
CALLBACK_OF(QueryRemove)
CALLBACK_OF(Eject)
static VOID Surprise(WDFDEVICE Device) { Said("Surprise", Device); }
static VOID Missing(WDFDEVICE Device) { Said("Missing", Device); }
static VOID Cleanup(WDFOBJECT Device) { Said("Cleanup", Device); }

static NTSTATUS Prepare(WDFDEVICE Device, WDFCMRESLIST Raw, WDFCMRESLIST Translated) {
  PCM_PARTIAL_RESOURCE_DESCRIPTOR First = WdfCmResourceListGetDescriptor(Raw, 0);
  if (First && Child(Device)->Number) Note("port", First->u.Port.Start.LowPart);
  return STATUS_SUCCESS;
}

static NTSTATUS BootResources(WDFDEVICE Device, WDFCMRESLIST List) {
  CM_PARTIAL_RESOURCE_DESCRIPTOR Port = {.Type = CmResourceTypePort};
  for (ULONG Start = 0x100; Is("boots") && Start <= 0x300; Start += 0x100) {
    Port.u.Port.Start.QuadPart = Start;
    OK(WdfCmResourceListInsertDescriptor(List, &Port, 0));
  }
  if (Is("boots")) WdfCmResourceListRemove(List, 0);
  return STATUS_SUCCESS;
}

static NTSTATUS Requirements(WDFDEVICE Device, WDFIORESREQLIST All) {
  WDFIORESLIST List;
  IO_RESOURCE_DESCRIPTOR Port = {.Type = CmResourceTypePort};
  if (!Is("requires")) return STATUS_SUCCESS;
  OK(WdfIoResourceListCreate(All, NULL, &List));
  OK(WdfIoResourceListAppendDescriptor(List, &Port));
  Expect(WdfIoResourceListInsertDescriptor(List, &Port, 2) == STATUS_ARRAY_BOUNDS_EXCEEDED);
  Port.u.Port.MinimumAddress.QuadPart = 0x378;
  WdfIoResourceListUpdateDescriptor(List, &Port, 0);
  return WdfIoResourceRequirementsListAppendIoResList(All, List);
}

static VOID Read(WDFQUEUE Queue, WDFREQUEST Request, size_t Length) {
  WDFDEVICE Device = WdfIoQueueGetDevice(Queue);
  WDF_REQUEST_FORWARD_OPTIONS Options;
  PVOID Buffer;
  WDF_REQUEST_FORWARD_OPTIONS_INIT(&Options);
  if (Device != Bus && Is("forwards")) {
    OK(WdfRequestForwardToParentDeviceIoQueue(Request, BusQueue, &Options)); /* forward */
  } else if (Device != Bus && Is("holds")) {
    NTSTATUS Status = WdfRequestForwardToIoQueue(Request, Child(Device)->Held);
    if (!NT_SUCCESS(Status)) WdfRequestComplete(Request, Status);
  } else {
    OK(WdfRequestRetrieveOutputBuffer(Request, 4, &Buffer, NULL));
    memcpy(Buffer, Child(Device)->Last, 4);
    WdfRequestCompleteWithInformation(Request, STATUS_SUCCESS, 4);
  }
}

static VOID Write(WDFQUEUE Queue, WDFREQUEST Request, size_t Length) {
  PVOID Buffer;
  OK(WdfRequestRetrieveInputBuffer(Request, 4, &Buffer, NULL));
  memcpy(Child(WdfIoQueueGetDevice(Queue))->Last, Buffer, 4);
  WdfRequestCompleteWithInformation(Request, STATUS_SUCCESS, 4);
}

/** Gives its input plus one. */
static VOID Control(WDFQUEUE Queue, WDFREQUEST Request, size_t Out, size_t In, ULONG Code) {
  PULONG From, To;
  OK(WdfRequestRetrieveInputBuffer(Request, 4, (PVOID *)&From, NULL));
  OK(WdfRequestRetrieveOutputBuffer(Request, 4, (PVOID *)&To, NULL));
  *To = *From + 1;
  WdfRequestCompleteWithInformation(Request, STATUS_SUCCESS, Is("says too much") ? 8 : 4);
}

EVT_WDF_IO_QUEUE_IO_READ Relay;

static NTSTATUS Create(PWDFDEVICE_INIT Init, ULONG Number, WDFDEVICE *Device) {
  WDF_PNPPOWER_EVENT_CALLBACKS Pnp;
  WDF_OBJECT_ATTRIBUTES Attributes;
  WDF_IO_QUEUE_CONFIG Config;
  WDF_PNPPOWER_EVENT_CALLBACKS_INIT(&Pnp);
  Pnp.EvtDevicePrepareHardware = Prepare;
  Pnp.EvtDeviceD0Entry = Up;
  Pnp.EvtDeviceD0Exit = Down;
  Pnp.EvtDeviceQueryStop = QueryStop;
  Pnp.EvtDeviceQueryRemove = QueryRemove;
  Pnp.EvtDeviceSurpriseRemoval = Surprise;
  WdfDeviceInitSetPnpPowerEventCallbacks(Init, &Pnp);
  if (Is("direct")) WdfDeviceInitSetIoType(Init, WdfDeviceIoDirect);
  WDF_OBJECT_ATTRIBUTES_INIT_CONTEXT_TYPE(&Attributes, CHILD);
  Attributes.EvtCleanupCallback = Cleanup;
  OK(WdfDeviceCreate(&Init, &Attributes, Device));
  Child(*Device)->Number = Number;
  memcpy(Child(*Device)->Last, Number ? "port" : "bus!", 4);
  WDF_IO_QUEUE_CONFIG_INIT(&Config, WdfIoQueueDispatchManual);
  OK(WdfIoQueueCreate(*Device, &Config, NULL, &Child(*Device)->Held));
  WDF_IO_QUEUE_CONFIG_INIT_DEFAULT_QUEUE(&Config, WdfIoQueueDispatchParallel);
  Config.EvtIoRead = !Number && Is("relays") ? Relay : Read;
  Config.EvtIoWrite = Write;
  Config.EvtIoDeviceControl = Config.EvtIoInternalDeviceControl = Control;
  return WdfIoQueueCreate(*Device, &Config, NULL, Number ? NULL : &BusQueue);
}

static NTSTATUS CreatePort(PWDFDEVICE_INIT Init, ULONG Number) {
  DECLARE_CONST_UNICODE_STRING(Name, L"BUS\\PORT");
  DECLARE_CONST_UNICODE_STRING(BadName, L"BUS\\A,B");
  WCHAR Digit = (WCHAR)(L'0' + (Is("twins") ? 1 : Number));
  UNICODE_STRING Instance = {2, 2, &Digit};
  WDF_PDO_EVENT_CALLBACKS Callbacks;
  WDF_DEVICE_PNP_CAPABILITIES Capabilities;
  WDF_QUERY_INTERFACE_CONFIG Offer;
  INTERFACE Table = {sizeof Table, 2, (PVOID)(ULONG_PTR)Number, NULL, NULL};
  OK(WdfPdoInitAssignDeviceID(Init, Is("comma") ? &BadName : &Name));
  OK(WdfPdoInitAddHardwareID(Init, &Name));
  OK(WdfPdoInitAssignInstanceID(Init, &Instance));
  OK(WdfPdoInitAddDeviceText(Init, &Name, NULL, 0x407));
  WdfPdoInitSetDefaultLocale(Init, 0x407);
  if (!Is("not raw")) OK(WdfPdoInitAssignRawDevice(Init, &PORT));
  if (!Is("no forwarding")) WdfPdoInitAllowForwardingRequestToParent(Init);
  WDF_PDO_EVENT_CALLBACKS_INIT(&Callbacks);
  Callbacks.EvtDeviceEject = Eject;
  Callbacks.EvtDeviceReportedMissing = Missing;
  Callbacks.EvtDeviceResourcesQuery = BootResources;
  Callbacks.EvtDeviceResourceRequirementsQuery = Requirements;
  WdfPdoInitSetEventCallbacks(Init, &Callbacks);
  if (Is("creates nothing")) return STATUS_SUCCESS;
  OK(Create(Init, Number, &Ports[Number]));
  WDF_DEVICE_PNP_CAPABILITIES_INIT(&Capabilities);
  Capabilities.Address = 10 + Number;
  WdfDeviceSetPnpCapabilities(Ports[Number], &Capabilities);
  WDF_QUERY_INTERFACE_CONFIG_INIT(&Offer, &Table, &OFFERED, NULL);
  OK(WdfDeviceAddQueryInterface(Ports[Number], &Offer));
  WDF_QUERY_INTERFACE_CONFIG_INIT(&Offer, NULL, &GUID_BUS_INTERFACE_STANDARD, NULL);
  Offer.SendQueryToParentStack = TRUE;
  OK(WdfDeviceAddQueryInterface(Ports[Number], &Offer));
  return WdfDeviceCreateDeviceInterface(Ports[Number], &PORT, NULL);
}

static NTSTATUS CreateDevice(WDFCHILDLIST List, PWDF_CHILD_IDENTIFICATION_DESCRIPTION_HEADER Id,
                             PWDFDEVICE_INIT Init) {
  return CreatePort(Init, ((ID *)Id)->Number);
}

static NTSTATUS Duplicate(WDFCHILDLIST List, PWDF_CHILD_IDENTIFICATION_DESCRIPTION_HEADER From,
                          PWDF_CHILD_IDENTIFICATION_DESCRIPTION_HEADER To) {
  if (Is("pages in Duplicate")) ExFreePool(ExAllocatePoolWithTag(PagedPool, 8, 'tseT')); /* paged */
  *(ID *)To = *(ID *)From;
  return STATUS_SUCCESS;
}

static VOID Forget(WDFCHILDLIST List, PWDF_CHILD_IDENTIFICATION_DESCRIPTION_HEADER Id) {
  if (Is("notes")) Note("Forget", ((ID *)Id)->Number);
}

#define IDENTIFY(Number) (&(ID){{sizeof(ID)}, Number}.Header)
#define AT(Slot) (&(ADDRESS){{sizeof(ADDRESS)}, Slot}.Header)
#define LIST WdfFdoGetDefaultChildList(Bus)

void Plug(ULONG Number) {
  if (!Is("static")) {
    OK(WdfChildListAddOrUpdateChildDescriptionAsPresent(LIST, IDENTIFY(Number), AT(Number)));
    return;
  }
  PWDFDEVICE_INIT Init = WdfPdoInitAllocate(Bus); /* allocated */
  if (Is("drops the init")) return;
  OK(CreatePort(Init, Number));
  OK(WdfFdoAddStaticChild(Bus, Ports[Number]));
}

void Unplug(ULONG Number) {
  if (Is("static")) OK(WdfPdoMarkMissing(Ports[Number]));
  else OK(WdfChildListUpdateChildDescriptionAsMissing(LIST, IDENTIFY(Number)));
}

void RequestEject(ULONG Number) { WdfPdoRequestEject(Ports[Number]); }
void Fail(ULONG Number) { WdfDeviceSetFailed(Ports[Number], WdfDeviceFailedNoRestart); }

void Relate(void) {
  OK(WdfDeviceAddRemovalRelationsPhysicalDevice(Ports[1], WdfDeviceWdmGetDeviceObject(Ports[2])));
}

/** The first scan finds child 1, and each later one only child 2. */
static VOID Scan(WDFCHILDLIST List) {
  static ULONG Scans;
  if (!Is("scans")) return;
  WdfChildListBeginScan(List);
  Plug(++Scans == 1 ? 1 : 2);
  WdfChildListEndScan(List);
}

/** With child 1 present, adds child 2 during an iteration. */
void Iterate(void) {
  WDF_CHILD_LIST_ITERATOR Iterator;
  WDF_CHILD_RETRIEVE_INFO Info;
  WDFDEVICE Device;
  ID Id = {{sizeof Id}, 0};
  ADDRESS Address = {{sizeof Address}, 0};
  Expect(WdfChildListAddOrUpdateChildDescriptionAsPresent(LIST, IDENTIFY(1), AT(7)) ==
         STATUS_OBJECT_NAME_EXISTS);
  Expect(WdfChildListAddOrUpdateChildDescriptionAsPresent(LIST, IDENTIFY(1), NULL) ==
         STATUS_INVALID_DEVICE_REQUEST);
  Expect(WdfChildListUpdateChildDescriptionAsMissing(LIST, IDENTIFY(3)) == STATUS_NO_SUCH_DEVICE);
  OK(WdfPdoRetrieveAddressDescription(Ports[1], &Address.Header));
  Expect(Address.Slot == 7 && WdfPdoGetParent(Ports[1]) == Bus);
  WDF_CHILD_LIST_ITERATOR_INIT(&Iterator, WdfRetrieveAddedChildren);
  WDF_CHILD_RETRIEVE_INFO_INIT(&Info, &Id.Header);
  Expect(WdfChildListRetrieveNextDevice(LIST, &Iterator, &Device, &Info) ==
         STATUS_INVALID_DEVICE_STATE);
  WdfChildListBeginIteration(LIST, &Iterator);
  Plug(2);
  OK(WdfChildListRetrieveNextDevice(LIST, &Iterator, &Device, &Info));
  Expect(Device == Ports[1] && Id.Number == 1 && WdfChildListRetrievePdo(LIST, &Info) == Device);
  OK(WdfChildListRetrieveNextDevice(LIST, &Iterator, &Device, &Info));
  Expect(!Device && Id.Number == 2 && Info.Status == WdfChildListRetrieveDeviceNotYetCreated);
  Expect(WdfChildListRetrieveNextDevice(LIST, &Iterator, &Device, &Info) == STATUS_NO_MORE_ENTRIES);
  WdfChildListEndIteration(LIST, &Iterator);
}

void IterateStatic(void) {
  WdfFdoLockStaticChildListForIteration(Bus);
  Plug(2);
  Expect(WdfFdoRetrieveNextStaticChild(Bus, NULL, WdfRetrieveAddedChildren) == Ports[1]);
  Expect(WdfFdoRetrieveNextStaticChild(Bus, Ports[1], WdfRetrieveAddedChildren) == Ports[2]);
  Expect(!WdfFdoRetrieveNextStaticChild(Bus, Ports[1], WdfRetrievePresentChildren));
  WdfFdoUnlockStaticChildListFromIteration(Bus);
}

/** Completes the reads that child 1 holds. */
void Release(void) {
  WDFREQUEST Request;
  while (NT_SUCCESS(WdfIoQueueRetrieveNextRequest(Child(Ports[1])->Held, &Request)))
    WdfRequestComplete(Request, STATUS_SUCCESS);
}

static NTSTATUS DeviceAdd(WDFDRIVER Driver, PWDFDEVICE_INIT Init) {
  WDF_CHILD_LIST_CONFIG Config;
  WDF_CHILD_LIST_CONFIG_INIT(&Config, sizeof(ID), CreateDevice);
  Config.AddressDescriptionSize = sizeof(ADDRESS);
  Config.EvtChildListScanForChildren = Scan;
  Config.EvtChildListIdentificationDescriptionDuplicate = Duplicate;
  Config.EvtChildListIdentificationDescriptionCleanup = Forget;
  WdfFdoInitSetDefaultChildListConfig(Init, &Config, NULL);
  OK(Create(Init, 0, &Bus));
  if (!Is("scans") && !Is("empty")) Plug(1);
  if (Is("two") || Is("twins")) Plug(2);
  return STATUS_SUCCESS;
}

NTSTATUS DriverEntry(PDRIVER_OBJECT Driver, PUNICODE_STRING Path) {
  WDF_DRIVER_CONFIG Config;
  WDF_DRIVER_CONFIG_INIT(&Config, DeviceAdd);
  return WdfDriverCreate(Driver, Path, NULL, &Config, NULL);
}
