// Another name for driverspecs.h.
#pragma once

#include "driverspecs.h"
