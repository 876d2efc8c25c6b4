// A few lines in the manner of KMDF's headers, written for the tests of --wdk.
#pragma once

#define WDF_EXTERN_C
#define WDF_EXTERN_C_START
#define WDF_EXTERN_C_END
typedef HANDLE WDFOBJECT;
typedef struct WDFDRIVER__ *WDFDRIVER;
typedef struct _WDF_DRIVER_GLOBALS {
  WDFDRIVER Driver;
  ULONG DriverFlags, DriverTag;
  CHAR DriverName[32];
  BOOLEAN DisplaceDriverUnload;
} WDF_DRIVER_GLOBALS, *PWDF_DRIVER_GLOBALS;

#define WdfFunctions WdfFunctions_01033
extern VOID (**WdfFunctions)(VOID);
extern PWDF_DRIVER_GLOBALS WdfDriverGlobals;

#include "WdfDriver.h"
