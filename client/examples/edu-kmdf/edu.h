// A KMDF driver for QEMU's educational PCI device. A write fills the device's 4 KiB buffer by DMA,
// and a read empties it. Each moves in fragments of 2 KiB.
//
// The queue is sequential, so there is one request at a time. It can be cancelled while it waits for
// the adapter, and between fragments. A fragment that has started is left to finish.
#pragma once

#include <ntddk.h>
#include <wdf.h>

#define EDU_BUFFER_ADDRESS 0x40000
#define EDU_BUFFER_BYTES 4096
#define EDU_FRAGMENT_BYTES 2048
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

typedef struct _EDU_DEVICE {
  // These are set before the device starts, and then only read.
  PEDU_REGISTERS Registers;
  WDFINTERRUPT Interrupt;
  WDFDMATRANSACTION Transaction;

  // The device's synchronization scope guards these. The request handler, the cancel callback and
  // the DPC all run under it, so a cancel never overlaps the end of the transaction.
  WDFREQUEST Request;
  // The cancel callback has run.
  BOOLEAN Cancelled;
  // STATUS_PENDING until the transaction has been released.
  NTSTATUS Status;
  size_t Transferred;

  // EvtProgramDma and EvtDeviceSurpriseRemoval are outside that scope, so these have a lock.
  WDFSPINLOCK Lock;
  // EvtProgramDma has run for a fragment that the DPC has yet to complete.
  BOOLEAN Programmed;
  BOOLEAN Gone;
} EDU_DEVICE, *PEDU_DEVICE;

WDF_DECLARE_CONTEXT_TYPE_WITH_NAME(EDU_DEVICE, EduGetDevice)

// device.c
DRIVER_INITIALIZE DriverEntry;

// request.c
EVT_WDF_IO_QUEUE_IO_READ EduRead;
EVT_WDF_IO_QUEUE_IO_WRITE EduWrite;
VOID EduReleaseTransaction(_In_ PEDU_DEVICE Device, _In_ NTSTATUS Status);
VOID EduCompleteRequest(_In_ PEDU_DEVICE Device);

// cancel.c
EVT_WDF_REQUEST_CANCEL EduCancel;

// finish.c
VOID EduFinish(_In_ PEDU_DEVICE Device, _In_ NTSTATUS Status);

// hardware.c
EVT_WDF_PROGRAM_DMA EduProgramDma;
EVT_WDF_INTERRUPT_ISR EduInterrupt;
EVT_WDF_DEVICE_SURPRISE_REMOVAL EduSurpriseRemoval;

// dpc.c
EVT_WDF_INTERRUPT_DPC EduDpc;
