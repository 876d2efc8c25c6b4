// A driver may use every part of Windows.
#pragma once

#define WINAPI_FAMILY_PARTITION(Partitions) 1
