// What headers that user mode shares include for GUIDs.
#pragma once

#include "guiddef.h"
