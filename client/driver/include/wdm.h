// This folder holds the headers that drivers compile against. Names, values and layouts are those
// of Windows on x64. C is for declarations and for helpers that only touch memory. Whatever
// involves the kernel is an external function under its Windows name, even where Windows has a
// macro, so that dmad sees the call. A function may be declared and yet not exist; that fails only
// when it is called.
#pragma once

#define _WDMDDK_
#include "ntdef.h"
#include "ntstatus.h"
#include "ntiologc.h"
#include "bugcodes.h"
#include "devioctl.h"
#include "dpfilter.h"
#include "excpt.h"
#include "string.h"
#include "ctype.h"

EXTERN_C_START

#include "dmad/objects.h"
#include "dmad/interlocked.h"
#include "dmad/debug.h"
#include "dmad/lists.h"
#include "dmad/rtl.h"
#include "dmad/rtl-strings.h"
#include "dmad/dispatcher.h"
#include "dmad/locks.h"
#include "dmad/dpc.h"
#include "dmad/pool.h"
#include "dmad/mdl.h"
#include "dmad/registers.h"
#include "dmad/access.h"
#include "dmad/threads.h"
#include "dmad/registry.h"
#include "dmad/files.h"
#include "dmad/resources.h"
#include "dmad/power.h"
#include "dmad/pnp.h"
#include "dmad/device.h"
#include "dmad/irp-codes.h"
#include "dmad/irp.h"
#include "dmad/io.h"
#include "dmad/cancel.h"
#include "dmad/interrupts.h"
#include "dmad/dma-types.h"
#include "dmad/dma.h"
#include "dmad/bus.h"
#include "dmad/pci.h"
#include "dmad/events.h"
#include "dmad/callbacks.h"
#include "dmad/properties.h"

EXTERN_C_END
