// The Kernel-Mode Driver Framework, at version 1.33. On Windows each Wdf function is an inline call
// through a table. Here it is an external function under its own name, so that dmad sees the call.
// As in wdm.h, a function may be declared and yet not exist; that fails only when it is called.
#pragma once

#define _WDF_H_
#include "wdm.h"
#ifndef WDF_DEVICE_NO_WDMSEC_H
#include "wdmsec.h"
#endif

EXTERN_C_START

#include "dmad/wdf/types.h"
#include "dmad/wdf/version.h"
#include "dmad/wdf/objects.h"
#include "dmad/wdf/driver.h"
#include "dmad/wdf/memory.h"
#include "dmad/wdf/deferred.h"
#include "dmad/wdf/requests.h"
#include "dmad/wdf/queues.h"
#include "dmad/wdf/power.h"
#include "dmad/wdf/device.h"
#include "dmad/wdf/resources.h"
#include "dmad/wdf/interrupts.h"
#include "dmad/wdf/dma.h"
#include "dmad/wdf/registry.h"
#include "dmad/wdf/targets.h"
#include "dmad/wdf/children.h"
#include "dmad/wdf/child-lists.h"
#include "dmad/wdf/forward-progress.h"
#include "dmad/wdf/states.h"
#include "dmad/wdf/wmi.h"
#include "dmad/wdf/special.h"

EXTERN_C_END
