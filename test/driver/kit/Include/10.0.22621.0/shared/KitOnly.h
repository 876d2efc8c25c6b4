// A header that dmad has not.
#include "kitonly/detail.h"
