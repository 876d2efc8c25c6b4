// A KMDF driver whose functions are single steps of DMA, which the tests put in order.
#include <ntddk.h>
#include <wdf.h>

void Log(const char *name, ULONG64 value);
// The value of a test's option, or 0.
ULONG Option(const char *name);
// Plays the device for one fragment, and gives the number of bytes that it has moved.
ULONG Hardware(PSCATTER_GATHER_LIST list, ULONG toDevice, ULONG offset);

#define SHOW(name, value) Log(name, (ULONG)(value))
#define MOST_BYTES 0x10000

static WDFDEVICE Device;
static WDFDMAENABLER Enabler;
static WDFDMATRANSACTION Transactions[2], Transaction;
static WDFCOMMONBUFFER Common;
static CM_PARTIAL_RESOURCE_DESCRIPTOR Channel;
static KEVENT Ready;
static PSCATTER_GATHER_LIST KeptList;
static ULONG Moved;
static BOOLEAN System;
static PMDL Mdl;
static PUCHAR Pool;

static NTSTATUS Callback(const char *name) {
  Log(name, KeGetCurrentIrql());
  return Option(name) ? STATUS_UNSUCCESSFUL : STATUS_SUCCESS;
}

#define ENABLER_CALLBACK(name)                       \
  static NTSTATUS On##name(WDFDMAENABLER enabler) { \
    return Callback(enabler == Enabler ? #name : "another enabler"); \
  }
ENABLER_CALLBACK(Fill)
ENABLER_CALLBACK(Flush)
ENABLER_CALLBACK(Enable)
ENABLER_CALLBACK(Disable)
ENABLER_CALLBACK(Start)
ENABLER_CALLBACK(Stop)

NTSTATUS CreateEnabler(void) {
  WDF_DMA_ENABLER_CONFIG config;
  WDF_DMA_ENABLER_CONFIG_INIT(&config, Option("profile"), Option("maximum"));
  config.WdmDmaVersionOverride = Option("version");
  config.AddressWidthOverride = Option("width");
  config.Flags = Option("flags");
  if (Option("callbacks")) {
    config.EvtDmaEnablerFill = OnFill;
    config.EvtDmaEnablerFlush = OnFlush;
    config.EvtDmaEnablerEnable = OnEnable;
    config.EvtDmaEnablerDisable = OnDisable;
    config.EvtDmaEnablerSelfManagedIoStart = OnStart;
    config.EvtDmaEnablerSelfManagedIoStop = OnStop;
  }
  System = config.Profile >= WdfDmaProfileSystem;
  NTSTATUS status = WdfDmaEnablerCreate(Device, &config, NULL, &Enabler);
  SHOW("enabler", status);
  for (int i = 0; i < 2 && NT_SUCCESS(status); i++) {
    status = WdfDmaTransactionCreate(Enabler, NULL, &Transactions[i]);
  }
  Transaction = Transactions[0];
  return status;
}

void Configure(ULONG direction) {
  WDF_DMA_SYSTEM_PROFILE_CONFIG config;
  WDF_DMA_SYSTEM_PROFILE_CONFIG_INIT(&config, (PHYSICAL_ADDRESS){0}, Width8Bits, &Channel);
  SHOW("configure", WdfDmaEnablerConfigureSystemProfile(Enabler, &config, direction));
}

void Describe(void) {
  SHOW("maximum", WdfDmaEnablerGetMaximumLength(Enabler));
  SHOW("elements", WdfDmaEnablerGetMaximumScatterGatherElements(Enabler));
  SHOW("fragment", WdfDmaEnablerGetFragmentLength(Enabler, WdfDmaDirectionWriteToDevice));
  PDMA_ADAPTER adapter = WdfDmaEnablerWdmGetDmaAdapter(Enabler, WdfDmaDirectionReadFromDevice);
  SHOW("duplex", adapter != WdfDmaEnablerWdmGetDmaAdapter(Enabler, WdfDmaDirectionWriteToDevice));
  SHOW("version3", adapter->DmaOperations->CancelAdapterChannel != NULL);
}

void LimitElements(ULONG count) { WdfDmaEnablerSetMaximumScatterGatherElements(Enabler, count); }
void Use(ULONG index) { Transaction = Transactions[index]; }

static void FreeMdls(void) {
  for (PMDL next; Mdl; Mdl = next) {
    next = Mdl->Next;
    IoFreeMdl(Mdl);
  }
}

// Describes `length` bytes of the pool, from `offset`, by a chain of MDLs of `piece` bytes each.
PUCHAR Buffer(ULONG offset, ULONG length, ULONG piece) {
  PMDL *link = &Mdl;
  FreeMdls();
  for (ULONG at = 0; at < length; at += piece, link = &(*link)->Next) {
    *link = IoAllocateMdl(Pool + offset + at, min(piece, length - at), FALSE, FALSE, NULL);
    MmBuildMdlForNonPagedPool(*link);
  }
  return Pool + offset;
}

static BOOLEAN Program(WDFDMATRANSACTION transaction, WDFDEVICE device, WDFCONTEXT context,
                       WDF_DMA_DIRECTION direction, PSCATTER_GATHER_LIST list) {
  ULONG bytes = 0;
  NTSTATUS status;
  ASSERT(device == Device && device == WdfDmaTransactionGetDevice(transaction));
  ASSERT(context == &Ready && KeGetCurrentIrql() == DISPATCH_LEVEL);
  for (ULONG i = 0; i < list->NumberOfElements; i++) bytes += list->Elements[i].Length;
  ASSERT(bytes == WdfDmaTransactionGetCurrentDmaTransferLength(transaction));
  SHOW("program", bytes);
  KeptList = list;
  if (Option("refuses")) SHOW("ended", WdfDmaTransactionDmaCompletedFinal(transaction, 0, &status));
  if (Option("refuses") || System) return TRUE;
  Moved = Hardware(list, direction, (ULONG)WdfDmaTransactionGetBytesTransferred(transaction));
  KeSetEvent(&Ready, 0, FALSE);
  return FALSE;
}

static VOID Transferred(WDFDMATRANSACTION transaction, WDFDEVICE device, WDFCONTEXT context,
                        WDF_DMA_DIRECTION direction, DMA_COMPLETION_STATUS status) {
  UNREFERENCED_PARAMETER(direction);
  ASSERT(device == Device && context == &Moved);
  SHOW("transferred", status);
  Moved = status == DmaComplete ? (ULONG)WdfDmaTransactionGetCurrentDmaTransferLength(transaction) : 0;
  KeSetEvent(&Ready, 0, FALSE);
}

static BOOLEAN ConfigureChannel(WDFDMATRANSACTION transaction, WDFDEVICE device, PVOID context,
                                PMDL mdl, size_t offset, size_t length) {
  ASSERT(transaction == Transaction && device == Device && context == &Channel && mdl == Mdl);
  SHOW("channel", offset + length);
  return !Option("skips");
}

static VOID Reserved(WDFDMATRANSACTION transaction, PVOID context) {
  ASSERT(context == transaction);
  SHOW("reserved", KeGetCurrentIrql());
  KeSetEvent(&Ready, 0, FALSE);
}

void Listen(void) { WdfDmaTransactionSetTransferCompleteCallback(Transaction, Transferred, &Moved); }
void Hook(void) {
  WdfDmaTransactionSetChannelConfigurationCallback(Transaction, ConfigureChannel, &Channel);
}

void InitializeAt(ULONG direction, ULONG offset, ULONG length) {
  SHOW("initialize", WdfDmaTransactionInitializeUsingOffset(Transaction, Program, direction, Mdl, offset, length));
}

void Initialize(void) {
  PVOID start = MmGetMdlVirtualAddress(Mdl);
  SHOW("initialize", WdfDmaTransactionInitialize(Transaction, Program, 1, Mdl, start, Mdl->ByteCount)); /* Initialize */
}

void InitializeWithoutMdl(void) { WdfDmaTransactionInitialize(Transaction, Program, 1, NULL, Pool, 1); }

void Execute(void) { SHOW("execute", WdfDmaTransactionExecute(Transaction, &Ready)); /* Execute */ }
void Wait(void) { KeWaitForSingleObject(&Ready, Executive, KernelMode, FALSE, NULL); }

static BOOLEAN Report(BOOLEAN ended, NTSTATUS *status) {
  SHOW(ended ? "ended" : "more", *status);
  return ended;
}

void Complete(void) {
  NTSTATUS status;
  Report(WdfDmaTransactionDmaCompleted(Transaction, &status), &status); /* Complete */
}

BOOLEAN CompleteWith(ULONG length) {
  NTSTATUS status;
  return Report(WdfDmaTransactionDmaCompletedWithLength(Transaction, length, &status), &status); /* CompleteWith */
}

void Final(ULONG length) {
  NTSTATUS status;
  Report(WdfDmaTransactionDmaCompletedFinal(Transaction, length, &status), &status); /* Final */
}

// Completes each fragment with what the device has moved.
void Finish(void) {
  do Wait();
  while (!CompleteWith(Moved));
}

void Release(void) { SHOW("release", WdfDmaTransactionRelease(Transaction)); /* Release */ }
void Cancel(void) { SHOW("cancel", WdfDmaTransactionCancel(Transaction)); /* Cancel */ }
void Stop(void) { WdfDmaTransactionStopSystemTransfer(Transaction); /* Stop */ }
void Delete(void) { WdfObjectDelete(Transaction); /* Delete */ }
void Leak(void) { WdfObjectReference(Transaction); }
void Free(void) { WdfDmaTransactionFreeResources(Transaction); /* Free */ }
void Limit(ULONG length) { WdfDmaTransactionSetMaximumLength(Transaction, length); /* Limit */ }
void Immediate(void) { WdfDmaTransactionSetImmediateExecution(Transaction, TRUE); }
void Single(void) { WdfDmaTransactionSetSingleTransferRequirement(Transaction, TRUE); }
void Offset(ULONG offset) { WdfDmaTransactionSetDeviceAddressOffset(Transaction, offset); }
void Bytes(void) { SHOW("bytes", WdfDmaTransactionGetBytesTransferred(Transaction)); }
void Context(void) { SHOW("context", WdfDmaTransactionWdmGetTransferContext(Transaction) != NULL); }
void ReadKeptList(void) { SHOW("kept", KeptList->NumberOfElements); }

void Reserve(ULONG count) {
  SHOW("reserve", WdfDmaTransactionAllocateResources(Transaction, 1, count, Reserved, Transaction)); /* Reserve */
}

void Info(void) {
  ULONG registers, elements;
  WdfDmaTransactionGetTransferInfo(Transaction, &registers, &elements); /* Info */
  SHOW("registers", registers);
  SHOW("elements", elements);
}

// With an alignment of 0 it takes the enabler's.
void CreateCommon(ULONG length, ULONG alignment) {
  WDF_COMMON_BUFFER_CONFIG config;
  WDF_COMMON_BUFFER_CONFIG_INIT(&config, alignment);
  SHOW("common", alignment ? WdfCommonBufferCreateWithConfig(Enabler, length, &config, NULL, &Common)
                           : WdfCommonBufferCreate(Enabler, length, NULL, &Common));
}

// The device reads all of it, which the driver has filled with sevens.
void SendCommon(void) {
  union {
    SCATTER_GATHER_LIST list;
    UCHAR room[sizeof(SCATTER_GATHER_LIST) + sizeof(SCATTER_GATHER_ELEMENT)];
  } one = {.list.NumberOfElements = 1};
  one.list.Elements[0].Address = WdfCommonBufferGetAlignedLogicalAddress(Common);
  one.list.Elements[0].Length = (ULONG)WdfCommonBufferGetLength(Common);
  RtlFillMemory(WdfCommonBufferGetAlignedVirtualAddress(Common), one.list.Elements[0].Length, 7);
  Log("logical", one.list.Elements[0].Address.QuadPart);
  SHOW("sent", Hardware(&one.list, TRUE, 0));
}

void DeleteCommon(ULONG irql) {
  KIRQL old;
  KeRaiseIrql((KIRQL)irql, &old);
  WdfObjectDelete(Common);
  KeLowerIrql(old);
}

// A request runs to its end in its handler, in the direction that the test gives.
static VOID Handle(WDFQUEUE queue, WDFREQUEST request) {
  UNREFERENCED_PARAMETER(queue);
  NTSTATUS status = WdfDmaTransactionInitializeUsingRequest(Transaction, request, Program, Option("direction"));
  size_t bytes = 0;
  if (NT_SUCCESS(status)) {
    ASSERT(WdfDmaTransactionGetRequest(Transaction) == request);
    Execute();
    if (Option("early")) WdfRequestComplete(request, STATUS_SUCCESS); /* early */
    Finish();
    bytes = WdfDmaTransactionGetBytesTransferred(Transaction);
    Release();
    ASSERT(WdfDmaTransactionGetRequest(Transaction) == NULL);
  }
  WdfRequestCompleteWithInformation(request, status, Option("silent") ? 0 : bytes);
}

static NTSTATUS Prepare(WDFDEVICE device, WDFCMRESLIST raw, WDFCMRESLIST translated) {
  UNREFERENCED_PARAMETER(device);
  UNREFERENCED_PARAMETER(raw);
  Channel = *WdfCmResourceListGetDescriptor(translated, WdfCmResourceListGetCount(translated) - 1);
  return STATUS_SUCCESS;
}

static NTSTATUS Add(WDFDRIVER driver, PWDFDEVICE_INIT init) {
  WDF_PNPPOWER_EVENT_CALLBACKS callbacks;
  WDF_IO_QUEUE_CONFIG queue;
  UNREFERENCED_PARAMETER(driver);
  WDF_PNPPOWER_EVENT_CALLBACKS_INIT(&callbacks);
  callbacks.EvtDevicePrepareHardware = Prepare;
  WdfDeviceInitSetPnpPowerEventCallbacks(init, &callbacks);
  WdfDeviceInitSetIoType(init, Option("buffered") ? WdfDeviceIoBuffered : WdfDeviceIoDirect);
  NTSTATUS status = WdfDeviceCreate(&init, NULL, &Device);
  if (!NT_SUCCESS(status)) return status;
  WdfDeviceSetAlignmentRequirement(Device, Option("alignment"));
  if (Option("callbacks")) CreateEnabler();
  WDF_IO_QUEUE_CONFIG_INIT_DEFAULT_QUEUE(&queue, WdfIoQueueDispatchSequential);
  queue.EvtIoDefault = Handle;
  return WdfIoQueueCreate(Device, &queue, NULL, NULL);
}

static VOID Unload(WDFDRIVER driver) {
  UNREFERENCED_PARAMETER(driver);
  FreeMdls();
  ExFreePool(Pool);
}

NTSTATUS DriverEntry(PDRIVER_OBJECT driver, PUNICODE_STRING path) {
  WDF_DRIVER_CONFIG config;
  WDF_DRIVER_CONFIG_INIT(&config, Add);
  config.EvtDriverUnload = Unload;
  KeInitializeEvent(&Ready, SynchronizationEvent, FALSE);
  Pool = ExAllocatePool2(POOL_FLAG_NON_PAGED, MOST_BYTES, 'tseT');
  Buffer(0, 6000, 6000);
  return WdfDriverCreate(driver, path, NULL, &config, NULL);
}
