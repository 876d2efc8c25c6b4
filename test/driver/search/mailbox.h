// A driver for mailbox-device.mjs with one of each kernel object. Tests call its functions as
// threads, and set the routines that its DPCs and its ISR run.
#pragma once

#include "rig.h"

#define LONG_MS 1000

enum {
  ADDRESS = 0x00,  // Of Common.
  SCRATCH = 0x08,  // Holds what is written.
  SEEN = 0x0c,     // 1 + Done + 16 * Data, as of the device's last look. 0 before it.
  CAUSE = 0x10,    // It interrupts while this is 1. A write clears it.
  UNUSED = 0x14,
  LOOK_NOW = 0x18, // A write makes it look at Common.
  // A write to one of the rest starts work that happens at some later time.
  LOOK = 0x1c,
  FILL = 0x20,     // Data = 7, and later still Done = 1.
  READY = 0x24,    // SCRATCH = 9.
  RAISE = 0x28,    // CAUSE = 1.
};

static struct {
  volatile LONG Done;
  LONG Data;
} *Common;
static PHYSICAL_ADDRESS CommonAddress;

static KSPIN_LOCK Lock;
static KEVENT Event;
static KTIMER Timer;
static KDPC Dpc, ExpiredDpc, TickDpc;
static LARGE_INTEGER Short = {.QuadPart = -10000}, Long = {.QuadPart = -10000 * LONG_MS};

typedef VOID (*BODY)(VOID);
static BODY OnDeferred, OnExpired, OnTick, OnInterrupted;

static VOID RunDpc(PKDPC Object, PVOID Body, PVOID First, PVOID Second) {
  (VOID) Object, (VOID) First, (VOID) Second;
  (*(BODY *)Body)();
}

static BOOLEAN Service(PKINTERRUPT Object, PVOID Context) {
  (VOID) Object, (VOID) Context;
  if (!GET(CAUSE)) return FALSE;
  OnInterrupted();
  return TRUE;
}

// The request's input is the address of a function to call.
static NTSTATUS RunRequest(PDEVICE_OBJECT Device, PIRP Irp) {
  (*(BODY *)Irp->AssociatedIrp.SystemBuffer)();
  return Succeed(Device, Irp);
}

static VOID Initialize(PDRIVER_OBJECT Driver) {
  (VOID) Short, (VOID) Long;
  Driver->MajorFunction[IRP_MJ_DEVICE_CONTROL] = RunRequest;
  KeInitializeSpinLock(&Lock);
  KeInitializeEvent(&Event, SynchronizationEvent, FALSE);
  KeInitializeTimer(&Timer);
  KeInitializeDpc(&Dpc, RunDpc, &OnDeferred);
  KeInitializeDpc(&ExpiredDpc, RunDpc, &OnExpired);
  KeInitializeDpc(&TickDpc, RunDpc, &OnTick);
}

static VOID Start(VOID) {
  Common = DMA(AllocateCommonBuffer, sizeof *Common, &CommonAddress, TRUE);
  Common->Done = Common->Data = 0;
  PUT64(ADDRESS, CommonAddress.QuadPart);
}

static VOID Stop(VOID) { DMA(FreeCommonBuffer, sizeof *Common, CommonAddress, Common, TRUE); }
