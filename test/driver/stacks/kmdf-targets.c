// The bus of kmdf-bus.c sends requests to its own first child, and to the bus below it.
#include "stacks.h"
#include <wdf.h>

extern WDFDEVICE Bus, Ports[4];
static WDFIOTARGET Target;
static WDFREQUEST Own;
static WDFMEMORY Memory;

static NTSTATUS Refuse(WDFIOTARGET Asked) { return Asked ? STATUS_UNSUCCESSFUL : STATUS_SUCCESS; }

static VOID TargetCleanup(WDFOBJECT Going) { Note("cleanup in state", WdfIoTargetGetState(Going)); }

void Open(void) {
  WDF_IO_TARGET_OPEN_PARAMS Params;
  WDF_OBJECT_ATTRIBUTES Attributes;
  UNICODE_STRING Name;
  PWSTR Links;
  OK(IoGetDeviceInterfaces(&PORT, NULL, 0, &Links));
  RtlInitUnicodeString(&Name, Links);
  WDF_IO_TARGET_OPEN_PARAMS_INIT_OPEN_BY_NAME(&Params, &Name, GENERIC_READ);
  if (Is("keeps the target")) Params.EvtIoTargetQueryRemove = Refuse;
  WDF_OBJECT_ATTRIBUTES_INIT(&Attributes);
  if (Is("cleans up")) Attributes.EvtCleanupCallback = TargetCleanup;
  OK(WdfIoTargetCreate(Bus, &Attributes, &Target));
  OK(WdfIoTargetOpen(Target, &Params));
  ExFreePool(Links);
  WDF_OBJECT_ATTRIBUTES_INIT(&Attributes);
  Attributes.ParentObject = Bus;
  OK(WdfRequestCreate(&Attributes, Target, &Own));
  OK(WdfMemoryCreate(&Attributes, NonPagedPoolNx, 0, 8, &Memory, NULL));
}

void NoteState(void) { Note("state", WdfIoTargetGetState(Target)); }

void Synchronous(void) {
  WDF_MEMORY_DESCRIPTOR From, To;
  ULONG Input = 41, Output[2];
  ULONG_PTR Count;
  WDF_MEMORY_DESCRIPTOR_INIT_BUFFER(&From, &Input, 4);
  WDF_MEMORY_DESCRIPTOR_INIT_BUFFER(&To, Output, 4);
  OK(WdfIoTargetSendWriteSynchronously(Target, NULL, &From, NULL, NULL, &Count));
  OK(WdfIoTargetSendReadSynchronously(Target, Own, &To, NULL, NULL, &Count));
  Expect(Count == 4 && Output[0] == 41);
  for (ULONG Method = METHOD_BUFFERED; Method <= METHOD_NEITHER; Method++) {
    if (Method == METHOD_IN_DIRECT) continue;
    Output[0] = 0;
    OK(WdfIoTargetSendIoctlSynchronously(Target, NULL, CODE(Method), &From, &To, NULL, NULL));
    Expect(Output[0] == 42);
  }
}

void Ask(void) {
  BUS_INTERFACE_STANDARD Standard;
  INTERFACE Table;
  WCHAR Text[16];
  ULONG Address, Length;
  OK(WdfIoTargetQueryForInterface(Target, &OFFERED, &Table, sizeof Table, 2, NULL));
  Expect(Table.Context == (PVOID)1);
  Table.InterfaceDereference(Table.Context);
  Expect(WdfIoTargetQueryForInterface(Target, &OFFERED, &Table, sizeof Table, 1, NULL) ==
         STATUS_INVALID_BUFFER_SIZE);
  Expect(WdfIoTargetQueryForInterface(Target, &PORT, &Table, sizeof Table, 2, NULL) ==
         STATUS_NOT_SUPPORTED);
  OK(WdfIoTargetQueryForInterface(Target, &GUID_BUS_INTERFACE_STANDARD, (PINTERFACE)&Standard,
                                  sizeof Standard, 1, NULL));
  Standard.InterfaceDereference(Standard.Context);
  OK(WdfIoTargetQueryTargetProperty(Target, DevicePropertyAddress, 4, &Address, &Length));
  OK(WdfDeviceQueryProperty(Ports[1], DevicePropertyDeviceDescription, sizeof Text, Text, &Length));
  Expect(Address == 11 && wcscmp(Text, L"BUS\\PORT") == 0);

  WDF_DEVICE_PROPERTY_DATA Key;
  WDFMEMORY Answer;
  DEVPROPTYPE Type;
  WDF_DEVICE_PROPERTY_DATA_INIT(&Key, &DEVPKEY_Device_InstanceId);
  OK(WdfDeviceAllocAndQueryPropertyEx(Ports[1], &Key, NonPagedPoolNx, NULL, &Answer, &Type));
  Expect(Type == DEVPROP_TYPE_STRING);
  Expect(wcscmp(WdfMemoryGetBuffer(Answer, NULL), L"BUS\\PORT\\1") == 0);
  WDF_DEVICE_PROPERTY_DATA_INIT(&Key, &DEVPKEY_Device_FriendlyName);
  Expect(WdfDeviceQueryPropertyEx(Bus, &Key, sizeof Text, Text, &Length, &Type) ==
         STATUS_OBJECT_NAME_NOT_FOUND);
  OK(WdfDeviceAssignProperty(Bus, &Key, DEVPROP_TYPE_STRING, 6, L"hi"));
  OK(WdfDeviceQueryProperty(Bus, DevicePropertyFriendlyName, sizeof Text, Text, &Length));
  Expect(Length == 6 && wcscmp(Text, L"hi") == 0);
}

void Reenumerate(void) {
  REENUMERATE_SELF_INTERFACE_STANDARD Self;
  OK(WdfIoTargetQueryForInterface(Target, &GUID_REENUMERATE_SELF_INTERFACE_STANDARD,
                                  (PINTERFACE)&Self, sizeof Self, 1, NULL));
  Self.SurpriseRemoveAndReenumerateSelf(Self.Context);
}

static VOID Done(WDFREQUEST Request, WDFIOTARGET From, PWDF_REQUEST_COMPLETION_PARAMS Params,
                 WDFCONTEXT Original) {
  NTSTATUS Status = Params->IoStatus.Status;
  ULONG_PTR Count = Params->IoStatus.Information;
  WDF_REQUEST_REUSE_PARAMS Reuse;
  Expect(From == Target && WdfRequestGetStatus(Request) == Status);
  Note("done", Status);
  WDF_REQUEST_REUSE_PARAMS_INIT(&Reuse, 0, STATUS_SUCCESS);
  if (Request == Own && !Is("keeps the format")) OK(WdfRequestReuse(Own, &Reuse));
  if (Original) WdfRequestCompleteWithInformation(Original, Status, Count); /* original */
}

static void SendWith(WDFREQUEST Request, WDFREQUEST Original, ULONG Flags) {
  WDF_REQUEST_SEND_OPTIONS Options;
  WDF_REQUEST_SEND_OPTIONS_INIT(&Options, Flags);
  if (Is("times out")) WDF_REQUEST_SEND_OPTIONS_SET_TIMEOUT(&Options, WDF_REL_TIMEOUT_IN_MS(5));
  if (!Flags && !Is("no routine")) WdfRequestSetCompletionRoutine(Request, Done, Original);
  if (WdfRequestSend(Request, Target, &Options)) return; /* send */
  Note("refused", WdfRequestGetStatus(Request));
  if (Original) WdfRequestComplete(Original, WdfRequestGetStatus(Request));
}

void Send(void) {
  WDFMEMORY_OFFSET Half = {4, 0};
  NTSTATUS Status = STATUS_SUCCESS;
  if (!Is("unformatted")) Status = WdfIoTargetFormatRequestForRead(Target, Own, Memory, &Half, NULL);
  if (NT_SUCCESS(Status)) SendWith(Own, NULL, 0);
  else Note("refused", Status);
}

void SendAgain(void) { SendWith(Own, NULL, 0); }
void CancelOwn(void) { WdfRequestCancelSentRequest(Own); }
void DeleteOwn(void) { WdfObjectDelete(Own); }
void CompleteOwn(void) { WdfRequestComplete(Own, STATUS_SUCCESS); }
void Start(void) { OK(WdfIoTargetStart(Target)); }
void Stop(WDF_IO_TARGET_SENT_IO_ACTION Action) { WdfIoTargetStop(Target, Action); }
void Purge(void) { WdfIoTargetPurge(Target, WdfIoTargetPurgeIoAndWait); }
void Close(void) { WdfIoTargetClose(Target); }
void DeleteTarget(void) { WdfObjectDelete(Target); }

/** The request is older than the driver's first WdfDeviceGetIoTarget, and waits in the stopped target. */
void LeaveBelow(void) {
  Target = WdfDeviceGetIoTarget(Bus);
  WdfIoTargetStop(Target, WdfIoTargetLeaveSentIoPending);
  Send();
}

/** The bus's EvtIoRead, which gets the bytes from its child. */
VOID Relay(WDFQUEUE Queue, WDFREQUEST Request, size_t Length) {
  WDFMEMORY Output;
  Expect(Queue && Length);
  OK(WdfRequestRetrieveOutputMemory(Request, &Output));
  if (Is("lends")) {
    OK(WdfIoTargetFormatRequestForRead(Target, Own, Output, NULL, NULL));
    SendWith(Own, Request, 0);
  } else if (Is("forgets")) {
    SendWith(Request, Request, WDF_REQUEST_SEND_OPTION_SEND_AND_FORGET);
  } else {
    OK(WdfIoTargetFormatRequestForRead(Target, Request, Output, NULL, NULL));
    SendWith(Request, Request, 0);
    if (Is("completes early")) WdfRequestComplete(Request, STATUS_SUCCESS); /* early */
  }
}

/** The bus's own IRPs have no stack locations for a child until it asks for them. */
void Deepen(void) { WdfDeviceWdmGetDeviceObject(Bus)->StackSize += 4; }

#include <acpiioct.h>

void AskFirmware(void) {
  ACPI_EVAL_INPUT_BUFFER Input = {ACPI_EVAL_INPUT_BUFFER_SIGNATURE, {{'_', 'U', 'I', 'D'}}};
  ACPI_EVAL_OUTPUT_BUFFER Output;
  WDF_MEMORY_DESCRIPTOR From, To;
  WDFIOTARGET Below = WdfDeviceGetIoTarget(Bus);
  Expect(Below == WdfDeviceGetIoTarget(Bus) && !WdfDeviceGetIoTarget(Ports[1]));
  WDF_MEMORY_DESCRIPTOR_INIT_BUFFER(&From, &Input, sizeof Input);
  WDF_MEMORY_DESCRIPTOR_INIT_BUFFER(&To, &Output, sizeof Output);
#define EVALUATE() \
  WdfIoTargetSendInternalIoctlSynchronously(Below, NULL, IOCTL_ACPI_EVAL_METHOD, &From, &To, NULL, NULL)
  OK(EVALUATE());
  Expect(Output.Signature == ACPI_EVAL_OUTPUT_BUFFER_SIGNATURE && Output.Count == 1);
  Expect(Output.Argument[0].Type == ACPI_METHOD_ARGUMENT_INTEGER && Output.Argument[0].Argument == 7);
  memcpy(Input.MethodName, "_STR", 4);
  Expect(EVALUATE() == STATUS_BUFFER_OVERFLOW && Output.Length == 16 + sizeof "a long name");
  memcpy(Input.MethodName, "_XYZ", 4);
  Expect(EVALUATE() == STATUS_OBJECT_NAME_NOT_FOUND);
}
