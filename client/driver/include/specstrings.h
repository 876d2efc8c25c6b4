// Every annotation.
#pragma once

#include "sal.h"
#include "driverspecs.h"
