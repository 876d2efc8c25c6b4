// Creating the device and its objects, and mapping its registers.
#include "edu.h"

static const GUID EduInterface = {
    0x5b1f7c36, 0x90ad, 0x4e27, {0xb4, 0x68, 0x2d, 0xc9, 0x0e, 0x73, 0xa1, 0x5f}};

static NTSTATUS EduPrepareHardware(WDFDEVICE Handle, WDFCMRESLIST Raw, WDFCMRESLIST Translated) {
  PEDU_DEVICE device = EduGetDevice(Handle);

  UNREFERENCED_PARAMETER(Raw);
  for (ULONG i = 0; i < WdfCmResourceListGetCount(Translated); i++) {
    PCM_PARTIAL_RESOURCE_DESCRIPTOR resource = WdfCmResourceListGetDescriptor(Translated, i);
    if (resource->Type != CmResourceTypeMemory) continue;
    device->Registers = MmMapIoSpaceEx(resource->u.Memory.Start, sizeof(EDU_REGISTERS),
                                       PAGE_READWRITE | PAGE_NOCACHE);
    return device->Registers ? STATUS_SUCCESS : STATUS_INSUFFICIENT_RESOURCES;
  }
  return STATUS_DEVICE_CONFIGURATION_ERROR;
}

static NTSTATUS EduReleaseHardware(WDFDEVICE Handle, WDFCMRESLIST Translated) {
  PEDU_DEVICE device = EduGetDevice(Handle);

  UNREFERENCED_PARAMETER(Translated);
  if (device->Registers) MmUnmapIoSpace(device->Registers, sizeof(EDU_REGISTERS));
  device->Registers = NULL;
  return STATUS_SUCCESS;
}

static NTSTATUS EduCreateObjects(WDFDEVICE Handle) {
  PEDU_DEVICE device = EduGetDevice(Handle);
  WDF_OBJECT_ATTRIBUTES attributes;
  WDF_INTERRUPT_CONFIG interrupt;
  WDF_DMA_ENABLER_CONFIG dma;
  WDF_IO_QUEUE_CONFIG queue;
  WDFDMAENABLER enabler;

  WDF_OBJECT_ATTRIBUTES_INIT(&attributes);
  attributes.ParentObject = Handle;
  NTSTATUS status = WdfSpinLockCreate(&attributes, &device->Lock);
  if (!NT_SUCCESS(status)) return status;

  WDF_INTERRUPT_CONFIG_INIT(&interrupt, EduInterrupt, EduDpc);
  interrupt.AutomaticSerialization = TRUE;
  status = WdfInterruptCreate(Handle, &interrupt, WDF_NO_OBJECT_ATTRIBUTES, &device->Interrupt);
  if (!NT_SUCCESS(status)) return status;

  // WdfDmaTransactionCancel needs version 3.
  WDF_DMA_ENABLER_CONFIG_INIT(&dma, WdfDmaProfilePacket, EDU_FRAGMENT_BYTES);
  dma.WdmDmaVersionOverride = 3;
  dma.AddressWidthOverride = EDU_DMA_ADDRESS_BITS;
  status = WdfDmaEnablerCreate(Handle, &dma, WDF_NO_OBJECT_ATTRIBUTES, &enabler);
  if (!NT_SUCCESS(status)) return status;
  status = WdfDmaTransactionCreate(enabler, WDF_NO_OBJECT_ATTRIBUTES, &device->Transaction);
  if (!NT_SUCCESS(status)) return status;

  // Every request ends by itself, so a power change can wait for it, and there is no EvtIoStop.
  WDF_IO_QUEUE_CONFIG_INIT_DEFAULT_QUEUE(&queue, WdfIoQueueDispatchSequential);
  queue.EvtIoRead = EduRead;
  queue.EvtIoWrite = EduWrite;
  return WdfIoQueueCreate(Handle, &queue, WDF_NO_OBJECT_ATTRIBUTES, WDF_NO_HANDLE);
}

static NTSTATUS EduAddDevice(WDFDRIVER Driver, PWDFDEVICE_INIT Init) {
  WDF_PNPPOWER_EVENT_CALLBACKS callbacks;
  WDF_OBJECT_ATTRIBUTES attributes;
  WDFDEVICE handle;

  UNREFERENCED_PARAMETER(Driver);
  WDF_PNPPOWER_EVENT_CALLBACKS_INIT(&callbacks);
  callbacks.EvtDevicePrepareHardware = EduPrepareHardware;
  callbacks.EvtDeviceReleaseHardware = EduReleaseHardware;
  callbacks.EvtDeviceSurpriseRemoval = EduSurpriseRemoval;
  WdfDeviceInitSetPnpPowerEventCallbacks(Init, &callbacks);
  WdfDeviceInitSetIoType(Init, WdfDeviceIoDirect);

  WDF_OBJECT_ATTRIBUTES_INIT_CONTEXT_TYPE(&attributes, EDU_DEVICE);
  attributes.SynchronizationScope = WdfSynchronizationScopeDevice;
  NTSTATUS status = WdfDeviceCreate(&Init, &attributes, &handle);
  if (NT_SUCCESS(status)) status = EduCreateObjects(handle);
  if (NT_SUCCESS(status)) status = WdfDeviceCreateDeviceInterface(handle, &EduInterface, NULL);
  return status;
}

_Use_decl_annotations_
NTSTATUS DriverEntry(PDRIVER_OBJECT DriverObject, PUNICODE_STRING RegistryPath) {
  WDF_DRIVER_CONFIG config;

  WDF_DRIVER_CONFIG_INIT(&config, EduAddDevice);
  return WdfDriverCreate(DriverObject, RegistryPath, WDF_NO_OBJECT_ATTRIBUTES, &config,
                         WDF_NO_HANDLE);
}
