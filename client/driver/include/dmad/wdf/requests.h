// The requests that a driver receives, and their file objects. targets.h has those that it sends.
#pragma once

#include "memory.h"

// Up to WdfRequestTypePnp, each is its IRP's major function.
typedef enum _WDF_REQUEST_TYPE {
  WdfRequestTypeCreate, WdfRequestTypeCreateNamedPipe, WdfRequestTypeClose, WdfRequestTypeRead,
  WdfRequestTypeWrite, WdfRequestTypeQueryInformation, WdfRequestTypeSetInformation,
  WdfRequestTypeQueryEA, WdfRequestTypeSetEA, WdfRequestTypeFlushBuffers,
  WdfRequestTypeQueryVolumeInformation, WdfRequestTypeSetVolumeInformation,
  WdfRequestTypeDirectoryControl, WdfRequestTypeFileSystemControl, WdfRequestTypeDeviceControl,
  WdfRequestTypeDeviceControlInternal, WdfRequestTypeShutdown, WdfRequestTypeLockControl,
  WdfRequestTypeCleanup, WdfRequestTypeCreateMailSlot, WdfRequestTypeQuerySecurity,
  WdfRequestTypeSetSecurity, WdfRequestTypePower, WdfRequestTypeSystemControl,
  WdfRequestTypeDeviceChange, WdfRequestTypeQueryQuota, WdfRequestTypeSetQuota, WdfRequestTypePnp,
  WdfRequestTypeOther, WdfRequestTypeUsb = 0x40, WdfRequestTypeNoFormat = 0xFF, WdfRequestTypeMax
} WDF_REQUEST_TYPE;
typedef enum _WDF_REQUEST_STOP_ACTION_FLAGS {
  WdfRequestStopActionInvalid, WdfRequestStopActionSuspend, WdfRequestStopActionPurge,
  WdfRequestStopRequestCancelable = 0x10000000
} WDF_REQUEST_STOP_ACTION_FLAGS;

typedef struct _WDF_REQUEST_PARAMETERS {
  USHORT Size;
  UCHAR MinorFunction;
  WDF_REQUEST_TYPE Type;
  union {
    struct {
      PIO_SECURITY_CONTEXT SecurityContext;
      ULONG Options;
      USHORT POINTER_ALIGNMENT FileAttributes;
      USHORT ShareAccess;
      ULONG POINTER_ALIGNMENT EaLength;
    } Create;
    struct { size_t Length; ULONG Key; LONGLONG DeviceOffset; } Read, Write;
    struct {
      size_t OutputBufferLength, InputBufferLength;
      ULONG IoControlCode;
      PVOID Type3InputBuffer;
    } DeviceIoControl;
    struct { PVOID Arg1, Arg2; ULONG IoControlCode; PVOID Arg4; } Others;
  } Parameters;
} WDF_REQUEST_PARAMETERS, *PWDF_REQUEST_PARAMETERS;

static inline VOID WDF_REQUEST_PARAMETERS_INIT(PWDF_REQUEST_PARAMETERS To) { DMAD_INIT(To); }

VOID WdfRequestComplete(WDFREQUEST Request, NTSTATUS Status);
VOID WdfRequestCompleteWithInformation(WDFREQUEST Request, NTSTATUS Status, ULONG_PTR Information);
VOID WdfRequestCompleteWithPriorityBoost(WDFREQUEST Request, NTSTATUS Status, CCHAR PriorityBoost);
VOID WdfRequestSetInformation(WDFREQUEST Request, ULONG_PTR Information);
ULONG_PTR WdfRequestGetInformation(WDFREQUEST Request);
NTSTATUS WdfRequestGetStatus(WDFREQUEST Request);

VOID WdfRequestGetParameters(WDFREQUEST Request, PWDF_REQUEST_PARAMETERS Parameters);
WDFFILEOBJECT WdfRequestGetFileObject(WDFREQUEST Request);
WDFQUEUE WdfRequestGetIoQueue(WDFREQUEST Request);
KPROCESSOR_MODE WdfRequestGetRequestorMode(WDFREQUEST Request);
ULONG WdfRequestGetRequestorProcessId(WDFREQUEST Request);
BOOLEAN WdfRequestIsFrom32BitProcess(WDFREQUEST Request);
BOOLEAN WdfRequestIsReserved(WDFREQUEST Request);
PIRP WdfRequestWdmGetIrp(WDFREQUEST Request);

NTSTATUS WdfRequestRetrieveInputBuffer(WDFREQUEST Request, size_t MinimumRequiredLength,
                                       PVOID *Buffer, size_t *Length);
NTSTATUS WdfRequestRetrieveOutputBuffer(WDFREQUEST Request, size_t MinimumRequiredLength,
                                        PVOID *Buffer, size_t *Length);
NTSTATUS WdfRequestRetrieveInputMemory(WDFREQUEST Request, WDFMEMORY *Memory);
NTSTATUS WdfRequestRetrieveOutputMemory(WDFREQUEST Request, WDFMEMORY *Memory);
NTSTATUS WdfRequestRetrieveInputWdmMdl(WDFREQUEST Request, PMDL *Mdl);
NTSTATUS WdfRequestRetrieveOutputWdmMdl(WDFREQUEST Request, PMDL *Mdl);
NTSTATUS WdfRequestRetrieveUnsafeUserInputBuffer(WDFREQUEST Request, size_t MinimumRequiredLength,
                                                 PVOID *Buffer, size_t *Length);
NTSTATUS WdfRequestRetrieveUnsafeUserOutputBuffer(WDFREQUEST Request, size_t MinimumRequiredLength,
                                                  PVOID *Buffer, size_t *Length);
NTSTATUS WdfRequestProbeAndLockUserBufferForRead(WDFREQUEST Request, PVOID Buffer, size_t Length,
                                                 WDFMEMORY *MemoryObject);
NTSTATUS WdfRequestProbeAndLockUserBufferForWrite(WDFREQUEST Request, PVOID Buffer, size_t Length,
                                                  WDFMEMORY *MemoryObject);

DMAD_EVENT(VOID, WDF_REQUEST_CANCEL, WDFREQUEST Request);
VOID WdfRequestMarkCancelable(WDFREQUEST Request, PFN_WDF_REQUEST_CANCEL EvtRequestCancel);
NTSTATUS WdfRequestMarkCancelableEx(WDFREQUEST Request, PFN_WDF_REQUEST_CANCEL EvtRequestCancel);
NTSTATUS WdfRequestUnmarkCancelable(WDFREQUEST Request);
BOOLEAN WdfRequestIsCanceled(WDFREQUEST Request);

NTSTATUS WdfRequestForwardToIoQueue(WDFREQUEST Request, WDFQUEUE DestinationQueue);
NTSTATUS WdfRequestRequeue(WDFREQUEST Request);
VOID WdfRequestStopAcknowledge(WDFREQUEST Request, BOOLEAN Requeue);

typedef enum _WDF_FILEOBJECT_CLASS {
  WdfFileObjectInvalid, WdfFileObjectNotRequired, WdfFileObjectWdfCanUseFsContext,
  WdfFileObjectWdfCanUseFsContext2, WdfFileObjectWdfCannotUseFsContexts,
  WdfFileObjectCanBeOptional = (int)0x80000000
} WDF_FILEOBJECT_CLASS, *PWDF_FILEOBJECT_CLASS;

DMAD_EVENT(VOID, WDF_DEVICE_FILE_CREATE, WDFDEVICE Device, WDFREQUEST Request,
           WDFFILEOBJECT FileObject);
DMAD_EVENT(VOID, WDF_FILE_CLOSE, WDFFILEOBJECT FileObject);
DMAD_EVENT(VOID, WDF_FILE_CLEANUP, WDFFILEOBJECT FileObject);

typedef struct _WDF_FILEOBJECT_CONFIG {
  ULONG Size;
  PFN_WDF_DEVICE_FILE_CREATE EvtDeviceFileCreate;
  PFN_WDF_FILE_CLOSE EvtFileClose;
  PFN_WDF_FILE_CLEANUP EvtFileCleanup;
  WDF_TRI_STATE AutoForwardCleanupClose;
  WDF_FILEOBJECT_CLASS FileObjectClass;
} WDF_FILEOBJECT_CONFIG, *PWDF_FILEOBJECT_CONFIG;

static inline VOID WDF_FILEOBJECT_CONFIG_INIT(PWDF_FILEOBJECT_CONFIG Config,
                                              PFN_WDF_DEVICE_FILE_CREATE Create,
                                              PFN_WDF_FILE_CLOSE Close,
                                              PFN_WDF_FILE_CLEANUP Cleanup) {
  *Config = (WDF_FILEOBJECT_CONFIG){
      sizeof *Config, Create, Close, Cleanup, WdfUseDefault, WdfFileObjectWdfCannotUseFsContexts};
}

WDFDEVICE WdfFileObjectGetDevice(WDFFILEOBJECT FileObject);
PUNICODE_STRING WdfFileObjectGetFileName(WDFFILEOBJECT FileObject);
ULONG WdfFileObjectGetFlags(WDFFILEOBJECT FileObject);
ULONG WdfFileObjectGetInitiatorProcessId(WDFFILEOBJECT FileObject);
PFILE_OBJECT WdfFileObjectWdmGetFileObject(WDFFILEOBJECT FileObject);
