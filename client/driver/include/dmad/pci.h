// PCI configuration space.
#pragma once

#include "../ntdef.h"

#define PCI_WHICHSPACE_CONFIG 0
#define PCI_WHICHSPACE_ROM 0x52696350
#define PCI_TYPE0_ADDRESSES 6
#define PCI_TYPE1_ADDRESSES 2
#define PCI_TYPE2_ADDRESSES 5
#define PCI_MAX_DEVICES 32
#define PCI_MAX_FUNCTION 8
#define PCI_MAX_BRIDGE_NUMBER 0xFF
#define PCI_INVALID_VENDORID 0xFFFF
#define PCI_MULTIFUNCTION 0x80
#define PCI_DEVICE_TYPE 0
#define PCI_BRIDGE_TYPE 1
#define PCI_CARDBUS_BRIDGE_TYPE 2
#define PCI_COMMON_HDR_LENGTH 64
#define PCI_EXTENDED_CONFIG_LENGTH 0x1000

#define PCI_ENABLE_IO_SPACE 0x1
#define PCI_ENABLE_MEMORY_SPACE 0x2
#define PCI_ENABLE_BUS_MASTER 0x4
#define PCI_ENABLE_SPECIAL_CYCLES 0x8
#define PCI_ENABLE_WRITE_AND_INVALIDATE 0x10
#define PCI_ENABLE_VGA_COMPATIBLE_PALETTE 0x20
#define PCI_ENABLE_PARITY 0x40
#define PCI_ENABLE_WAIT_CYCLE 0x80
#define PCI_ENABLE_SERR 0x100
#define PCI_ENABLE_FAST_BACK_TO_BACK 0x200

#define PCI_DISABLE_LEVEL_INTERRUPT 0x400
#define PCI_STATUS_INTERRUPT_PENDING 0x8
#define PCI_STATUS_CAPABILITIES_LIST 0x10
#define PCI_STATUS_66MHZ_CAPABLE 0x20
#define PCI_STATUS_UDF_SUPPORTED 0x40
#define PCI_STATUS_FAST_BACK_TO_BACK 0x80
#define PCI_STATUS_DATA_PARITY_DETECTED 0x100
#define PCI_STATUS_SIGNALED_TARGET_ABORT 0x800
#define PCI_STATUS_RECEIVED_TARGET_ABORT 0x1000
#define PCI_STATUS_RECEIVED_MASTER_ABORT 0x2000
#define PCI_STATUS_SIGNALED_SYSTEM_ERROR 0x4000
#define PCI_STATUS_DETECTED_PARITY_ERROR 0x8000

#define PCI_ADDRESS_IO_SPACE 0x1
#define PCI_ADDRESS_MEMORY_TYPE_MASK 0x6
#define PCI_ADDRESS_MEMORY_PREFETCHABLE 0x8
#define PCI_ADDRESS_IO_ADDRESS_MASK 0xFFFFFFFC
#define PCI_ADDRESS_MEMORY_ADDRESS_MASK 0xFFFFFFF0
#define PCI_ADDRESS_ROM_ADDRESS_MASK 0xFFFFF800
#define PCI_TYPE_32BIT 0
#define PCI_TYPE_20BIT 2
#define PCI_TYPE_64BIT 4
#define PCI_ROMADDRESS_ENABLED 1

#define PCI_CAPABILITY_ID_POWER_MANAGEMENT 0x01
#define PCI_CAPABILITY_ID_AGP 0x02
#define PCI_CAPABILITY_ID_VPD 0x03
#define PCI_CAPABILITY_ID_SLOT_ID 0x04
#define PCI_CAPABILITY_ID_MSI 0x05
#define PCI_CAPABILITY_ID_CPCI_HOTSWAP 0x06
#define PCI_CAPABILITY_ID_PCIX 0x07
#define PCI_CAPABILITY_ID_HYPERTRANSPORT 0x08
#define PCI_CAPABILITY_ID_VENDOR_SPECIFIC 0x09
#define PCI_CAPABILITY_ID_DEBUG_PORT 0x0A
#define PCI_CAPABILITY_ID_CPCI_RES_CTRL 0x0B
#define PCI_CAPABILITY_ID_SHPC 0x0C
#define PCI_CAPABILITY_ID_P2P_SSID 0x0D
#define PCI_CAPABILITY_ID_AGP_TARGET 0x0E
#define PCI_CAPABILITY_ID_SECURE 0x0F
#define PCI_CAPABILITY_ID_PCI_EXPRESS 0x10
#define PCI_CAPABILITY_ID_MSIX 0x11

#define PCI_CONFIGURATION_TYPE(Config) ((Config)->HeaderType & ~PCI_MULTIFUNCTION)
#define PCI_MULTIFUNCTION_DEVICE(Config) (((Config)->HeaderType & PCI_MULTIFUNCTION) != 0)

typedef struct _PCI_SLOT_NUMBER {
  union {
    struct {
      ULONG DeviceNumber : 5, FunctionNumber : 3, Reserved : 24;
    } bits;
    ULONG AsULONG;
  } u;
} PCI_SLOT_NUMBER, *PPCI_SLOT_NUMBER;

typedef struct _PCI_COMMON_HEADER {
  USHORT VendorID, DeviceID, Command, Status;
  UCHAR RevisionID, ProgIf, SubClass, BaseClass;
  UCHAR CacheLineSize, LatencyTimer, HeaderType, BIST;
  union {
    struct _PCI_HEADER_TYPE_0 {
      ULONG BaseAddresses[PCI_TYPE0_ADDRESSES];
      ULONG CIS;
      USHORT SubVendorID, SubSystemID;
      ULONG ROMBaseAddress;
      UCHAR CapabilitiesPtr, Reserved1[3];
      ULONG Reserved2;
      UCHAR InterruptLine, InterruptPin, MinimumGrant, MaximumLatency;
    } type0;
    struct _PCI_HEADER_TYPE_1 {
      ULONG BaseAddresses[PCI_TYPE1_ADDRESSES];
      UCHAR PrimaryBus, SecondaryBus, SubordinateBus, SecondaryLatency, IOBase, IOLimit;
      USHORT SecondaryStatus, MemoryBase, MemoryLimit, PrefetchBase, PrefetchLimit;
      ULONG PrefetchBaseUpper32, PrefetchLimitUpper32;
      USHORT IOBaseUpper16, IOLimitUpper16;
      UCHAR CapabilitiesPtr, Reserved1[3];
      ULONG ROMBaseAddress;
      UCHAR InterruptLine, InterruptPin;
      USHORT BridgeControl;
    } type1;
    struct _PCI_HEADER_TYPE_2 {
      ULONG SocketRegistersBaseAddress;
      UCHAR CapabilitiesPtr, Reserved;
      USHORT SecondaryStatus;
      UCHAR PrimaryBus, SecondaryBus, SubordinateBus, SecondaryLatency;
      struct {
        ULONG Base, Limit;
      } Range[PCI_TYPE2_ADDRESSES - 1];
      UCHAR InterruptLine, InterruptPin;
      USHORT BridgeControl;
    } type2;
  } u;
} PCI_COMMON_HEADER, *PPCI_COMMON_HEADER;

#pragma clang diagnostic push
#pragma clang diagnostic ignored "-Wmicrosoft-anon-tag"
#ifdef __cplusplus
typedef struct _PCI_COMMON_CONFIG : PCI_COMMON_HEADER {
#else
typedef struct _PCI_COMMON_CONFIG {
  PCI_COMMON_HEADER;
#endif
  UCHAR DeviceSpecific[192];
} PCI_COMMON_CONFIG, *PPCI_COMMON_CONFIG;

#pragma clang diagnostic pop

typedef struct _PCI_CAPABILITIES_HEADER {
  UCHAR CapabilityID;
  UCHAR Next;
} PCI_CAPABILITIES_HEADER, *PPCI_CAPABILITIES_HEADER;

typedef struct _PCI_PMC {
  UCHAR Version : 3, PMEClock : 1, Rsvd1 : 1, DeviceSpecificInitialization : 1, Rsvd2 : 2;
  struct {
    UCHAR Rsvd2 : 1, D1 : 1, D2 : 1, PMED0 : 1, PMED1 : 1, PMED2 : 1, PMED3Hot : 1, PMED3Cold : 1;
  } Support;
} PCI_PMC, *PPCI_PMC;

typedef struct _PCI_PMCSR {
  USHORT PowerState : 2, Rsvd1 : 1, NoSoftReset : 1, Rsvd2 : 4, PMEEnable : 1, DataSelect : 4,
      DataScale : 2, PMEStatus : 1;
} PCI_PMCSR, *PPCI_PMCSR;

typedef struct _PCI_PM_CAPABILITY {
  PCI_CAPABILITIES_HEADER Header;
  union {
    PCI_PMC Capabilities;
    USHORT AsUSHORT;
  } PMC;
  union {
    PCI_PMCSR ControlStatus;
    USHORT AsUSHORT;
  } PMCSR;
  union {
    UCHAR AsUCHAR;
  } PMCSR_BSE;
  UCHAR Data;
} PCI_PM_CAPABILITY, *PPCI_PM_CAPABILITY;

typedef struct _PCI_EXPRESS_ENHANCED_CAPABILITY_HEADER {
  USHORT CapabilityID;
  USHORT Version : 4, Next : 12;
} PCI_EXPRESS_ENHANCED_CAPABILITY_HEADER, *PPCI_EXPRESS_ENHANCED_CAPABILITY_HEADER;
