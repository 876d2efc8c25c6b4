// The fixed part of a generated .tmh file. Every flag and level is on. A flag is only ever passed
// to macros that drop it, so it need not be a C name.
#pragma once

// In brackets, so that they are the WDK's if the driver is compiled against one.
#include <wdm.h>
#include <evntrace.h>

EXTERN_C void DmadTrace(const char *format, ...);

static const struct {
  UCHAR Level;
  ULONG Flags[1];
  ULONG64 Logger;
  BOOLEAN AutoLogVerboseEnabled;
} DmadWppControl = {0xFF, {0xFFFFFFFF}, 1, TRUE};

#define WPP_CONTROL(Flag) DmadWppControl
#ifndef WPP_LEVEL_ENABLED
#define WPP_LEVEL_ENABLED(Flag) 1
#endif
#ifndef WPP_FLAG_ENABLED
#define WPP_FLAG_ENABLED(Flag) 1
#endif
#define WPP_INIT_TRACING(...) ((void)0)
#define WPP_CLEANUP(...) ((void)0)
#define WPP_SYSTEMCONTROL(...) ((void)0)

#define DMAD_WPP_UNWRAP(...) __VA_ARGS__
#define DMAD_WPP_APPLY(Macro, Arguments) Macro Arguments
