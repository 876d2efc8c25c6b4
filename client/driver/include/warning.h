// On Windows this tunes the compiler's warnings. It also brings `try` and `except`.
#pragma once

#include "excpt.h"
