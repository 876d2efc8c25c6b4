// I/O queues.
#pragma once

#include "requests.h"

typedef enum _WDF_IO_QUEUE_DISPATCH_TYPE {
  WdfIoQueueDispatchInvalid, WdfIoQueueDispatchSequential, WdfIoQueueDispatchParallel,
  WdfIoQueueDispatchManual, WdfIoQueueDispatchMax
} WDF_IO_QUEUE_DISPATCH_TYPE;
typedef enum _WDF_IO_QUEUE_STATE {
  WdfIoQueueAcceptRequests = 0x1, WdfIoQueueDispatchRequests = 0x2, WdfIoQueueNoRequests = 0x4,
  WdfIoQueueDriverNoRequests = 0x8, WdfIoQueuePnpHeld = 0x10
} WDF_IO_QUEUE_STATE;

#define DMAD_QUEUE_IS(State, Set, Clear) ((BOOLEAN)(((State) & ((Set) | (Clear))) == (Set)))
#define DMAD_QUEUE_EMPTY (WdfIoQueueNoRequests | WdfIoQueueDriverNoRequests)
#define WDF_IO_QUEUE_IDLE(State) DMAD_QUEUE_IS(State, DMAD_QUEUE_EMPTY, 0)
#define WDF_IO_QUEUE_READY(State) \
  DMAD_QUEUE_IS(State, WdfIoQueueAcceptRequests | WdfIoQueueDispatchRequests, WdfIoQueuePnpHeld)
#define WDF_IO_QUEUE_STOPPED(State)                                           \
  DMAD_QUEUE_IS(State, WdfIoQueueAcceptRequests | WdfIoQueueDriverNoRequests, \
                WdfIoQueueDispatchRequests)
#define WDF_IO_QUEUE_DRAINED(State) \
  DMAD_QUEUE_IS(State, DMAD_QUEUE_EMPTY | WdfIoQueueDispatchRequests, WdfIoQueueAcceptRequests)
#define WDF_IO_QUEUE_PURGED(State) DMAD_QUEUE_IS(State, DMAD_QUEUE_EMPTY, WdfIoQueueAcceptRequests)

DMAD_EVENT(VOID, WDF_IO_QUEUE_IO_DEFAULT, WDFQUEUE Queue, WDFREQUEST Request);
DMAD_EVENT(VOID, WDF_IO_QUEUE_IO_READ, WDFQUEUE Queue, WDFREQUEST Request, size_t Length);
DMAD_EVENT(VOID, WDF_IO_QUEUE_IO_WRITE, WDFQUEUE Queue, WDFREQUEST Request, size_t Length);
DMAD_EVENT(VOID, WDF_IO_QUEUE_IO_DEVICE_CONTROL, WDFQUEUE Queue, WDFREQUEST Request,
           size_t OutputBufferLength, size_t InputBufferLength, ULONG IoControlCode);
DMAD_EVENT(VOID, WDF_IO_QUEUE_IO_INTERNAL_DEVICE_CONTROL, WDFQUEUE Queue, WDFREQUEST Request,
           size_t OutputBufferLength, size_t InputBufferLength, ULONG IoControlCode);
DMAD_EVENT(VOID, WDF_IO_QUEUE_IO_STOP, WDFQUEUE Queue, WDFREQUEST Request, ULONG ActionFlags);
DMAD_EVENT(VOID, WDF_IO_QUEUE_IO_RESUME, WDFQUEUE Queue, WDFREQUEST Request);
DMAD_EVENT(VOID, WDF_IO_QUEUE_IO_CANCELED_ON_QUEUE, WDFQUEUE Queue, WDFREQUEST Request);
DMAD_EVENT(VOID, WDF_IO_QUEUE_STATE, WDFQUEUE Queue, WDFCONTEXT Context);

typedef struct _WDF_IO_QUEUE_CONFIG {
  ULONG Size;
  WDF_IO_QUEUE_DISPATCH_TYPE DispatchType;
  WDF_TRI_STATE PowerManaged;
  BOOLEAN AllowZeroLengthRequests;
  BOOLEAN DefaultQueue;
  PFN_WDF_IO_QUEUE_IO_DEFAULT EvtIoDefault;
  PFN_WDF_IO_QUEUE_IO_READ EvtIoRead;
  PFN_WDF_IO_QUEUE_IO_WRITE EvtIoWrite;
  PFN_WDF_IO_QUEUE_IO_DEVICE_CONTROL EvtIoDeviceControl;
  PFN_WDF_IO_QUEUE_IO_INTERNAL_DEVICE_CONTROL EvtIoInternalDeviceControl;
  PFN_WDF_IO_QUEUE_IO_STOP EvtIoStop;
  PFN_WDF_IO_QUEUE_IO_RESUME EvtIoResume;
  PFN_WDF_IO_QUEUE_IO_CANCELED_ON_QUEUE EvtIoCanceledOnQueue;
  union {
    struct { ULONG NumberOfPresentedRequests; } Parallel;
  } Settings;
  WDFDRIVER Driver;
} WDF_IO_QUEUE_CONFIG, *PWDF_IO_QUEUE_CONFIG;

static inline VOID WDF_IO_QUEUE_CONFIG_INIT(PWDF_IO_QUEUE_CONFIG Config,
                                            WDF_IO_QUEUE_DISPATCH_TYPE Type) {
  DMAD_INIT(Config);
  Config->DispatchType = Type;
  Config->PowerManaged = WdfUseDefault;
  Config->Settings.Parallel.NumberOfPresentedRequests =
      Type == WdfIoQueueDispatchParallel ? MAXULONG : 0;
}

static inline VOID WDF_IO_QUEUE_CONFIG_INIT_DEFAULT_QUEUE(PWDF_IO_QUEUE_CONFIG Config,
                                                          WDF_IO_QUEUE_DISPATCH_TYPE Type) {
  WDF_IO_QUEUE_CONFIG_INIT(Config, Type);
  Config->DefaultQueue = TRUE;
}

NTSTATUS WdfIoQueueCreate(WDFDEVICE Device, PWDF_IO_QUEUE_CONFIG Config,
                          PWDF_OBJECT_ATTRIBUTES QueueAttributes, WDFQUEUE *Queue);
WDFDEVICE WdfIoQueueGetDevice(WDFQUEUE Queue);
WDF_IO_QUEUE_STATE WdfIoQueueGetState(WDFQUEUE Queue, PULONG QueueRequests, PULONG DriverRequests);
NTSTATUS WdfIoQueueReadyNotify(WDFQUEUE Queue, PFN_WDF_IO_QUEUE_STATE QueueReady,
                               WDFCONTEXT Context);

VOID WdfIoQueueStart(WDFQUEUE Queue);
VOID WdfIoQueueStop(WDFQUEUE Queue, PFN_WDF_IO_QUEUE_STATE Complete, WDFCONTEXT Context);
VOID WdfIoQueueDrain(WDFQUEUE Queue, PFN_WDF_IO_QUEUE_STATE Complete, WDFCONTEXT Context);
VOID WdfIoQueuePurge(WDFQUEUE Queue, PFN_WDF_IO_QUEUE_STATE Complete, WDFCONTEXT Context);
VOID WdfIoQueueStopAndPurge(WDFQUEUE Queue, PFN_WDF_IO_QUEUE_STATE Complete, WDFCONTEXT Context);
VOID WdfIoQueueStopSynchronously(WDFQUEUE Queue);
VOID WdfIoQueueDrainSynchronously(WDFQUEUE Queue);
VOID WdfIoQueuePurgeSynchronously(WDFQUEUE Queue);
VOID WdfIoQueueStopAndPurgeSynchronously(WDFQUEUE Queue);

NTSTATUS WdfIoQueueRetrieveNextRequest(WDFQUEUE Queue, WDFREQUEST *OutRequest);
NTSTATUS WdfIoQueueRetrieveRequestByFileObject(WDFQUEUE Queue, WDFFILEOBJECT FileObject,
                                               WDFREQUEST *OutRequest);
NTSTATUS WdfIoQueueFindRequest(WDFQUEUE Queue, WDFREQUEST FoundRequest, WDFFILEOBJECT FileObject,
                               PWDF_REQUEST_PARAMETERS Parameters, WDFREQUEST *OutRequest);
NTSTATUS WdfIoQueueRetrieveFoundRequest(WDFQUEUE Queue, WDFREQUEST FoundRequest,
                                        WDFREQUEST *OutRequest);
