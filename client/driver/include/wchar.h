// Wide strings.
#pragma once

#include "stdio.h"
#include "string.h"
