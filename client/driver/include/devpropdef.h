// The types of device properties.
#pragma once

#include "ntdef.h"

EXTERN_C_START
#include "dmad/properties.h"
EXTERN_C_END
