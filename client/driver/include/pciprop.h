// The properties that the PCI bus driver gives a function.
#pragma once

#include "devpropdef.h"

#define DMAD_PCI_KEY(Name, Id) \
  DEFINE_DEVPROPKEY(DEVPKEY_PciDevice_##Name, 0x3AB22E31, 0x8264, 0x4B4E, 0x9A, 0xF5, 0xA8, 0xD2, \
                    0xD8, 0xE3, 0x3E, 0x62, Id)
DMAD_PCI_KEY(DeviceType, 1);
DMAD_PCI_KEY(CurrentSpeedAndMode, 2);
DMAD_PCI_KEY(BaseClass, 3);
DMAD_PCI_KEY(SubClass, 4);
DMAD_PCI_KEY(ProgIf, 5);
DMAD_PCI_KEY(CurrentPayloadSize, 6);
DMAD_PCI_KEY(MaxPayloadSize, 7);
DMAD_PCI_KEY(MaxReadRequestSize, 8);
DMAD_PCI_KEY(CurrentLinkSpeed, 9);
DMAD_PCI_KEY(CurrentLinkWidth, 10);
DMAD_PCI_KEY(MaxLinkSpeed, 11);
DMAD_PCI_KEY(MaxLinkWidth, 12);
DMAD_PCI_KEY(ExpressSpecVersion, 13);
DMAD_PCI_KEY(InterruptSupport, 14);
DMAD_PCI_KEY(InterruptMessageMaximum, 15);
DMAD_PCI_KEY(BarTypes, 16);

#define DevProp_PciDevice_DeviceType_PciConventional 0
#define DevProp_PciDevice_DeviceType_PciX 1
#define DevProp_PciDevice_DeviceType_PciExpressEndpoint 2
#define DevProp_PciDevice_DeviceType_PciExpressLegacyEndpoint 3
#define DevProp_PciDevice_DeviceType_PciExpressRootComplexIntegratedEndpoint 4
#define DevProp_PciDevice_DeviceType_PciExpressTreatedAsPci 5
#define DevProp_PciDevice_InterruptType_LineBased 1
#define DevProp_PciDevice_InterruptType_Msi 2
#define DevProp_PciDevice_InterruptType_MsiX 4
#define DevProp_PciExpressDevice_PayloadOrRequestSize_128Bytes 0
#define DevProp_PciExpressDevice_PayloadOrRequestSize_256Bytes 1
#define DevProp_PciExpressDevice_PayloadOrRequestSize_512Bytes 2
#define DevProp_PciExpressDevice_PayloadOrRequestSize_1024Bytes 3
#define DevProp_PciExpressDevice_PayloadOrRequestSize_2048Bytes 4
#define DevProp_PciExpressDevice_PayloadOrRequestSize_4096Bytes 5
#define DevProp_PciExpressDevice_LinkSpeed_TwoAndHalf_Gbps 1
#define DevProp_PciExpressDevice_LinkSpeed_Five_Gbps 2
#define DevProp_PciExpressDevice_LinkWidth_By_1 1
#define DevProp_PciExpressDevice_LinkWidth_By_2 2
#define DevProp_PciExpressDevice_LinkWidth_By_4 4
#define DevProp_PciExpressDevice_LinkWidth_By_8 8
#define DevProp_PciExpressDevice_LinkWidth_By_12 12
#define DevProp_PciExpressDevice_LinkWidth_By_16 16
#define DevProp_PciExpressDevice_LinkWidth_By_32 32
