// Cancel-safe queues, which older drivers include by this name.
#pragma once

#include "wdm.h"
