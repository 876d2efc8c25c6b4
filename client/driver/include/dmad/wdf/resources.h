// The lists of hardware resources that a device asks for and is given.
#pragma once

#include "objects.h"

#define WDF_INSERT_AT_END 0xFFFFFFFFUL

ULONG WdfCmResourceListGetCount(WDFCMRESLIST List);
PCM_PARTIAL_RESOURCE_DESCRIPTOR WdfCmResourceListGetDescriptor(WDFCMRESLIST List, ULONG Index);
NTSTATUS WdfCmResourceListAppendDescriptor(WDFCMRESLIST List,
                                           PCM_PARTIAL_RESOURCE_DESCRIPTOR Descriptor);
NTSTATUS WdfCmResourceListInsertDescriptor(WDFCMRESLIST List,
                                           PCM_PARTIAL_RESOURCE_DESCRIPTOR Descriptor, ULONG Index);
VOID WdfCmResourceListRemove(WDFCMRESLIST List, ULONG Index);
VOID WdfCmResourceListRemoveByDescriptor(WDFCMRESLIST List,
                                         PCM_PARTIAL_RESOURCE_DESCRIPTOR Descriptor);

ULONG WdfIoResourceRequirementsListGetCount(WDFIORESREQLIST Requirements);
WDFIORESLIST WdfIoResourceRequirementsListGetIoResList(WDFIORESREQLIST Requirements, ULONG Index);
NTSTATUS WdfIoResourceRequirementsListAppendIoResList(WDFIORESREQLIST Requirements,
                                                      WDFIORESLIST List);
NTSTATUS WdfIoResourceRequirementsListInsertIoResList(WDFIORESREQLIST Requirements,
                                                      WDFIORESLIST List, ULONG Index);
VOID WdfIoResourceRequirementsListRemove(WDFIORESREQLIST Requirements, ULONG Index);
VOID WdfIoResourceRequirementsListRemoveByIoResList(WDFIORESREQLIST Requirements,
                                                    WDFIORESLIST List);
VOID WdfIoResourceRequirementsListSetSlotNumber(WDFIORESREQLIST Requirements, ULONG SlotNumber);
VOID WdfIoResourceRequirementsListSetInterfaceType(WDFIORESREQLIST Requirements,
                                                   INTERFACE_TYPE InterfaceType);

NTSTATUS WdfIoResourceListCreate(WDFIORESREQLIST Requirements, PWDF_OBJECT_ATTRIBUTES Attributes,
                                 WDFIORESLIST *List);
ULONG WdfIoResourceListGetCount(WDFIORESLIST List);
PIO_RESOURCE_DESCRIPTOR WdfIoResourceListGetDescriptor(WDFIORESLIST List, ULONG Index);
NTSTATUS WdfIoResourceListAppendDescriptor(WDFIORESLIST List, PIO_RESOURCE_DESCRIPTOR Descriptor);
NTSTATUS WdfIoResourceListInsertDescriptor(WDFIORESLIST List, PIO_RESOURCE_DESCRIPTOR Descriptor,
                                           ULONG Index);
VOID WdfIoResourceListUpdateDescriptor(WDFIORESLIST List, PIO_RESOURCE_DESCRIPTOR Descriptor,
                                       ULONG Index);
VOID WdfIoResourceListRemove(WDFIORESLIST List, ULONG Index);
VOID WdfIoResourceListRemoveByDescriptor(WDFIORESLIST List, PIO_RESOURCE_DESCRIPTOR Descriptor);

DMAD_EVENT(NTSTATUS, WDF_DEVICE_FILTER_RESOURCE_REQUIREMENTS, WDFDEVICE Device,
           WDFIORESREQLIST Requirements);
DMAD_EVENT(NTSTATUS, WDF_DEVICE_REMOVE_ADDED_RESOURCES, WDFDEVICE Device, WDFCMRESLIST ResourcesRaw,
           WDFCMRESLIST ResourcesTranslated);

typedef struct _WDF_FDO_EVENT_CALLBACKS {
  ULONG Size;
  PFN_WDF_DEVICE_FILTER_RESOURCE_REQUIREMENTS EvtDeviceFilterAddResourceRequirements;
  PFN_WDF_DEVICE_FILTER_RESOURCE_REQUIREMENTS EvtDeviceFilterRemoveResourceRequirements;
  PFN_WDF_DEVICE_REMOVE_ADDED_RESOURCES EvtDeviceRemoveAddedResources;
} WDF_FDO_EVENT_CALLBACKS, *PWDF_FDO_EVENT_CALLBACKS;

static inline VOID WDF_FDO_EVENT_CALLBACKS_INIT(PWDF_FDO_EVENT_CALLBACKS To) { DMAD_INIT(To); }

VOID WdfFdoInitSetEventCallbacks(PWDFDEVICE_INIT DeviceInit, PWDF_FDO_EVENT_CALLBACKS Callbacks);
