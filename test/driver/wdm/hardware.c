// MDLs, physical pages, registers, interrupts and PCI.
#include "dma.h"

PCM_RESOURCE_LIST Resources(void);
void BusInterface(PBUS_INTERFACE_STANDARD bus);

static const PHYSICAL_ADDRESS Zero, Anywhere = {.QuadPart = -1};

// None of this needs the machine.
void MdlFields(void) {
  PUCHAR bytes = Pool(3 * PAGE_SIZE);
  IRP irp = {0};
  PMDL mdl = IoAllocateMdl(bytes + 100, 2 * PAGE_SIZE, FALSE, FALSE, &irp);
  PMDL part = IoAllocateMdl(bytes + 5000, 10, TRUE, FALSE, &irp);
  Expect(irp.MdlAddress == mdl && mdl->Next == part && part->Next == NULL);
  Expect(mdl->StartVa == bytes && mdl->ByteOffset == 100 && mdl->Size == sizeof(MDL) + 3 * 8);
  MmProbeAndLockPages(mdl, KernelMode, IoWriteAccess);
  Expect(mdl->MdlFlags == (MDL_PAGES_LOCKED | MDL_WRITE_OPERATION));
  IoBuildPartialMdl(mdl, part, bytes + 5000, 10);
  *(PUCHAR)MmGetSystemAddressForMdlSafe(part, NormalPagePriority) = 9;
  Expect(bytes[5000] == 9 && (part->MdlFlags & MDL_PARTIAL_HAS_BEEN_MAPPED));
  MmPrepareMdlForReuse(part);
  Expect(part->MdlFlags == MDL_PARTIAL);
  PVOID mapped = MmMapLockedPagesSpecifyCache(mdl, KernelMode, MmCached, NULL, FALSE, 0);
  Expect(mdl->MappedSystemVa == mapped && (mdl->MdlFlags & MDL_MAPPED_TO_SYSTEM_VA));
  MmUnmapLockedPages(mapped, mdl);
  Expect(MmAdvanceMdl(mdl, PAGE_SIZE) == 0 &&
         MmGetMdlVirtualAddress(mdl) == bytes + 100 + PAGE_SIZE);
  MmUnlockPages(mdl);
  Expect(mdl->MdlFlags == 0 && MmIsAddressValid(bytes));
  IoFreeMdl(part);
  IoFreeMdl(mdl);
  ExFreePool(bytes);
  Expect(!MmIsAddressValid(bytes));
}

// A driver that goes round the HAL, as old ones do.
void PageArray(void) {
  struct {
    MDL mdl;
    PFN_NUMBER frames[2];
  } own;
  PUCHAR bytes = Pool(2 * PAGE_SIZE);
  MmInitializeMdl(&own.mdl, bytes, 2 * PAGE_SIZE);
  MmBuildMdlForNonPagedPool(&own.mdl);
  bytes[PAGE_SIZE] = 3;
  PPFN_NUMBER frames = MmGetMdlPfnArray(&own.mdl);
  Expect(frames[1] != frames[0] + 1);
  Expect((ULONG64)MmGetPhysicalAddress(bytes + PAGE_SIZE + 5).QuadPart ==
         (frames[1] << PAGE_SHIFT) + 5);
  Expect(DeviceSum(frames[1] << PAGE_SHIFT, 8) == 3);
  DeviceFill(frames[0] << PAGE_SHIFT, 8, 2);
  Expect(Sum(bytes, PAGE_SIZE) == 16);
  ExFreePool(bytes);
  Expect(MmGetPhysicalAddress(bytes).QuadPart == 0);
}

void OwnPages(void) {
  PHYSICAL_ADDRESS low32 = {.QuadPart = 0xFFFFFFFF}, boundary = {.QuadPart = 0x4000};
  PMDL mdl = MmAllocatePagesForMdlEx(Zero, low32, Zero, 2 * PAGE_SIZE, MmCached,
                                     MM_ALLOCATE_REQUIRE_CONTIGUOUS_CHUNKS);
  Expect(Sum(MmGetSystemAddressForMdlSafe(mdl, NormalPagePriority), 2 * PAGE_SIZE) == 0);
  PPFN_NUMBER frames = MmGetMdlPfnArray(mdl);
  Expect(frames[0] < 1 << 20 && frames[1] == frames[0] + 1);
  MmFreePagesFromMdl(mdl);
  ExFreePool(mdl);

  PUCHAR blocks[3];
  for (ULONG i = 0; i < 3; i++) {
    blocks[i] = MmAllocateContiguousMemorySpecifyCache(0x3000, Zero, low32, boundary, MmCached);
    ULONG64 first = MmGetPhysicalAddress(blocks[i]).QuadPart;
    Expect(first < 1ULL << 32 && first / 0x4000 == (first + 0x2FFF) / 0x4000);
    DeviceFill(first + 0x2FFF, 1, 7);
    Expect(blocks[i][0x2FFF] == 7);
  }
  for (ULONG i = 0; i < 3; i++) MmFreeContiguousMemory(blocks[i]);
  Expect(MmAllocateContiguousMemory(PAGE_SIZE, Zero) == NULL);
}

void Allocations(BOOLEAN checks) {
  static UCHAR bytes[8];
  PMDL mdl = IoAllocateMdl(bytes, sizeof(bytes), FALSE, FALSE, NULL);
  if (checks && mdl == NULL) return;
  MmBuildMdlForNonPagedPool(mdl); /* unchecked */
  IoFreeMdl(mdl);
}

static NTSTATUS Probe(BOOLEAN write, PVOID address, SIZE_T length, ULONG alignment) {
  __try {
    if (write)
      ProbeForWrite(address, length, alignment);
    else
      ProbeForRead(address, length, alignment);
  } __except (EXCEPTION_EXECUTE_HANDLER) {
    return GetExceptionCode();
  }
  return STATUS_SUCCESS;
}

static NTSTATUS Lock(PVOID address, KPROCESSOR_MODE mode) {
  NTSTATUS status = STATUS_SUCCESS;
  PMDL mdl = IoAllocateMdl(address, 8, FALSE, FALSE, NULL);
  __try {
    MmProbeAndLockPages(mdl, mode, IoWriteAccess);
    MmUnlockPages(mdl);
  } __except (EXCEPTION_EXECUTE_HANDLER) {
    status = GetExceptionCode();
  }
  IoFreeMdl(mdl);
  return status;
}

void Probes(void) {
  static ULONG64 kernel;
  PUCHAR user = UserBuffer(16);
  Expect(Probe(TRUE, user, 16, 4) == 0 && Probe(FALSE, &kernel, 0, 1) == 0);
  Expect(Probe(FALSE, user + 1, 4, 4) == STATUS_DATATYPE_MISALIGNMENT);
  Expect(Probe(FALSE, &kernel, 8, 1) == STATUS_ACCESS_VIOLATION);
  Expect(Probe(FALSE, user, (SIZE_T)-1, 1) == STATUS_ACCESS_VIOLATION);
  Expect(Probe(FALSE, NULL, 8, 1) == 0 && Probe(TRUE, NULL, 8, 1) == STATUS_ACCESS_VIOLATION);
  Expect(Probe(TRUE, user, 2 * PAGE_SIZE, 1) == STATUS_ACCESS_VIOLATION);
  Expect(Lock(user, UserMode) == 0 && Lock(&kernel, KernelMode) == 0);
  Expect(Lock(&kernel, UserMode) == STATUS_ACCESS_VIOLATION);
  Expect(Lock(NULL, KernelMode) == STATUS_ACCESS_VIOLATION);
  Expect(Lock("a constant", KernelMode) == STATUS_ACCESS_VIOLATION);
}

enum {
  Right,
  UnlocksTwice,
  MapsUnlocked,
  BuildsPaged,
  FreesLockedMdl,
  FreesLockedPool,
  LeaksMdl,
  LocksRaised,
  PartOutside,
  TouchesUnlocked
};

void MdlMisuse(ULONG mistake) {
  PUCHAR bytes = ExAllocatePool2(POOL_FLAG_PAGED, 100, TAG);
  PMDL mdl = IoAllocateMdl(bytes, 100, FALSE, FALSE, NULL);
  PMDL part = IoAllocateMdl(bytes, 100, FALSE, FALSE, NULL);
  if (mistake == MapsUnlocked) MmGetSystemAddressForMdlSafe(mdl, NormalPagePriority);
  if (mistake == BuildsPaged) MmBuildMdlForNonPagedPool(mdl);
  if (mistake == LocksRaised) KeRaiseIrqlToDpcLevel();
  MmProbeAndLockPages(mdl, KernelMode, IoWriteAccess);
  IoBuildPartialMdl(mdl, part, bytes + 50, mistake == PartOutside ? 51 : 50);
  IoFreeMdl(part);
  if (mistake == FreesLockedMdl) IoFreeMdl(mdl);
  if (mistake == FreesLockedPool) ExFreePool(bytes);
  PUCHAR mapped = MmGetSystemAddressForMdlSafe(mdl, NormalPagePriority);
  KIRQL irql = KeRaiseIrqlToDpcLevel();
  mapped[0] = 1;
  MmUnlockPages(mdl);
  if (mistake == TouchesUnlocked) mapped[0] = 1;
  KeLowerIrql(irql);
  if (mistake == UnlocksTwice) MmUnlockPages(mdl);
  if (mistake != LeaksMdl) IoFreeMdl(mdl);
  ExFreePool(bytes);
}

static PCM_PARTIAL_RESOURCE_DESCRIPTOR Resource(ULONG index) {
  return Resources()->List[0].PartialResourceList.PartialDescriptors + index;
}

void ListResources(void) {
  for (ULONG i = 0; i < Resources()->List[0].PartialResourceList.Count; i++) {
    Log(Resource(i)->Type);
    if (Resource(i)->Type == CmResourceTypeDma)
      Log(Resource(i)->u.DmaV3.RequestLine);
    else if (Resource(i)->Type == CmResourceTypeInterrupt)
      Log(Resource(i)->u.Interrupt.Level);
    else
      Log(Resource(i)->u.Generic.Length);
  }
}

// The test's device has 64 bytes of memory registers and 8 ports. A read gives its offset plus one.
void Accesses(void) {
  PHYSICAL_ADDRESS start = Resource(0)->u.Memory.Start;
  PUCHAR base = MmMapIoSpaceEx(start, 64, PAGE_READWRITE | PAGE_NOCACHE);
  PUCHAR port = (PUCHAR)Resource(1)->u.Port.Start.QuadPart;
  USHORT words[2];
  Expect(MmGetPhysicalAddress(base + 4).QuadPart == start.QuadPart + 4);
  WRITE_REGISTER_UCHAR(base + 1, READ_REGISTER_UCHAR(base));
  WRITE_REGISTER_USHORT((PUSHORT)(base + 2), READ_REGISTER_USHORT((PUSHORT)(base + 2)));
  WRITE_REGISTER_ULONG((PULONG)(base + 4), READ_REGISTER_ULONG((PULONG)(base + 4)));
  WRITE_REGISTER_ULONG64((PULONG64)(base + 8), READ_REGISTER_ULONG64((PULONG64)(base + 8)) << 32);
  *(PULONG)(base + 16) = *(volatile USHORT *)(base + 20);
  READ_REGISTER_BUFFER_USHORT((PUSHORT)(base + 24), words, 2);
  WRITE_PORT_BUFFER_USHORT((PUSHORT)(port + 2), words, 2);
  READ_PORT_BUFFER_USHORT((PUSHORT)(port + 4), words, 2);
  WRITE_REGISTER_BUFFER_USHORT((PUSHORT)(base + 32), words, 2);
  WRITE_PORT_ULONG((PULONG)port, READ_PORT_UCHAR(port + 7));
  RtlZeroMemory(base + 40, 9);
  MmUnmapIoSpace(base, 64);
}

enum { WrongPort = 1, WrongAddress, WrongLength, AfterUnmap, PastMapping, LeaksMapping };

void RegisterMisuse(ULONG mistake) {
  PHYSICAL_ADDRESS start = Resource(0)->u.Memory.Start;
  READ_PORT_UCHAR((PUCHAR)Resource(1)->u.Port.Start.QuadPart + (mistake == WrongPort ? 8 : 7));
  PUCHAR base = MmMapIoSpace(mistake == WrongAddress ? Anywhere : start, 16, MmNonCached);
  READ_REGISTER_UCHAR(base + (mistake == PastMapping ? 16 : 15));
  if (mistake != LeaksMapping) MmUnmapIoSpace(base, mistake == WrongLength ? 8192 : 16);
  if (mistake == AfterUnmap) READ_REGISTER_UCHAR(base);
}

void Pci(void) {
  BUS_INTERFACE_STANDARD bus;
  PCI_COMMON_CONFIG config;
  PHYSICAL_ADDRESS translated;
  ULONG space = 0;
  USHORT command = PCI_ENABLE_MEMORY_SPACE, vendor;
  BusInterface(&bus);
  bus.InterfaceReference(bus.Context);
  Expect(bus.SetBusData(bus.Context, PCI_WHICHSPACE_CONFIG, &command, 4, 2) == 2);
  Expect(bus.GetBusData(bus.Context, PCI_WHICHSPACE_CONFIG, &config, 0, sizeof(config)) ==
         sizeof(config));
  Expect(config.VendorID == 0x1234 && config.DeviceID == 0x11E8 && config.Command == command);
  Expect(config.u.type0.BaseAddresses[0] == Resource(0)->u.Memory.Start.LowPart);
  Expect(bus.TranslateBusAddress(bus.Context, Resource(0)->u.Memory.Start, 4, &space, &translated));
  Expect(translated.QuadPart == Resource(0)->u.Memory.Start.QuadPart);
  Expect(HalGetBusData(PCIConfiguration, 0, 0, &vendor, 2) == 2 && vendor == 0x1234);
  Expect(HalGetBusData(PCIConfiguration, 0, 1, &vendor, 2) == 2 && vendor == 0xFFFF);
  DEVICE_DESCRIPTION description = {.Master = TRUE, .MaximumLength = PAGE_SIZE};
  KIRQL irql = KeRaiseIrqlToDpcLevel();
  Adapter = bus.GetDmaAdapter(bus.Context, &description, &Registers);
  KeLowerIrql(irql);
  Expect(Registers == 2);
  OPS->PutDmaAdapter(Adapter);
  bus.InterfaceDereference(bus.Context);
  bus.InterfaceDereference(bus.Context);
}

// These run on edu, which interrupts when 0x60 is written, until 0x64 is.
static PUCHAR Edu;
static PKINTERRUPT Interrupt;
static KSPIN_LOCK OwnLock, *GivenLock;
static ULONG Version, Serviced, Message, Counter;

static BOOLEAN Service(PKINTERRUPT interrupt, PVOID context) {
  Expect(interrupt == Interrupt && context == &Edu && Message == 42);
  Log(KeGetCurrentIrql());
  ULONG counter = Counter;
  WRITE_REGISTER_ULONG((PULONG)(Edu + 0x64), 1);
  Counter = counter + 1;
  Serviced++;
  return TRUE;
}

// A version of 0 is IoConnectInterrupt.
void Connect(ULONG version, ULONG vectorError) {
  PCM_PARTIAL_RESOURCE_DESCRIPTOR line = Resource(1);
  KIRQL irql = (KIRQL)line->u.Interrupt.Level;
  ULONG vector = line->u.Interrupt.Vector + vectorError;
  IO_CONNECT_INTERRUPT_PARAMETERS parameters = {.Version = version};
  if (!Edu) Edu = MmMapIoSpace(Resource(0)->u.Memory.Start, 256, MmNonCached);
  if (version == CONNECT_FULLY_SPECIFIED)
    parameters.FullySpecified = (IO_CONNECT_INTERRUPT_FULLY_SPECIFIED_PARAMETERS){
        &Device, &Interrupt, Service, &Edu,           GivenLock, irql + 1, FALSE,
        TRUE,    vector,     irql,    LevelSensitive, 1,         0};
  if (version == CONNECT_LINE_BASED)
    parameters.LineBased = (IO_CONNECT_INTERRUPT_LINE_BASED_PARAMETERS){
        &Device, &Interrupt, Service, &Edu, GivenLock, PASSIVE_LEVEL, FALSE};
  if (version == CONNECT_MESSAGE_BASED)
    parameters.MessageBased = (IO_CONNECT_INTERRUPT_MESSAGE_BASED_PARAMETERS){
        &Device, {.InterruptObject = &Interrupt}, NULL, &Edu, GivenLock, PASSIVE_LEVEL, FALSE,
        Service};
  Expect((version
              ? IoConnectInterruptEx(&parameters)
              : IoConnectInterrupt(&Interrupt, Service, &Edu, GivenLock, vector, irql, irql,
                                   LevelSensitive, TRUE, line->u.Interrupt.Affinity, FALSE)) == 0);
  Version = parameters.Version;
}

void ConnectWithLock(ULONG version, KSPIN_LOCK contents) {
  OwnLock = contents;
  if (!contents) KeInitializeSpinLock(&OwnLock);
  GivenLock = &OwnLock;
  Connect(version, 0);
}

void ConnectTwiceWithLock(void) {
  ConnectWithLock(0, 0);
  Connect(0, 0);
}

void ConnectTwice(void) {
  Connect(0, 0);
  Connect(0, 0);
}

void Trigger(void) {
  Message = 42;
  WRITE_REGISTER_ULONG((PULONG)(Edu + 0x60), 1);
}

static BOOLEAN Add(PVOID amount) {
  Counter += (ULONG)(ULONG_PTR)amount;
  return KeGetCurrentIrql() > DISPATCH_LEVEL;
}

void AddUnderOwnLock(KIRQL at) {
  KIRQL irql;
  KeRaiseIrql(at, &irql);
  KeAcquireSpinLockAtDpcLevel(&OwnLock);
  Add((PVOID)10);
  KeReleaseSpinLockFromDpcLevel(&OwnLock);
  KeLowerIrql(irql);
}

// With no lock, with KeSynchronizeExecution, or with the interrupt's spin lock.
void AddToCounter(ULONG how) {
  if (how == 0) Add((PVOID)10);
  if (how == 1) Expect(KeSynchronizeExecution(Interrupt, Add, (PVOID)10));
  if (how == 2) {
    KIRQL irql = KeAcquireInterruptSpinLock(Interrupt);
    Expect(Add((PVOID)10));
    KeReleaseInterruptSpinLock(Interrupt, irql);
  }
  Expect(KeGetCurrentIrql() == PASSIVE_LEVEL);
}

// With the interrupt's lock, or with the driver's own taken directly.
void LowerUnderLock(int directly, int broken) {
  KIRQL irql;
  KeRaiseIrql(5, &irql);
  if (directly)
    KeAcquireSpinLockAtDpcLevel(&OwnLock);
  else
    KeAcquireInterruptSpinLock(Interrupt);
  if (broken) KeLowerIrql(DISPATCH_LEVEL);
  if (directly)
    KeReleaseSpinLockFromDpcLevel(&OwnLock);
  else
    KeReleaseInterruptSpinLock(Interrupt, KeGetCurrentIrql());
  KeLowerIrql(irql);
}

void ReleaseInsideSpinLock(int broken) {
  KIRQL outer;
  KeAcquireSpinLock(&OwnLock, &outer);
  KIRQL inner = KeAcquireInterruptSpinLock(Interrupt);
  KeReleaseInterruptSpinLock(Interrupt, broken ? outer : inner);
  KeRaiseIrql(DISPATCH_LEVEL, &inner);
  KeReleaseSpinLock(&OwnLock, outer);
}

// `version` overrides the one that connecting gave.
void Disconnect(ULONG counter, ULONG version) {
  IO_DISCONNECT_INTERRUPT_PARAMETERS parameters = {version ? version : Version, {Interrupt}};
  if (Version)
    IoDisconnectInterruptEx(&parameters);
  else
    IoDisconnectInterrupt(Interrupt);
  Expect(Serviced == 1 && Counter == counter);
  MmUnmapIoSpace(Edu, 256);
}

void UseOwnLockAfterwards(void) {
  Disconnect(1, 0);
  AddUnderOwnLock(DISPATCH_LEVEL);
}

void LockDisconnected(void) {
  IoDisconnectInterrupt(Interrupt);
  AddToCounter(1);
}
