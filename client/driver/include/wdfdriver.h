// Part of wdf.h on Windows, which some drivers include by name.
#pragma once

#include "wdf.h"
