// I/O targets, and the requests that a driver sends to them.
#pragma once

#include "requests.h"

#define WDF_REQUEST_SEND_OPTION_TIMEOUT 0x1
#define WDF_REQUEST_SEND_OPTION_SYNCHRONOUS 0x2
#define WDF_REQUEST_SEND_OPTION_IGNORE_TARGET_STATE 0x4
#define WDF_REQUEST_SEND_OPTION_SEND_AND_FORGET 0x8

typedef struct _WDF_REQUEST_SEND_OPTIONS {
  ULONG Size;
  ULONG Flags;
  LONGLONG Timeout;
} WDF_REQUEST_SEND_OPTIONS, *PWDF_REQUEST_SEND_OPTIONS;

static inline VOID WDF_REQUEST_SEND_OPTIONS_INIT(PWDF_REQUEST_SEND_OPTIONS Options, ULONG Flags) {
  DMAD_INIT(Options);
  Options->Flags = Flags;
}

static inline VOID WDF_REQUEST_SEND_OPTIONS_SET_TIMEOUT(PWDF_REQUEST_SEND_OPTIONS Options,
                                                        LONGLONG Time) {
  Options->Timeout = Time;
  Options->Flags |= WDF_REQUEST_SEND_OPTION_TIMEOUT;
}

#define WDF_REQUEST_REUSE_NO_FLAGS 0x0
#define WDF_REQUEST_REUSE_SET_NEW_IRP 0x1

typedef struct _WDF_REQUEST_REUSE_PARAMS {
  ULONG Size;
  ULONG Flags;
  NTSTATUS Status;
  PIRP NewIrp;
} WDF_REQUEST_REUSE_PARAMS, *PWDF_REQUEST_REUSE_PARAMS;

static inline VOID WDF_REQUEST_REUSE_PARAMS_INIT(PWDF_REQUEST_REUSE_PARAMS Reuse, ULONG Flags,
                                                 NTSTATUS Status) {
  *Reuse = (WDF_REQUEST_REUSE_PARAMS){sizeof *Reuse, Flags, Status, NULL};
}

static inline VOID WDF_REQUEST_REUSE_PARAMS_SET_NEW_IRP(PWDF_REQUEST_REUSE_PARAMS Reuse, PIRP Irp) {
  Reuse->NewIrp = Irp;
  Reuse->Flags |= WDF_REQUEST_REUSE_SET_NEW_IRP;
}

typedef struct _WDF_REQUEST_COMPLETION_PARAMS {
  ULONG Size;
  WDF_REQUEST_TYPE Type;
  IO_STATUS_BLOCK IoStatus;
  union {
    struct { WDFMEMORY Buffer; size_t Length, Offset; } Write, Read;
    struct {
      ULONG IoControlCode;
      struct { WDFMEMORY Buffer; size_t Offset; } Input;
      struct { WDFMEMORY Buffer; size_t Offset, Length; } Output;
    } Ioctl;
    struct {
      union { PVOID Ptr; ULONG_PTR Value; } Argument1, Argument2, Argument3, Argument4;
    } Others;
  } Parameters;
} WDF_REQUEST_COMPLETION_PARAMS, *PWDF_REQUEST_COMPLETION_PARAMS;

static inline VOID WDF_REQUEST_COMPLETION_PARAMS_INIT(PWDF_REQUEST_COMPLETION_PARAMS Completion) {
  DMAD_INIT(Completion);
  Completion->Type = WdfRequestTypeNoFormat;
}

DMAD_EVENT(VOID, WDF_REQUEST_COMPLETION_ROUTINE, WDFREQUEST Request, WDFIOTARGET Target,
           PWDF_REQUEST_COMPLETION_PARAMS Params, WDFCONTEXT Context);

NTSTATUS WdfRequestCreate(PWDF_OBJECT_ATTRIBUTES RequestAttributes, WDFIOTARGET IoTarget,
                          WDFREQUEST *Request);
NTSTATUS WdfRequestCreateFromIrp(PWDF_OBJECT_ATTRIBUTES RequestAttributes, PIRP Irp,
                                 BOOLEAN RequestFreesIrp, WDFREQUEST *Request);
NTSTATUS WdfRequestReuse(WDFREQUEST Request, PWDF_REQUEST_REUSE_PARAMS ReuseParams);
NTSTATUS WdfRequestChangeTarget(WDFREQUEST Request, WDFIOTARGET IoTarget);
NTSTATUS WdfRequestAllocateTimer(WDFREQUEST Request);
VOID WdfRequestFormatRequestUsingCurrentType(WDFREQUEST Request);
VOID WdfRequestWdmFormatUsingStackLocation(WDFREQUEST Request, PIO_STACK_LOCATION Stack);
VOID WdfRequestSetCompletionRoutine(WDFREQUEST Request, PFN_WDF_REQUEST_COMPLETION_ROUTINE Routine,
                                    WDFCONTEXT Context);
BOOLEAN WdfRequestSend(WDFREQUEST Request, WDFIOTARGET Target, PWDF_REQUEST_SEND_OPTIONS Options);
BOOLEAN WdfRequestCancelSentRequest(WDFREQUEST Request);
VOID WdfRequestGetCompletionParams(WDFREQUEST Request, PWDF_REQUEST_COMPLETION_PARAMS Params);

typedef enum _WDF_IO_TARGET_STATE {
  WdfIoTargetStateUndefined, WdfIoTargetStarted, WdfIoTargetStopped,
  WdfIoTargetClosedForQueryRemove, WdfIoTargetClosed, WdfIoTargetDeleted, WdfIoTargetPurged
} WDF_IO_TARGET_STATE, *PWDF_IO_TARGET_STATE;
typedef enum _WDF_IO_TARGET_OPEN_TYPE {
  WdfIoTargetOpenUndefined, WdfIoTargetOpenUseExistingDevice, WdfIoTargetOpenByName,
  WdfIoTargetOpenReopen, WdfIoTargetOpenLocalTargetByFile
} WDF_IO_TARGET_OPEN_TYPE;
typedef enum _WDF_IO_TARGET_SENT_IO_ACTION {
  WdfIoTargetSentIoUndefined, WdfIoTargetCancelSentIo, WdfIoTargetWaitForSentIoToComplete,
  WdfIoTargetLeaveSentIoPending
} WDF_IO_TARGET_SENT_IO_ACTION;
typedef enum _WDF_IO_TARGET_PURGE_IO_ACTION {
  WdfIoTargetPurgeIoUndefined, WdfIoTargetPurgeIoAndWait, WdfIoTargetPurgeIo
} WDF_IO_TARGET_PURGE_IO_ACTION;

DMAD_EVENT(NTSTATUS, WDF_IO_TARGET_QUERY_REMOVE, WDFIOTARGET IoTarget);
DMAD_EVENT(VOID, WDF_IO_TARGET_REMOVE_CANCELED, WDFIOTARGET IoTarget);
DMAD_EVENT(VOID, WDF_IO_TARGET_REMOVE_COMPLETE, WDFIOTARGET IoTarget);

typedef struct _WDF_IO_TARGET_OPEN_PARAMS {
  ULONG Size;
  WDF_IO_TARGET_OPEN_TYPE Type;
  PFN_WDF_IO_TARGET_QUERY_REMOVE EvtIoTargetQueryRemove;
  PFN_WDF_IO_TARGET_REMOVE_CANCELED EvtIoTargetRemoveCanceled;
  PFN_WDF_IO_TARGET_REMOVE_COMPLETE EvtIoTargetRemoveComplete;
  PDEVICE_OBJECT TargetDeviceObject;
  PFILE_OBJECT TargetFileObject;
  UNICODE_STRING TargetDeviceName;
  ACCESS_MASK DesiredAccess;
  ULONG ShareAccess, FileAttributes, CreateDisposition, CreateOptions;
  PVOID EaBuffer;
  ULONG EaBufferLength;
  PLONGLONG AllocationSize;
  ULONG FileInformation;
  UNICODE_STRING FileName;
} WDF_IO_TARGET_OPEN_PARAMS, *PWDF_IO_TARGET_OPEN_PARAMS;

static inline VOID WDF_IO_TARGET_OPEN_PARAMS_INIT_REOPEN(PWDF_IO_TARGET_OPEN_PARAMS Open) {
  DMAD_INIT(Open);
  Open->Type = WdfIoTargetOpenReopen;
}

static inline VOID WDF_IO_TARGET_OPEN_PARAMS_INIT_EXISTING_DEVICE(PWDF_IO_TARGET_OPEN_PARAMS Open,
                                                                  PDEVICE_OBJECT Device) {
  DMAD_INIT(Open);
  Open->Type = WdfIoTargetOpenUseExistingDevice;
  Open->TargetDeviceObject = Device;
}

static inline VOID WDF_IO_TARGET_OPEN_PARAMS_INIT_CREATE_BY_NAME(
    PWDF_IO_TARGET_OPEN_PARAMS Open, PCUNICODE_STRING Name, ACCESS_MASK Access) {
  DMAD_INIT(Open);
  Open->Type = WdfIoTargetOpenByName;
  Open->CreateOptions = FILE_NON_DIRECTORY_FILE;
  Open->TargetDeviceName = *Name;
  Open->DesiredAccess = Access;
}

static inline VOID WDF_IO_TARGET_OPEN_PARAMS_INIT_OPEN_BY_NAME(
    PWDF_IO_TARGET_OPEN_PARAMS Open, PCUNICODE_STRING Name, ACCESS_MASK Access) {
  WDF_IO_TARGET_OPEN_PARAMS_INIT_CREATE_BY_NAME(Open, Name, Access);
  Open->CreateDisposition = FILE_OPEN;
}

WDFIOTARGET WdfDeviceGetIoTarget(WDFDEVICE Device);
NTSTATUS WdfIoTargetCreate(WDFDEVICE Device, PWDF_OBJECT_ATTRIBUTES Attributes,
                           WDFIOTARGET *IoTarget);
NTSTATUS WdfIoTargetOpen(WDFIOTARGET IoTarget, PWDF_IO_TARGET_OPEN_PARAMS OpenParams);
VOID WdfIoTargetClose(WDFIOTARGET IoTarget);
VOID WdfIoTargetCloseForQueryRemove(WDFIOTARGET IoTarget);
NTSTATUS WdfIoTargetStart(WDFIOTARGET IoTarget);
VOID WdfIoTargetStop(WDFIOTARGET IoTarget, WDF_IO_TARGET_SENT_IO_ACTION Action);
VOID WdfIoTargetPurge(WDFIOTARGET IoTarget, WDF_IO_TARGET_PURGE_IO_ACTION Action);
WDF_IO_TARGET_STATE WdfIoTargetGetState(WDFIOTARGET IoTarget);
WDFDEVICE WdfIoTargetGetDevice(WDFIOTARGET IoTarget);
PDEVICE_OBJECT WdfIoTargetWdmGetTargetDeviceObject(WDFIOTARGET IoTarget);
PDEVICE_OBJECT WdfIoTargetWdmGetTargetPhysicalDevice(WDFIOTARGET IoTarget);
PFILE_OBJECT WdfIoTargetWdmGetTargetFileObject(WDFIOTARGET IoTarget);
NTSTATUS WdfIoTargetQueryForInterface(WDFIOTARGET IoTarget, LPCGUID InterfaceType,
                                      PINTERFACE Interface, USHORT Size, USHORT Version,
                                      PVOID InterfaceSpecificData);

NTSTATUS WdfIoTargetFormatRequestForRead(WDFIOTARGET IoTarget, WDFREQUEST Request, WDFMEMORY Buffer,
                                         PWDFMEMORY_OFFSET Offset, PLONGLONG DeviceOffset);
NTSTATUS WdfIoTargetFormatRequestForWrite(WDFIOTARGET IoTarget, WDFREQUEST Request,
                                          WDFMEMORY Buffer, PWDFMEMORY_OFFSET Offset,
                                          PLONGLONG DeviceOffset);
NTSTATUS WdfIoTargetFormatRequestForIoctl(WDFIOTARGET IoTarget, WDFREQUEST Request, ULONG IoctlCode,
                                          WDFMEMORY Input, PWDFMEMORY_OFFSET InputOffset,
                                          WDFMEMORY Output, PWDFMEMORY_OFFSET OutputOffset);
NTSTATUS WdfIoTargetFormatRequestForInternalIoctl(WDFIOTARGET IoTarget, WDFREQUEST Request,
                                                  ULONG IoctlCode, WDFMEMORY Input,
                                                  PWDFMEMORY_OFFSET InputOffset, WDFMEMORY Output,
                                                  PWDFMEMORY_OFFSET OutputOffset);
NTSTATUS WdfIoTargetSendReadSynchronously(WDFIOTARGET IoTarget, WDFREQUEST Request,
                                          PWDF_MEMORY_DESCRIPTOR Buffer, PLONGLONG DeviceOffset,
                                          PWDF_REQUEST_SEND_OPTIONS Options, PULONG_PTR BytesRead);
NTSTATUS WdfIoTargetSendWriteSynchronously(WDFIOTARGET IoTarget, WDFREQUEST Request,
                                           PWDF_MEMORY_DESCRIPTOR Buffer, PLONGLONG DeviceOffset,
                                           PWDF_REQUEST_SEND_OPTIONS Options,
                                           PULONG_PTR BytesWritten);
NTSTATUS WdfIoTargetSendIoctlSynchronously(WDFIOTARGET IoTarget, WDFREQUEST Request,
                                           ULONG IoctlCode, PWDF_MEMORY_DESCRIPTOR Input,
                                           PWDF_MEMORY_DESCRIPTOR Output,
                                           PWDF_REQUEST_SEND_OPTIONS Options,
                                           PULONG_PTR BytesReturned);
NTSTATUS WdfIoTargetSendInternalIoctlSynchronously(
    WDFIOTARGET IoTarget, WDFREQUEST Request, ULONG IoctlCode, PWDF_MEMORY_DESCRIPTOR Input,
    PWDF_MEMORY_DESCRIPTOR Output, PWDF_REQUEST_SEND_OPTIONS Options, PULONG_PTR BytesReturned);
NTSTATUS WdfIoTargetFormatRequestForInternalIoctlOthers(
    WDFIOTARGET IoTarget, WDFREQUEST Request, ULONG IoctlCode, WDFMEMORY OtherArg1,
    PWDFMEMORY_OFFSET Offset1, WDFMEMORY OtherArg2, PWDFMEMORY_OFFSET Offset2, WDFMEMORY OtherArg4,
    PWDFMEMORY_OFFSET Offset4);
NTSTATUS WdfIoTargetSendInternalIoctlOthersSynchronously(
    WDFIOTARGET IoTarget, WDFREQUEST Request, ULONG IoctlCode, PWDF_MEMORY_DESCRIPTOR OtherArg1,
    PWDF_MEMORY_DESCRIPTOR OtherArg2, PWDF_MEMORY_DESCRIPTOR OtherArg4,
    PWDF_REQUEST_SEND_OPTIONS Options, PULONG_PTR BytesReturned);

HANDLE WdfIoTargetWdmGetTargetFileHandle(WDFIOTARGET IoTarget);
NTSTATUS WdfIoTargetQueryTargetProperty(WDFIOTARGET IoTarget, DEVICE_REGISTRY_PROPERTY Property,
                                        ULONG BufferLength, PVOID Buffer, PULONG ResultLength);
NTSTATUS WdfIoTargetAllocAndQueryTargetProperty(WDFIOTARGET IoTarget,
                                                DEVICE_REGISTRY_PROPERTY Property,
                                                POOL_TYPE PoolType,
                                                PWDF_OBJECT_ATTRIBUTES Attributes,
                                                WDFMEMORY *PropertyMemory);
