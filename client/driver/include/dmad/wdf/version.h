// The version of KMDF that the driver is built for. It is read with a WDK too.
#pragma once

// The WDK's build defines these.
#ifndef KMDF_VERSION_MAJOR
#define KMDF_VERSION_MAJOR 1
#endif
#ifndef KMDF_VERSION_MINOR
#define KMDF_VERSION_MINOR 33
#endif
// KMDF keeps some old behaviour for a driver that was built for an old version.
WDF_EXTERN_C DECLSPEC_SELECTANY const ULONG DmadKmdfMinorVersion = KMDF_VERSION_MINOR;
