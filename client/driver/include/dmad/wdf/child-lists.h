// The dynamic children of a bus driver, which it describes and the framework then has it create.
#pragma once

#include "children.h"

typedef struct _WDF_CHILD_IDENTIFICATION_DESCRIPTION_HEADER {
  ULONG IdentificationDescriptionSize;
} WDF_CHILD_IDENTIFICATION_DESCRIPTION_HEADER, *PWDF_CHILD_IDENTIFICATION_DESCRIPTION_HEADER;

typedef struct _WDF_CHILD_ADDRESS_DESCRIPTION_HEADER {
  ULONG AddressDescriptionSize;
} WDF_CHILD_ADDRESS_DESCRIPTION_HEADER, *PWDF_CHILD_ADDRESS_DESCRIPTION_HEADER;

typedef PWDF_CHILD_IDENTIFICATION_DESCRIPTION_HEADER DMAD_CHILD_ID;
typedef PWDF_CHILD_ADDRESS_DESCRIPTION_HEADER DMAD_CHILD_ADDRESS;

static inline VOID WDF_CHILD_IDENTIFICATION_DESCRIPTION_HEADER_INIT(DMAD_CHILD_ID Id, ULONG Size) {
  RtlZeroMemory(Id, Size);
  Id->IdentificationDescriptionSize = Size;
}

static inline VOID WDF_CHILD_ADDRESS_DESCRIPTION_HEADER_INIT(DMAD_CHILD_ADDRESS Address,
                                                             ULONG Size) {
  RtlZeroMemory(Address, Size);
  Address->AddressDescriptionSize = Size;
}

DMAD_EVENT(NTSTATUS, WDF_CHILD_LIST_CREATE_DEVICE, WDFCHILDLIST List, DMAD_CHILD_ID Id,
           PWDFDEVICE_INIT ChildInit);
DMAD_EVENT(VOID, WDF_CHILD_LIST_SCAN_FOR_CHILDREN, WDFCHILDLIST List);
DMAD_EVENT(VOID, WDF_CHILD_LIST_IDENTIFICATION_DESCRIPTION_COPY, WDFCHILDLIST List,
           DMAD_CHILD_ID From, DMAD_CHILD_ID To);
DMAD_EVENT(NTSTATUS, WDF_CHILD_LIST_IDENTIFICATION_DESCRIPTION_DUPLICATE, WDFCHILDLIST List,
           DMAD_CHILD_ID From, DMAD_CHILD_ID To);
DMAD_EVENT(BOOLEAN, WDF_CHILD_LIST_IDENTIFICATION_DESCRIPTION_COMPARE, WDFCHILDLIST List,
           DMAD_CHILD_ID First, DMAD_CHILD_ID Second);
DMAD_EVENT(VOID, WDF_CHILD_LIST_IDENTIFICATION_DESCRIPTION_CLEANUP, WDFCHILDLIST List,
           DMAD_CHILD_ID Id);
DMAD_EVENT(VOID, WDF_CHILD_LIST_ADDRESS_DESCRIPTION_COPY, WDFCHILDLIST List,
           DMAD_CHILD_ADDRESS From, DMAD_CHILD_ADDRESS To);
DMAD_EVENT(NTSTATUS, WDF_CHILD_LIST_ADDRESS_DESCRIPTION_DUPLICATE, WDFCHILDLIST List,
           DMAD_CHILD_ADDRESS From, DMAD_CHILD_ADDRESS To);
DMAD_EVENT(VOID, WDF_CHILD_LIST_ADDRESS_DESCRIPTION_CLEANUP, WDFCHILDLIST List,
           DMAD_CHILD_ADDRESS Address);
DMAD_EVENT(BOOLEAN, WDF_CHILD_LIST_DEVICE_REENUMERATED, WDFCHILDLIST List, WDFDEVICE OldDevice,
           DMAD_CHILD_ADDRESS OldAddress, DMAD_CHILD_ADDRESS NewAddress);

typedef struct _WDF_CHILD_LIST_CONFIG {
  ULONG Size, IdentificationDescriptionSize, AddressDescriptionSize;
  PFN_WDF_CHILD_LIST_CREATE_DEVICE EvtChildListCreateDevice;
  PFN_WDF_CHILD_LIST_SCAN_FOR_CHILDREN EvtChildListScanForChildren;
  PFN_WDF_CHILD_LIST_IDENTIFICATION_DESCRIPTION_COPY EvtChildListIdentificationDescriptionCopy;
  PFN_WDF_CHILD_LIST_IDENTIFICATION_DESCRIPTION_DUPLICATE
      EvtChildListIdentificationDescriptionDuplicate;
  PFN_WDF_CHILD_LIST_IDENTIFICATION_DESCRIPTION_CLEANUP
      EvtChildListIdentificationDescriptionCleanup;
  PFN_WDF_CHILD_LIST_IDENTIFICATION_DESCRIPTION_COMPARE
      EvtChildListIdentificationDescriptionCompare;
  PFN_WDF_CHILD_LIST_ADDRESS_DESCRIPTION_COPY EvtChildListAddressDescriptionCopy;
  PFN_WDF_CHILD_LIST_ADDRESS_DESCRIPTION_DUPLICATE EvtChildListAddressDescriptionDuplicate;
  PFN_WDF_CHILD_LIST_ADDRESS_DESCRIPTION_CLEANUP EvtChildListAddressDescriptionCleanup;
  PFN_WDF_CHILD_LIST_DEVICE_REENUMERATED EvtChildListDeviceReenumerated;
} WDF_CHILD_LIST_CONFIG, *PWDF_CHILD_LIST_CONFIG;

static inline VOID WDF_CHILD_LIST_CONFIG_INIT(PWDF_CHILD_LIST_CONFIG Config, ULONG IdSize,
                                              PFN_WDF_CHILD_LIST_CREATE_DEVICE CreateDevice) {
  DMAD_INIT(Config);
  Config->IdentificationDescriptionSize = IdSize;
  Config->EvtChildListCreateDevice = CreateDevice;
}

typedef enum _WDF_CHILD_LIST_RETRIEVE_DEVICE_STATUS {
  WdfChildListRetrieveDeviceUndefined, WdfChildListRetrieveDeviceSuccess,
  WdfChildListRetrieveDeviceNotYetCreated, WdfChildListRetrieveDeviceNoSuchDevice
} WDF_CHILD_LIST_RETRIEVE_DEVICE_STATUS, *PWDF_CHILD_LIST_RETRIEVE_DEVICE_STATUS;

typedef struct _WDF_CHILD_RETRIEVE_INFO {
  ULONG Size;
  DMAD_CHILD_ID IdentificationDescription;
  DMAD_CHILD_ADDRESS AddressDescription;
  WDF_CHILD_LIST_RETRIEVE_DEVICE_STATUS Status;
  PFN_WDF_CHILD_LIST_IDENTIFICATION_DESCRIPTION_COMPARE
      EvtChildListIdentificationDescriptionCompare;
} WDF_CHILD_RETRIEVE_INFO, *PWDF_CHILD_RETRIEVE_INFO;

static inline VOID WDF_CHILD_RETRIEVE_INFO_INIT(PWDF_CHILD_RETRIEVE_INFO Info, DMAD_CHILD_ID Id) {
  DMAD_INIT(Info);
  Info->IdentificationDescription = Id;
}

typedef struct _WDF_CHILD_LIST_ITERATOR {
  ULONG Size, Flags;
  PVOID Reserved[4];
} WDF_CHILD_LIST_ITERATOR, *PWDF_CHILD_LIST_ITERATOR;

static inline VOID WDF_CHILD_LIST_ITERATOR_INIT(PWDF_CHILD_LIST_ITERATOR Iterator, ULONG Flags) {
  DMAD_INIT(Iterator);
  Iterator->Flags = Flags;
}

VOID WdfFdoInitSetDefaultChildListConfig(PWDFDEVICE_INIT DeviceInit, PWDF_CHILD_LIST_CONFIG Config,
                                         PWDF_OBJECT_ATTRIBUTES Attributes);
WDFCHILDLIST WdfFdoGetDefaultChildList(WDFDEVICE Fdo);
NTSTATUS WdfChildListCreate(WDFDEVICE Device, PWDF_CHILD_LIST_CONFIG Config,
                            PWDF_OBJECT_ATTRIBUTES Attributes, WDFCHILDLIST *List);
WDFDEVICE WdfChildListGetDevice(WDFCHILDLIST List);

VOID WdfChildListBeginScan(WDFCHILDLIST List);
VOID WdfChildListEndScan(WDFCHILDLIST List);
NTSTATUS WdfChildListAddOrUpdateChildDescriptionAsPresent(WDFCHILDLIST List, DMAD_CHILD_ID Id,
                                                          DMAD_CHILD_ADDRESS Address);
NTSTATUS WdfChildListUpdateChildDescriptionAsMissing(WDFCHILDLIST List, DMAD_CHILD_ID Id);
VOID WdfChildListUpdateAllChildDescriptionsAsPresent(WDFCHILDLIST List);
BOOLEAN WdfChildListRequestChildEject(WDFCHILDLIST List, DMAD_CHILD_ID Id);

VOID WdfChildListBeginIteration(WDFCHILDLIST List, PWDF_CHILD_LIST_ITERATOR Iterator);
NTSTATUS WdfChildListRetrieveNextDevice(WDFCHILDLIST List, PWDF_CHILD_LIST_ITERATOR Iterator,
                                        WDFDEVICE *Device, PWDF_CHILD_RETRIEVE_INFO Info);
VOID WdfChildListEndIteration(WDFCHILDLIST List, PWDF_CHILD_LIST_ITERATOR Iterator);
WDFDEVICE WdfChildListRetrievePdo(WDFCHILDLIST List, PWDF_CHILD_RETRIEVE_INFO Info);
NTSTATUS WdfChildListRetrieveAddressDescription(WDFCHILDLIST List, DMAD_CHILD_ID Id,
                                                DMAD_CHILD_ADDRESS Address);

NTSTATUS WdfPdoRetrieveIdentificationDescription(WDFDEVICE Device, DMAD_CHILD_ID Id);
NTSTATUS WdfPdoRetrieveAddressDescription(WDFDEVICE Device, DMAD_CHILD_ADDRESS Address);
NTSTATUS WdfPdoUpdateAddressDescription(WDFDEVICE Device, DMAD_CHILD_ADDRESS Address);
