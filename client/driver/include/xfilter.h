// Ethernet addresses.
#pragma once

#include "ntdef.h"

#define ETH_LENGTH_OF_ADDRESS 6
#define ETH_IS_MULTICAST(Address) ((BOOLEAN)(*(PUCHAR)(Address) & 1))
#define ETH_IS_BROADCAST(Address) \
  (memcmp((PUCHAR)(Address), "\xFF\xFF\xFF\xFF\xFF\xFF", ETH_LENGTH_OF_ADDRESS) == 0)

// These are blocks on Windows, so drivers may leave out the semicolon. A result of 0 is equality.
#define ETH_COPY_NETWORK_ADDRESS(To, From) \
  { memmove((PUCHAR)(To), (PUCHAR)(From), ETH_LENGTH_OF_ADDRESS); }
#define ETH_COMPARE_NETWORK_ADDRESSES_EQ(a, b, Result) \
  { *(Result) = memcmp((PUCHAR)(a), (PUCHAR)(b), ETH_LENGTH_OF_ADDRESS) != 0; }
