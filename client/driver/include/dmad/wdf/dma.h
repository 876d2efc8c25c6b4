// DMA enablers, transactions and common buffers.
#pragma once

#include "objects.h"

typedef enum _WDF_DMA_PROFILE {
  WdfDmaProfileInvalid, WdfDmaProfilePacket, WdfDmaProfileScatterGather, WdfDmaProfilePacket64,
  WdfDmaProfileScatterGather64, WdfDmaProfileScatterGatherDuplex,
  WdfDmaProfileScatterGather64Duplex, WdfDmaProfileSystem, WdfDmaProfileSystemDuplex
} WDF_DMA_PROFILE;
typedef enum _WDF_DMA_DIRECTION {
  WdfDmaDirectionReadFromDevice, WdfDmaDirectionWriteToDevice
} WDF_DMA_DIRECTION;
typedef enum _WDF_DMA_ENABLER_CONFIG_FLAGS {
  WDF_DMA_ENABLER_CONFIG_NO_SGLIST_PREALLOCATION = 0x1,
  WDF_DMA_ENABLER_CONFIG_REQUIRE_SINGLE_TRANSFER = 0x2
} WDF_DMA_ENABLER_CONFIG_FLAGS;
#define WDF_DMA_ENABLER_UNLIMITED_FRAGMENTS 0xFFFFFFFFUL

DMAD_EVENT(NTSTATUS, WDF_DMA_ENABLER_FILL, WDFDMAENABLER DmaEnabler);
DMAD_EVENT(NTSTATUS, WDF_DMA_ENABLER_FLUSH, WDFDMAENABLER DmaEnabler);
DMAD_EVENT(NTSTATUS, WDF_DMA_ENABLER_ENABLE, WDFDMAENABLER DmaEnabler);
DMAD_EVENT(NTSTATUS, WDF_DMA_ENABLER_DISABLE, WDFDMAENABLER DmaEnabler);
DMAD_EVENT(NTSTATUS, WDF_DMA_ENABLER_SELFMANAGED_IO_START, WDFDMAENABLER DmaEnabler);
DMAD_EVENT(NTSTATUS, WDF_DMA_ENABLER_SELFMANAGED_IO_STOP, WDFDMAENABLER DmaEnabler);

typedef struct _WDF_DMA_ENABLER_CONFIG {
  ULONG Size;
  WDF_DMA_PROFILE Profile;
  size_t MaximumLength;
  PFN_WDF_DMA_ENABLER_FILL EvtDmaEnablerFill;
  PFN_WDF_DMA_ENABLER_FLUSH EvtDmaEnablerFlush;
  PFN_WDF_DMA_ENABLER_DISABLE EvtDmaEnablerDisable;
  PFN_WDF_DMA_ENABLER_ENABLE EvtDmaEnablerEnable;
  PFN_WDF_DMA_ENABLER_SELFMANAGED_IO_START EvtDmaEnablerSelfManagedIoStart;
  PFN_WDF_DMA_ENABLER_SELFMANAGED_IO_STOP EvtDmaEnablerSelfManagedIoStop;
  ULONG AddressWidthOverride;
  ULONG WdmDmaVersionOverride;
  ULONG Flags;
} WDF_DMA_ENABLER_CONFIG, *PWDF_DMA_ENABLER_CONFIG;

static inline VOID WDF_DMA_ENABLER_CONFIG_INIT(PWDF_DMA_ENABLER_CONFIG Config,
                                               WDF_DMA_PROFILE Profile, size_t MaximumLength) {
  DMAD_INIT(Config);
  Config->MaximumLength = MaximumLength;
  Config->Profile = Profile;
}

typedef struct _WDF_DMA_SYSTEM_PROFILE_CONFIG {
  ULONG Size;
  BOOLEAN DemandMode;
  BOOLEAN LoopedTransfer;
  DMA_WIDTH DmaWidth;
  PHYSICAL_ADDRESS DeviceAddress;
  PCM_PARTIAL_RESOURCE_DESCRIPTOR DmaDescriptor;
} WDF_DMA_SYSTEM_PROFILE_CONFIG, *PWDF_DMA_SYSTEM_PROFILE_CONFIG;

static inline VOID WDF_DMA_SYSTEM_PROFILE_CONFIG_INIT(
    PWDF_DMA_SYSTEM_PROFILE_CONFIG Config, PHYSICAL_ADDRESS Address, DMA_WIDTH Width,
    PCM_PARTIAL_RESOURCE_DESCRIPTOR Channel) {
  *Config = (WDF_DMA_SYSTEM_PROFILE_CONFIG){sizeof *Config, FALSE, FALSE, Width, Address, Channel};
}

NTSTATUS WdfDmaEnablerCreate(WDFDEVICE Device, PWDF_DMA_ENABLER_CONFIG Config,
                             PWDF_OBJECT_ATTRIBUTES Attributes, WDFDMAENABLER *DmaEnabler);
NTSTATUS WdfDmaEnablerConfigureSystemProfile(WDFDMAENABLER DmaEnabler,
                                             PWDF_DMA_SYSTEM_PROFILE_CONFIG ProfileConfig,
                                             WDF_DMA_DIRECTION Direction);
size_t WdfDmaEnablerGetMaximumLength(WDFDMAENABLER DmaEnabler);
size_t WdfDmaEnablerGetFragmentLength(WDFDMAENABLER DmaEnabler, WDF_DMA_DIRECTION Direction);
size_t WdfDmaEnablerGetMaximumScatterGatherElements(WDFDMAENABLER DmaEnabler);
VOID WdfDmaEnablerSetMaximumScatterGatherElements(WDFDMAENABLER DmaEnabler,
                                                  size_t MaximumFragments);
PDMA_ADAPTER WdfDmaEnablerWdmGetDmaAdapter(WDFDMAENABLER DmaEnabler, WDF_DMA_DIRECTION Direction);

DMAD_EVENT(BOOLEAN, WDF_PROGRAM_DMA, WDFDMATRANSACTION Transaction, WDFDEVICE Device,
           WDFCONTEXT Context, WDF_DMA_DIRECTION Direction, PSCATTER_GATHER_LIST SgList);
DMAD_EVENT(VOID, WDF_RESERVE_DMA, WDFDMATRANSACTION Transaction, PVOID Context);
DMAD_EVENT(BOOLEAN, WDF_DMA_TRANSACTION_CONFIGURE_DMA_CHANNEL, WDFDMATRANSACTION Transaction,
           WDFDEVICE Device, PVOID Context, PMDL Mdl, size_t Offset, size_t Length);
DMAD_EVENT(VOID, WDF_DMA_TRANSACTION_DMA_TRANSFER_COMPLETE, WDFDMATRANSACTION Transaction,
           WDFDEVICE Device, WDFCONTEXT Context, WDF_DMA_DIRECTION Direction,
           DMA_COMPLETION_STATUS Status);

NTSTATUS WdfDmaTransactionCreate(WDFDMAENABLER DmaEnabler, PWDF_OBJECT_ATTRIBUTES Attributes,
                                 WDFDMATRANSACTION *Transaction);
NTSTATUS WdfDmaTransactionInitialize(WDFDMATRANSACTION Transaction,
                                     PFN_WDF_PROGRAM_DMA EvtProgramDma, WDF_DMA_DIRECTION Direction,
                                     PMDL Mdl, PVOID VirtualAddress, size_t Length);
NTSTATUS WdfDmaTransactionInitializeUsingOffset(WDFDMATRANSACTION Transaction,
                                                PFN_WDF_PROGRAM_DMA EvtProgramDma,
                                                WDF_DMA_DIRECTION Direction, PMDL Mdl,
                                                size_t Offset, size_t Length);
NTSTATUS WdfDmaTransactionInitializeUsingRequest(WDFDMATRANSACTION Transaction, WDFREQUEST Request,
                                                 PFN_WDF_PROGRAM_DMA EvtProgramDma,
                                                 WDF_DMA_DIRECTION Direction);
NTSTATUS WdfDmaTransactionExecute(WDFDMATRANSACTION Transaction, WDFCONTEXT Context);
BOOLEAN WdfDmaTransactionDmaCompleted(WDFDMATRANSACTION Transaction, NTSTATUS *Status);
BOOLEAN WdfDmaTransactionDmaCompletedWithLength(WDFDMATRANSACTION Transaction, size_t Length,
                                                NTSTATUS *Status);
BOOLEAN WdfDmaTransactionDmaCompletedFinal(WDFDMATRANSACTION Transaction, size_t Length,
                                           NTSTATUS *Status);
BOOLEAN WdfDmaTransactionCancel(WDFDMATRANSACTION Transaction);
VOID WdfDmaTransactionStopSystemTransfer(WDFDMATRANSACTION Transaction);
NTSTATUS WdfDmaTransactionRelease(WDFDMATRANSACTION Transaction);
NTSTATUS WdfDmaTransactionAllocateResources(WDFDMATRANSACTION Transaction,
                                            WDF_DMA_DIRECTION Direction, ULONG RequiredMapRegisters,
                                            PFN_WDF_RESERVE_DMA EvtReserveDma, PVOID Context);
VOID WdfDmaTransactionFreeResources(WDFDMATRANSACTION Transaction);

VOID WdfDmaTransactionSetMaximumLength(WDFDMATRANSACTION Transaction, size_t MaximumLength);
VOID WdfDmaTransactionSetSingleTransferRequirement(WDFDMATRANSACTION Transaction,
                                                   BOOLEAN RequireSingleTransfer);
VOID WdfDmaTransactionSetImmediateExecution(WDFDMATRANSACTION Transaction, BOOLEAN Immediate);
VOID WdfDmaTransactionSetDeviceAddressOffset(WDFDMATRANSACTION Transaction, ULONG Offset);
VOID WdfDmaTransactionSetChannelConfigurationCallback(
    WDFDMATRANSACTION Transaction, PFN_WDF_DMA_TRANSACTION_CONFIGURE_DMA_CHANNEL Routine,
    PVOID Context);
VOID WdfDmaTransactionSetTransferCompleteCallback(
    WDFDMATRANSACTION Transaction, PFN_WDF_DMA_TRANSACTION_DMA_TRANSFER_COMPLETE Routine,
    PVOID Context);

size_t WdfDmaTransactionGetBytesTransferred(WDFDMATRANSACTION Transaction);
size_t WdfDmaTransactionGetCurrentDmaTransferLength(WDFDMATRANSACTION Transaction);
WDFDEVICE WdfDmaTransactionGetDevice(WDFDMATRANSACTION Transaction);
WDFREQUEST WdfDmaTransactionGetRequest(WDFDMATRANSACTION Transaction);
VOID WdfDmaTransactionGetTransferInfo(WDFDMATRANSACTION Transaction, ULONG *MapRegisterCount,
                                      ULONG *ScatterGatherElementCount);
PVOID WdfDmaTransactionWdmGetTransferContext(WDFDMATRANSACTION Transaction);

typedef struct _WDF_COMMON_BUFFER_CONFIG {
  ULONG Size;
  ULONG AlignmentRequirement;
} WDF_COMMON_BUFFER_CONFIG, *PWDF_COMMON_BUFFER_CONFIG;

static inline VOID WDF_COMMON_BUFFER_CONFIG_INIT(PWDF_COMMON_BUFFER_CONFIG Config, ULONG Mask) {
  DMAD_INIT(Config);
  Config->AlignmentRequirement = Mask;
}

NTSTATUS WdfCommonBufferCreate(WDFDMAENABLER DmaEnabler, size_t Length,
                               PWDF_OBJECT_ATTRIBUTES Attributes, WDFCOMMONBUFFER *CommonBuffer);
NTSTATUS WdfCommonBufferCreateWithConfig(WDFDMAENABLER DmaEnabler, size_t Length,
                                         PWDF_COMMON_BUFFER_CONFIG Config,
                                         PWDF_OBJECT_ATTRIBUTES Attributes,
                                         WDFCOMMONBUFFER *CommonBuffer);
PVOID WdfCommonBufferGetAlignedVirtualAddress(WDFCOMMONBUFFER CommonBuffer);
PHYSICAL_ADDRESS WdfCommonBufferGetAlignedLogicalAddress(WDFCOMMONBUFFER CommonBuffer);
size_t WdfCommonBufferGetLength(WDFCOMMONBUFFER CommonBuffer);
