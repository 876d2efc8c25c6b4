// The keys of the properties that a device or an interface has here, and of a few that it lacks.
#pragma once

#include "devpropdef.h"

#define DMAD_DEVICE_KEY(Name, Id)                                                              \
  DEFINE_DEVPROPKEY(DEVPKEY_Device_##Name, 0xA45C254E, 0xDF1C, 0x4EFD, 0x80, 0x20, 0x67, 0xD1, \
                    0x46, 0xA8, 0x50, 0xE0, Id)
DMAD_DEVICE_KEY(DeviceDesc, 2);
DMAD_DEVICE_KEY(HardwareIds, 3);
DMAD_DEVICE_KEY(CompatibleIds, 4);
DMAD_DEVICE_KEY(Service, 6);
DMAD_DEVICE_KEY(Class, 9);
DMAD_DEVICE_KEY(ClassGuid, 10);
DMAD_DEVICE_KEY(Driver, 11);
DMAD_DEVICE_KEY(Manufacturer, 13);
DMAD_DEVICE_KEY(FriendlyName, 14);
DMAD_DEVICE_KEY(LocationInfo, 15);
DMAD_DEVICE_KEY(PDOName, 16);
DMAD_DEVICE_KEY(Capabilities, 17);
DMAD_DEVICE_KEY(UINumber, 18);
DMAD_DEVICE_KEY(BusTypeGuid, 21);
DMAD_DEVICE_KEY(LegacyBusType, 22);
DMAD_DEVICE_KEY(BusNumber, 23);
DMAD_DEVICE_KEY(EnumeratorName, 24);
DMAD_DEVICE_KEY(Address, 30);
DMAD_DEVICE_KEY(RemovalPolicy, 33);
DMAD_DEVICE_KEY(InstallState, 36);
DMAD_DEVICE_KEY(LocationPaths, 37);

DEFINE_DEVPROPKEY(DEVPKEY_NAME, 0xB725F130, 0x47EF, 0x101A,
                  0xA5, 0xF1, 0x02, 0x60, 0x8C, 0x9E, 0xEB, 0xAC, 10);
DEFINE_DEVPROPKEY(DEVPKEY_Device_InstanceId, 0x78C34FC8, 0x104A, 0x4ACA,
                  0x9E, 0xA4, 0x52, 0x4D, 0x52, 0x99, 0x6E, 0x57, 256);
DEFINE_DEVPROPKEY(DEVPKEY_Device_Parent, 0x4340A6C5, 0x93FA, 0x4706,
                  0x97, 0x2C, 0x7B, 0x64, 0x80, 0x08, 0xA5, 0xA7, 8);
DEFINE_DEVPROPKEY(DEVPKEY_Device_ContainerId, 0x8C7ED206, 0x3F8A, 0x4827,
                  0xB3, 0xAB, 0xAE, 0x9E, 0x1F, 0xAE, 0xFC, 0x6C, 2);
DEFINE_DEVPROPKEY(DEVPKEY_Device_Numa_Node, 0x540B947E, 0x8B40, 0x45BC,
                  0xA8, 0xA2, 0x6A, 0x0B, 0x89, 0x4C, 0xBD, 0xA2, 3);
DEFINE_DEVPROPKEY(DEVPKEY_Device_BusReportedDeviceDesc, 0x540B947E, 0x8B40, 0x45BC,
                  0xA8, 0xA2, 0x6A, 0x0B, 0x89, 0x4C, 0xBD, 0xA2, 4);
DEFINE_DEVPROPKEY(DEVPKEY_Device_DriverVersion, 0xA8B865DD, 0x2E3D, 0x4094,
                  0xAD, 0x97, 0xE5, 0x93, 0xA7, 0xC, 0x75, 0xD6, 3);
DEFINE_DEVPROPKEY(DEVPKEY_DeviceInterface_FriendlyName, 0x026E516E, 0xB814, 0x414B,
                  0x83, 0xCD, 0x85, 0x6D, 0x6F, 0xEF, 0x48, 0x22, 2);
DEFINE_DEVPROPKEY(DEVPKEY_DeviceInterface_Enabled, 0x026E516E, 0xB814, 0x414B,
                  0x83, 0xCD, 0x85, 0x6D, 0x6F, 0xEF, 0x48, 0x22, 3);
DEFINE_DEVPROPKEY(DEVPKEY_DeviceInterface_ClassGuid, 0x026E516E, 0xB814, 0x414B,
                  0x83, 0xCD, 0x85, 0x6D, 0x6F, 0xEF, 0x48, 0x22, 4);
DEFINE_DEVPROPKEY(DEVPKEY_DeviceInterface_Restricted, 0x026E516E, 0xB814, 0x414B,
                  0x83, 0xCD, 0x85, 0x6D, 0x6F, 0xEF, 0x48, 0x22, 6);
