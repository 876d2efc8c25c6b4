// Message interrupts, on a card that sends the message which is written to its first register.
#include <ntddk.h>

void Log(ULONG64 value);
void Expect(int condition);
PCM_RESOURCE_LIST Resources(void);
PCM_RESOURCE_LIST RawResources(void);
NTSTATUS MsiXInterface(PPCI_MSIX_TABLE_CONFIG_INTERFACE table, ULONG size);

static DEVICE_OBJECT Device;
static PULONG Card;
static PIO_INTERRUPT_MESSAGE_INFO Table;
static PKINTERRUPT Single;
static KSPIN_LOCK Shared;
static volatile LONG Inside;

static PCM_PARTIAL_RESOURCE_DESCRIPTOR Resource(PCM_RESOURCE_LIST list, ULONG index) {
  return list->List[0].PartialResourceList.PartialDescriptors + index;
}

void ListInterrupts(void) {
  PCM_RESOURCE_LIST raw = RawResources(), translated = Resources();
  for (ULONG i = 1; i < raw->List[0].PartialResourceList.Count; i++) {
    Expect(Resource(translated, i)->Flags ==
           (CM_RESOURCE_INTERRUPT_LATCHED | CM_RESOURCE_INTERRUPT_MESSAGE));
    Log(Resource(raw, i)->u.MessageInterrupt.Raw.MessageCount);
  }
}

void Map(void) { Card = MmMapIoSpace(Resource(Resources(), 0)->u.Memory.Start, 4, MmNonCached); }
void Unmap(void) { MmUnmapIoSpace(Card, 4); }
void Send(ULONG message) { WRITE_REGISTER_ULONG(Card, message); }

static BOOLEAN ServeMessage(PKINTERRUPT interrupt, PVOID context, ULONG message) {
  Expect(context == &Device && interrupt == Table->MessageInfo[message].InterruptObject);
  Expect(InterlockedIncrement(&Inside) == 1); /* alone */
  Log(message);
  InterlockedDecrement(&Inside);
  return TRUE;
}

void ConnectAll(ULONG shareLock, ULONG expectedCount) {
  IO_CONNECT_INTERRUPT_PARAMETERS p = {.Version = CONNECT_MESSAGE_BASED};
  Map();
  KeInitializeSpinLock(&Shared);
  p.MessageBased.PhysicalDeviceObject = p.MessageBased.ServiceContext = &Device;
  p.MessageBased.ConnectionContext.InterruptMessageTable = &Table;
  p.MessageBased.MessageServiceRoutine = ServeMessage;
  p.MessageBased.SpinLock = shareLock ? &Shared : NULL;
  Expect(IoConnectInterruptEx(&p) == STATUS_SUCCESS && p.Version == CONNECT_MESSAGE_BASED);
  Expect(Table->MessageCount == expectedCount && Table->UnifiedIrql == (shareLock ? 5 : 0));
}

void DisconnectAll(ULONG version) {
  IO_DISCONNECT_INTERRUPT_PARAMETERS p = {version, {Table}};
  IoDisconnectInterruptEx(&p);
  Unmap();
}

void LockMessage(ULONG message) {
  PKINTERRUPT interrupt = Table->MessageInfo[message].InterruptObject; /* entry */
  KIRQL irql = KeAcquireInterruptSpinLock(interrupt);
  Expect(Inside == 0);
  KeReleaseInterruptSpinLock(interrupt, irql);
}

void ReportInactive(void) {
  IO_REPORT_INTERRUPT_ACTIVE_STATE_PARAMETERS p = {CONNECT_MESSAGE_BASED, {Table}};
  IoReportInterruptInactive(&p);
}

void Rewire(void) {
  PCI_MSIX_TABLE_CONFIG_INTERFACE table;
  ULONG message, size;
  BOOLEAN masked;
  Expect(MsiXInterface(&table, sizeof(table)) == STATUS_SUCCESS);
  Expect(table.GetTableSize(table.Context, &size) == STATUS_SUCCESS && size == 4);
  Expect(table.SetTableEntry(table.Context, 3, 2) == STATUS_INVALID_PARAMETER);
  Expect(table.SetTableEntry(table.Context, 3, 1) == STATUS_SUCCESS);
  Expect(table.MaskTableEntry(table.Context, 3) == STATUS_SUCCESS);
  Expect(table.GetTableEntry(table.Context, 3, &message, &masked) == STATUS_SUCCESS);
  Expect(message == 1 && masked);
  Send(3);
  Log(99);
  Expect(table.UnmaskTableEntry(table.Context, 3) == STATUS_SUCCESS);
}

static BOOLEAN Waits(PVOID context) {
  LARGE_INTEGER interval = {.QuadPart = -10};
  UNREFERENCED_PARAMETER(context);
  Expect(InterlockedIncrement(&Inside) == 1);
  if (KeGetCurrentIrql() == PASSIVE_LEVEL) KeDelayExecutionThread(KernelMode, FALSE, &interval);
  InterlockedDecrement(&Inside);
  return TRUE;
}

static BOOLEAN ServeOne(PKINTERRUPT interrupt, PVOID context) {
  Expect(interrupt == Single);
  Log(KeGetCurrentIrql());
  return Waits(context);
}

// `index` is that of a resource.
void ConnectOne(ULONG index, ULONG passive, ULONG raw) {
  PCM_PARTIAL_RESOURCE_DESCRIPTOR resource = Resource(raw ? RawResources() : Resources(), index);
  IO_CONNECT_INTERRUPT_PARAMETERS p = {.Version = CONNECT_FULLY_SPECIFIED};
  Map();
  p.FullySpecified.InterruptObject = &Single;
  p.FullySpecified.ServiceRoutine = ServeOne;
  p.FullySpecified.Vector = resource->u.Interrupt.Vector;
  p.FullySpecified.Irql = p.FullySpecified.SynchronizeIrql = passive ? PASSIVE_LEVEL : 5;
  p.FullySpecified.InterruptMode = Latched;
  p.FullySpecified.ProcessorEnableMask = resource->u.Interrupt.Affinity;
  Expect(IoConnectInterruptEx(&p) == STATUS_SUCCESS);
}

void DisconnectOne(void) { IoDisconnectInterrupt(Single), Unmap(); }
void Synchronize(void) { KeSynchronizeExecution(Single, Waits, NULL); }
void LockOne(void) { KeReleaseInterruptSpinLock(Single, KeAcquireInterruptSpinLock(Single)); }

void ConnectAsLine(void) {
  IO_CONNECT_INTERRUPT_PARAMETERS p = {.Version = CONNECT_LINE_BASED};
  p.LineBased.PhysicalDeviceObject = &Device;
  p.LineBased.InterruptObject = &Single;
  p.LineBased.ServiceRoutine = ServeOne;
  Expect(IoConnectInterruptEx(&p) == STATUS_INVALID_DEVICE_REQUEST);
}

void MapWith(ULONG raw, ULONG length, ULONG protect) {
  PHYSICAL_ADDRESS start = Resource(raw ? RawResources() : Resources(), 0)->u.Memory.Start;
  PULONG mapped = MmMapIoSpaceEx(start, length, protect);
  WRITE_REGISTER_ULONG(mapped + 1, READ_REGISTER_ULONG(mapped + 1));
  MmUnmapIoSpace(mapped, length);
}

void MapAfterComparing(void) {
  Expect(Resource(RawResources(), 0)->u.Memory.Start.QuadPart != 0);
  MapWith(FALSE, 8, PAGE_READWRITE);
}

// Maps the whole window, and uses its last register. The mistakes are numbered from 1.
void MapWindow(ULONG mistake) {
  PHYSICAL_ADDRESS start;
  SIZE_T length = RtlCmDecodeMemIoResource(Resource(Resources(), 1), (PULONGLONG)&start.QuadPart);
  PUCHAR window = MmMapIoSpace(start, length, MmWriteCombined);
  PULONG last = (PULONG)(window + length) - 1;
  Expect(MmGetPhysicalAddress(last).QuadPart == start.QuadPart + length - 4);
  PMDL mdl = IoAllocateMdl(last, 4, FALSE, FALSE, NULL);
  MmBuildMdlForNonPagedPool(mdl);
  Expect(MmGetMdlPfnArray(mdl)[0] == (start.QuadPart + length - 4) >> PAGE_SHIFT);
  IoFreeMdl(mdl);
  last[mistake == 1] = 7;
  Log(READ_REGISTER_ULONG(last));
  if (mistake != 2) MmUnmapIoSpace(window, length);
  if (mistake == 3) Log(*last);
}

void DescribeWindow(void) {
  PCM_PARTIAL_RESOURCE_DESCRIPTOR window = Resource(Resources(), 1);
  ULONGLONG start;
  Log(window->Type);
  Log(RtlCmDecodeMemIoResource(window, &start));
  Expect(start > MAXULONG && (window->Flags & CM_RESOURCE_MEMORY_PREFETCHABLE));
}
