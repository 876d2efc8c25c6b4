// Hardware resources: those that a device is given (CM_), and those that it asks for (IO_).
#pragma once

#include "objects.h"

typedef enum _INTERFACE_TYPE {
  InterfaceTypeUndefined = -1,
  Internal,
  Isa,
  Eisa,
  MicroChannel,
  TurboChannel,
  PCIBus,
  VMEBus,
  NuBus,
  PCMCIABus,
  CBus,
  MPIBus,
  MPSABus,
  ProcessorInternal,
  InternalPowerBus,
  PNPISABus,
  PNPBus,
  Vmcs,
  ACPIBus,
  MaximumInterfaceType
} INTERFACE_TYPE,
    *PINTERFACE_TYPE;

typedef enum _CM_SHARE_DISPOSITION {
  CmResourceShareUndetermined,
  CmResourceShareDeviceExclusive,
  CmResourceShareDriverExclusive,
  CmResourceShareShared
} CM_SHARE_DISPOSITION;
typedef enum _IRQ_PRIORITY {
  IrqPriorityUndefined,
  IrqPriorityLow,
  IrqPriorityNormal,
  IrqPriorityHigh
} IRQ_PRIORITY,
    *PIRQ_PRIORITY;

typedef enum _IRQ_DEVICE_POLICY {
  IrqPolicyMachineDefault,
  IrqPolicyAllCloseProcessors,
  IrqPolicyOneCloseProcessor,
  IrqPolicyAllProcessorsInMachine,
  IrqPolicySpecifiedProcessors,
  IrqPolicySpreadMessagesAcrossAllProcessors
} IRQ_DEVICE_POLICY,
    *PIRQ_DEVICE_POLICY;

#define CmResourceTypeNull 0
#define CmResourceTypePort 1
#define CmResourceTypeInterrupt 2
#define CmResourceTypeMemory 3
#define CmResourceTypeDma 4
#define CmResourceTypeDeviceSpecific 5
#define CmResourceTypeBusNumber 6
#define CmResourceTypeMemoryLarge 7

#define CmResourceTypeConfigData 128
#define CmResourceTypeDevicePrivate 129
#define CmResourceTypePcCardConfig 130
#define CmResourceTypeMfCardConfig 131
#define CmResourceTypeConnection 132
#define CM_RESOURCE_CONNECTION_CLASS_GPIO 1
#define CM_RESOURCE_CONNECTION_CLASS_SERIAL 2
#define CM_RESOURCE_CONNECTION_TYPE_GPIO_IO 2
#define CM_RESOURCE_CONNECTION_TYPE_SERIAL_I2C 1
#define CM_RESOURCE_CONNECTION_TYPE_SERIAL_SPI 2
#define CM_RESOURCE_CONNECTION_TYPE_SERIAL_UART 3

#define CM_RESOURCE_INTERRUPT_LEVEL_SENSITIVE 0
#define CM_RESOURCE_INTERRUPT_LATCHED 1
#define CM_RESOURCE_INTERRUPT_MESSAGE 2
#define CM_RESOURCE_INTERRUPT_POLICY_INCLUDED 4
#define CM_RESOURCE_INTERRUPT_MESSAGE_TOKEN ((ULONG)-2)

#define CM_RESOURCE_MEMORY_READ_WRITE 0
#define CM_RESOURCE_MEMORY_READ_ONLY 0x1
#define CM_RESOURCE_MEMORY_WRITE_ONLY 0x2
#define CM_RESOURCE_MEMORY_PREFETCHABLE 0x4
#define CM_RESOURCE_MEMORY_COMBINEDWRITE 0x8
#define CM_RESOURCE_MEMORY_24 0x10
#define CM_RESOURCE_MEMORY_CACHEABLE 0x20
#define CM_RESOURCE_MEMORY_WINDOW_DECODE 0x40
#define CM_RESOURCE_MEMORY_BAR 0x80
#define CM_RESOURCE_MEMORY_LARGE_40 0x200
#define CM_RESOURCE_MEMORY_LARGE_48 0x400
#define CM_RESOURCE_MEMORY_LARGE_64 0x800

#define CM_RESOURCE_MEMORY_LARGE 0xE00
#define CM_RESOURCE_PORT_MEMORY 0
#define CM_RESOURCE_DMA_8 0

#define CM_RESOURCE_PORT_IO 0x1
#define CM_RESOURCE_PORT_10_BIT_DECODE 0x4
#define CM_RESOURCE_PORT_12_BIT_DECODE 0x8
#define CM_RESOURCE_PORT_16_BIT_DECODE 0x10
#define CM_RESOURCE_PORT_POSITIVE_DECODE 0x20
#define CM_RESOURCE_PORT_PASSIVE_DECODE 0x40
#define CM_RESOURCE_PORT_WINDOW_DECODE 0x80
#define CM_RESOURCE_PORT_BAR 0x100

#define CM_RESOURCE_DMA_16 0x1
#define CM_RESOURCE_DMA_32 0x2
#define CM_RESOURCE_DMA_8_AND_16 0x4
#define CM_RESOURCE_DMA_BUS_MASTER 0x8
#define CM_RESOURCE_DMA_TYPE_A 0x10
#define CM_RESOURCE_DMA_TYPE_B 0x20
#define CM_RESOURCE_DMA_TYPE_F 0x40
#define CM_RESOURCE_DMA_V3 0x80

#define IO_RESOURCE_PREFERRED 0x1
#define IO_RESOURCE_DEFAULT 0x2
#define IO_RESOURCE_ALTERNATIVE 0x8

#pragma pack(push, 4)
typedef struct _CM_PARTIAL_RESOURCE_DESCRIPTOR {
  UCHAR Type;
  UCHAR ShareDisposition;
  USHORT Flags;
  union {
    struct {
      PHYSICAL_ADDRESS Start;
      ULONG Length;
    } Generic, Port, Memory;
    struct {
      ULONG Level;
      ULONG Vector;
      KAFFINITY Affinity;
    } Interrupt;
    union {
      struct {
        USHORT Reserved;
        USHORT MessageCount;
        ULONG Vector;
        KAFFINITY Affinity;
      } Raw;
      struct {
        ULONG Level;
        ULONG Vector;
        KAFFINITY Affinity;
      } Translated;
    } MessageInterrupt;
    struct {
      ULONG Channel, Port, Reserved1;
    } Dma;
    struct {
      ULONG Channel, RequestLine;
      UCHAR TransferWidth, Reserved1, Reserved2, Reserved3;
    } DmaV3;
    struct {
      ULONG Data[3];
    } DevicePrivate;
    struct {
      ULONG Start, Length, Reserved;
    } BusNumber;
    struct {
      ULONG DataSize, Reserved1, Reserved2;
    } DeviceSpecificData;
    struct {
      PHYSICAL_ADDRESS Start;
      ULONG Length40;
    } Memory40;
    struct {
      PHYSICAL_ADDRESS Start;
      ULONG Length48;
    } Memory48;
    struct {
      PHYSICAL_ADDRESS Start;
      ULONG Length64;
    } Memory64;
    struct {
      UCHAR Class, Type, Reserved1, Reserved2;
      ULONG IdLowPart, IdHighPart;
    } Connection;
  } u;
} CM_PARTIAL_RESOURCE_DESCRIPTOR, *PCM_PARTIAL_RESOURCE_DESCRIPTOR;

#pragma pack(pop)

typedef struct _CM_PARTIAL_RESOURCE_LIST {
  USHORT Version;
  USHORT Revision;
  ULONG Count;
  CM_PARTIAL_RESOURCE_DESCRIPTOR PartialDescriptors[1];
} CM_PARTIAL_RESOURCE_LIST, *PCM_PARTIAL_RESOURCE_LIST;

typedef struct _CM_FULL_RESOURCE_DESCRIPTOR {
  INTERFACE_TYPE InterfaceType;
  ULONG BusNumber;
  CM_PARTIAL_RESOURCE_LIST PartialResourceList;
} CM_FULL_RESOURCE_DESCRIPTOR, *PCM_FULL_RESOURCE_DESCRIPTOR;

typedef struct _CM_RESOURCE_LIST {
  ULONG Count;
  CM_FULL_RESOURCE_DESCRIPTOR List[1];
} CM_RESOURCE_LIST, *PCM_RESOURCE_LIST;

typedef struct _IO_RESOURCE_DESCRIPTOR {
  UCHAR Option, Type, ShareDisposition, Spare1;
  USHORT Flags, Spare2;
  union {
    struct {
      ULONG Length, Alignment;
      PHYSICAL_ADDRESS MinimumAddress, MaximumAddress;
    } Generic, Port, Memory;
    struct {
      ULONG MinimumVector, MaximumVector;
      IRQ_DEVICE_POLICY AffinityPolicy;
      IRQ_PRIORITY PriorityPolicy;
      KAFFINITY TargetedProcessors;
    } Interrupt;
    struct {
      ULONG MinimumChannel, MaximumChannel;
    } Dma;
    struct {
      ULONG RequestLine, Reserved, Channel, TransferWidth;
    } DmaV3;
    struct {
      ULONG Data[3];
    } DevicePrivate;
    struct {
      ULONG Length, MinBusNumber, MaxBusNumber, Reserved;
    } BusNumber;
  } u;
} IO_RESOURCE_DESCRIPTOR, *PIO_RESOURCE_DESCRIPTOR;

typedef struct _IO_RESOURCE_LIST {
  USHORT Version, Revision;
  ULONG Count;
  IO_RESOURCE_DESCRIPTOR Descriptors[1];
} IO_RESOURCE_LIST, *PIO_RESOURCE_LIST;

typedef struct _IO_RESOURCE_REQUIREMENTS_LIST {
  ULONG ListSize;
  INTERFACE_TYPE InterfaceType;
  ULONG BusNumber, SlotNumber, Reserved[3], AlternativeLists;
  IO_RESOURCE_LIST List[1];
} IO_RESOURCE_REQUIREMENTS_LIST, *PIO_RESOURCE_REQUIREMENTS_LIST;

static inline ULONGLONG RtlCmDecodeMemIoResource(PCM_PARTIAL_RESOURCE_DESCRIPTOR Resource,
                                                 PULONGLONG Start) {
  ULONGLONG Length = Resource->u.Generic.Length;
  if (Start) *Start = Resource->u.Generic.Start.QuadPart;
  if (Resource->Type != CmResourceTypeMemoryLarge) return Length;
  if (Resource->Flags & CM_RESOURCE_MEMORY_LARGE_40) return Length << 8;
  return Length << (Resource->Flags & CM_RESOURCE_MEMORY_LARGE_48 ? 16 : 32);
}
