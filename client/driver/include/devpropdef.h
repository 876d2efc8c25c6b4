// The types of device properties.
#pragma once

#include "dmad/properties.h"
