// A correct driver for stream-device.mjs, whose start is as long and as large as these macros say.
// It moves reads and writes of any size by scatter/gather DMA. A request succeeds only if the
// device has seen all of that work, so a pass with STATUS_SUCCESS shows that it happened.
#include "rig.h"

// Register accesses: writes of a new value, each read back.
#ifndef START_ACCESSES
#define START_ACCESSES 0
#endif
// Reads of a register that never changes, after which the start gives up and goes on.
#ifndef START_POLLS
#define START_POLLS 0
#endif
// Common buffers, each of which is zeroed.
#ifndef BUFFERS
#define BUFFERS 0
#endif
#ifndef BUFFER_BYTES
#define BUFFER_BYTES PAGE_SIZE
#endif

enum { TABLE = 0x00, READ = 0x08, WRITE = 0x0c, DONE = 0x10, MOVED = 0x14 };
enum { SCRATCH = 0x18, SCRATCH_ACCESSES = 0x1c, PEEK = 0x20, NEVER_READY = 0x28 };

typedef struct {
  ULONG64 Address;
  ULONG Length;
  // Where in the request these bytes belong.
  ULONG Position;
} DESCRIPTOR;

typedef struct {
  PUCHAR Bytes;
  PHYSICAL_ADDRESS Address;
} BUFFER;

static BUFFER Table, *Buffers;
static ULONG BufferCount, BufferBytes;
static BOOLEAN StartWasWhole;
static KDPC Dpc;

// StartIo lets in one request at a time. These belong to it.
static PSCATTER_GATHER_LIST List;
static ULONG Position, FragmentBytes;

static BOOLEAN IsWrite(PIRP Irp) {
  return IoGetCurrentIrpStackLocation(Irp)->MajorFunction == IRP_MJ_WRITE;
}

static ULONG LengthOf(PIRP Irp) {
  return IoGetCurrentIrpStackLocation(Irp)->Parameters.Read.Length;
}

static VOID ProgramDevice(PDEVICE_OBJECT Device, PIRP Unused, PSCATTER_GATHER_LIST Elements,
                          PVOID Irp) {
  DESCRIPTOR *descriptors = (DESCRIPTOR *)Table.Bytes;
  ULONG position = Position;

  UNREFERENCED_PARAMETER(Device);
  UNREFERENCED_PARAMETER(Unused);
  List = Elements;
  for (ULONG i = 0; i < Elements->NumberOfElements; i++) {
    descriptors[i].Address = Elements->Elements[i].Address.QuadPart;
    descriptors[i].Length = Elements->Elements[i].Length;
    descriptors[i].Position = position;
    position += Elements->Elements[i].Length;
  }
  KeMemoryBarrier();
  PUT(IsWrite(Irp) ? WRITE : READ, Elements->NumberOfElements);
}

static VOID StartFragment(PIRP Irp) {
  PUCHAR next = (PUCHAR)MmGetMdlVirtualAddress(Irp->MdlAddress) + Position;

  FragmentBytes = min(LengthOf(Irp) - Position, (MapRegisters - 1) * PAGE_SIZE);
  CHECK(NT_SUCCESS(DMA(GetScatterGatherList, Self, Irp->MdlAddress, next, FragmentBytes,
                       ProgramDevice, Irp, IsWrite(Irp))));
}

static VOID StartIo(PDEVICE_OBJECT Device, PIRP Irp) {
  UNREFERENCED_PARAMETER(Device);
  Position = 0;
  StartFragment(Irp);
}

// The stream's bytes are 0, 1, 2 and so on. One in every page is enough to show that it arrived.
static BOOLEAN HoldsStream(PIRP Irp) {
  PUCHAR bytes =
      MmGetSystemAddressForMdlSafe(Irp->MdlAddress, NormalPagePriority | MdlMappingNoExecute);

  if (bytes == NULL) return FALSE;
  for (ULONG at = 1; at < LengthOf(Irp); at += PAGE_SIZE - 2)
    if (bytes[at] != (UCHAR)at) return FALSE;
  return TRUE;
}

static VOID FinishFragment(PKDPC Object, PVOID Context, PVOID First, PVOID Second) {
  PIRP irp = Self->CurrentIrp;
  BOOLEAN good = StartWasWhole && GET(MOVED) == FragmentBytes;

  (VOID) Object, (VOID) Context, (VOID) First, (VOID) Second;
  DMA(PutScatterGatherList, List, IsWrite(irp));
  Position += FragmentBytes;
  if (good && Position < LengthOf(irp)) {
    StartFragment(irp);
    return;
  }
  IoStartNextPacket(Self, FALSE);
  if (good && HoldsStream(irp)) Complete(irp, STATUS_SUCCESS, LengthOf(irp));
  else Complete(irp, STATUS_DEVICE_DATA_ERROR, 0);
}

static BOOLEAN Service(PKINTERRUPT Object, PVOID Context) {
  (VOID) Object, (VOID) Context;
  if (GET(DONE) != 1) return FALSE;
  PUT(DONE, 0);
  KeInsertQueueDpc(&Dpc, NULL, NULL);
  return TRUE;
}

static NTSTATUS ReadWrite(PDEVICE_OBJECT Device, PIRP Irp) {
  if (LengthOf(Irp) == 0) return Complete(Irp, STATUS_SUCCESS, 0);
  IoMarkIrpPending(Irp);
  IoStartPacket(Device, Irp, NULL, NULL);
  return STATUS_PENDING;
}

static VOID Initialize(PDRIVER_OBJECT Driver) {
  Driver->MajorFunction[IRP_MJ_READ] = Driver->MajorFunction[IRP_MJ_WRITE] = ReadWrite;
  Driver->DriverStartIo = StartIo;
  KeInitializeDpc(&Dpc, FinishFragment, NULL);
}

static BUFFER Allocate(ULONG Length) {
  BUFFER buffer;

  buffer.Bytes = DMA(AllocateCommonBuffer, Length, &buffer.Address, TRUE);
  CHECK(buffer.Bytes != NULL);
  RtlZeroMemory(buffer.Bytes, Length);
  return buffer;
}

// The device must find zeros at the end of the last buffer, and then what the driver puts there.
static BOOLEAN DeviceSeesBuffers(VOID) {
  BUFFER last = Buffers[BufferCount - 1];

  last.Bytes[BufferBytes - sizeof(ULONG)] = 0x5a;
  KeMemoryBarrier();
  PUT64(PEEK, last.Address.QuadPart + BufferBytes - sizeof(ULONG));
  return GET(PEEK) == 0x5a;
}

static VOID Start(VOID) {
  ULONG accesses = START_ACCESSES, polls = START_POLLS;

  for (ULONG i = 0; i < accesses / 2; i++) {
    PUT(SCRATCH, i);
    CHECK(GET(SCRATCH) == i);
  }
  for (ULONG i = 0; i < polls && !GET(NEVER_READY); i++) KeStallExecutionProcessor(10);

  BufferCount = BUFFERS;
  BufferBytes = BUFFER_BYTES;
  Buffers = ExAllocatePool2(POOL_FLAG_NON_PAGED, (BufferCount + 1) * sizeof(BUFFER), POOL_TAG);
  CHECK(Buffers != NULL);
  for (ULONG i = 0; i < BufferCount; i++) Buffers[i] = Allocate(BufferBytes);
  Table = Allocate(MapRegisters * sizeof(DESCRIPTOR));
  PUT64(TABLE, Table.Address.QuadPart);
  StartWasWhole = GET(SCRATCH_ACCESSES) == accesses && (BufferCount == 0 || DeviceSeesBuffers());
}

static VOID Stop(VOID) {
  for (ULONG i = 0; i < BufferCount; i++)
    DMA(FreeCommonBuffer, BufferBytes, Buffers[i].Address, Buffers[i].Bytes, TRUE);
  ExFreePoolWithTag(Buffers, POOL_TAG);
  DMA(FreeCommonBuffer, MapRegisters * sizeof(DESCRIPTOR), Table.Address, Table.Bytes, TRUE);
}
