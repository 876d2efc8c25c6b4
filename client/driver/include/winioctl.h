// What headers that user mode shares include for CTL_CODE.
#pragma once

#include "devioctl.h"
