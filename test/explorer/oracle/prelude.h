// What the generated programs share. kernel.ts has the oracle's account of it.
#include "mailbox.h"

typedef struct {
  LONG64 A, B;
} PAIR;

static LONG Plain[2], Indirect, Ticks, Out[3];
static volatile LONG Flag, Busy;
static PAIR Pair;
static struct {
  ULONG Low : 4;
  ULONG High : 4;
} Bits;
static KSPIN_LOCK TickLock;
// One for each statement.
static DECLSPEC_ALIGN(16) UCHAR Contexts[16][DMA_TRANSFER_CONTEXT_SIZE_V1];
static BODY OnGranted;
PLONG Block;

VOID AllocateBlock(VOID) { Block = ExAllocatePool2(POOL_FLAG_NON_PAGED, sizeof *Block, POOL_TAG); }
LONG Load(PLONG From) { return *From; }
VOID Store(PLONG To, LONG Value) { *To = Value; }

static IO_ALLOCATION_ACTION RunGranted(PDEVICE_OBJECT Device, PIRP Irp, PVOID Base, PVOID Context) {
  (VOID) Device, (VOID) Irp, (VOID) Base, (VOID) Context;
  OnGranted();
  return DeallocateObject;
}

static BOOLEAN Allocate(ULONG Context, ULONG Flags, PDRIVER_CONTROL Routine, PVOID *Base) {
  KIRQL irql;
  NTSTATUS status;

  DMA(InitializeDmaTransferContext, Contexts[Context]);
  KeRaiseIrql(DISPATCH_LEVEL, &irql);
  status = DMA(AllocateAdapterChannelEx, Self, Contexts[Context], 1, Flags, Routine, NULL, Base);
  KeLowerIrql(irql);
  return NT_SUCCESS(status);
}

VOID RequestAdapter(ULONG Context) { CHECK(Allocate(Context, 0, RunGranted, NULL)); }

BOOLEAN TryAdapter(ULONG Context) {
  PVOID base;

  return Allocate(Context, DMA_SYNCHRONOUS_CALLBACK, NULL, &base);
}

// The final state, in the order of VISIBLE in interpreter.ts.
LONG End[17];

VOID Look(VOID) {
  LONG end[] = {
      Plain[0], Plain[1], Indirect, Flag, Busy, Bits.Low, Bits.High, (LONG)Pair.A, (LONG)Pair.B, Ticks,
      Common->Done, Common->Data, GET(SCRATCH), GET(SEEN), Out[0], Out[1], Out[2],
  };

  RtlCopyMemory(End, end, sizeof End);
}
