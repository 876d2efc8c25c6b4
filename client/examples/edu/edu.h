// A Plug and Play driver for QEMU's educational PCI device. A write fills the device's 4 KiB buffer
// by DMA, and a read empties it.
//
// The device runs one transfer at a time, so a request keeps the adapter object from its execution
// routine to its DPC. The others wait in the HAL's queue, where CancelAdapterChannel can reach
// them. A transfer that has started cannot be stopped, and is left to finish.
#pragma once

#include <ntddk.h>

#define EDU_POOL_TAG 'rudE'

#define EDU_BUFFER_ADDRESS 0x40000
#define EDU_BUFFER_BYTES 4096
#define EDU_DMA_ADDRESS_BITS 28

#define EDU_INTERRUPT_DMA 0x100

#define EDU_COMMAND_START 0x1
#define EDU_COMMAND_TO_MEMORY 0x2
#define EDU_COMMAND_INTERRUPT 0x4

typedef struct _EDU_REGISTERS {
  ULONG Unused1[9];
  ULONG InterruptStatus;
  ULONG Unused2[15];
  ULONG InterruptAcknowledge;
  ULONG Unused3[6];
  ULONG64 DmaSource;
  ULONG64 DmaDestination;
  ULONG64 DmaCount;
  ULONG64 DmaCommand;
} EDU_REGISTERS, *PEDU_REGISTERS;

C_ASSERT(FIELD_OFFSET(EDU_REGISTERS, InterruptStatus) == 0x24);
C_ASSERT(FIELD_OFFSET(EDU_REGISTERS, InterruptAcknowledge) == 0x64);
C_ASSERT(FIELD_OFFSET(EDU_REGISTERS, DmaSource) == 0x80);

typedef struct _EDU_REQUEST *PEDU_REQUEST;

typedef struct _EDU_DEVICE {
  PDEVICE_OBJECT Self;
  PDEVICE_OBJECT Pdo;
  PDEVICE_OBJECT Lower;
  UNICODE_STRING InterfaceName;
  IO_REMOVE_LOCK RemoveLock;

  // These are set while the device starts, and then only read.
  PEDU_REGISTERS Registers;
  PDMA_ADAPTER Adapter;
  ULONG MapRegisterLimit;
  PKINTERRUPT Interrupt;
  KDPC Dpc;

  // Lock guards Active and Gone. The execution routine takes it, and the HAL may run that routine
  // inside any call that allocates or frees the adapter. So no such call is made under it.
  KSPIN_LOCK Lock;
  PEDU_REQUEST Active;
  BOOLEAN Gone;
} EDU_DEVICE, *PEDU_DEVICE;

typedef struct _EDU_REQUEST {
  DECLSPEC_ALIGN(16) UCHAR TransferContext[DMA_TRANSFER_CONTEXT_SIZE_V1];
  PEDU_DEVICE Device;
  PIRP Irp;
  ULONG Length;
  BOOLEAN WriteToDevice;

  // One each for the dispatch routine, the transfer and the cancel routine. Whoever drops the last
  // completes the IRP, so none of them can lose the IRP or the transfer context to another.
  LONG References;
  // STATUS_PENDING until the transfer has ended, one way or another.
  LONG Status;

  // The execution routine leaves these for the DPC.
  PVOID MapRegisterBase;
  NTSTATUS MapStatus;
} EDU_REQUEST;

#define EDU_IRP_REQUEST(Irp) ((Irp)->Tail.Overlay.DriverContext[0])

// pnp.c
DRIVER_INITIALIZE DriverEntry;
NTSTATUS EduCompleteIrp(_In_ PIRP Irp, _In_ NTSTATUS Status, _In_ ULONG_PTR Information);

// request.c
_Dispatch_type_(IRP_MJ_READ) _Dispatch_type_(IRP_MJ_WRITE) DRIVER_DISPATCH EduReadWrite;
VOID EduEndTransfer(_In_ PEDU_REQUEST Request, _In_ NTSTATUS Status);
VOID EduDereferenceRequest(_In_ PEDU_REQUEST Request, _In_ LONG Count);

// start.c
VOID EduStartRequest(_In_ PEDU_REQUEST Request);

// cancel.c
DRIVER_CANCEL EduCancel;

// hardware.c
DRIVER_CONTROL EduProgramDma;
KSERVICE_ROUTINE EduInterrupt;

// dpc.c
KDEFERRED_ROUTINE EduDpc;
